import { isDate } from 'node:util/types';
import type { Driver } from 'typeorm';
import { isoDay, momentAt } from '../../format/dates/calendar';
import { meaningsOf, type Reason } from '../../format/dates/read-date';

/** From 1973 on, a time in milliseconds is above any plausible time in seconds. */
const FIRST_MILLISECONDS = 1e11;
const FIRST_SECONDS = 1e9 / 2;

/** The instants that a timestamp column's raw value can stand for. */
export function instantsIn(driver: Driver, raw: unknown): Date[] | Reason {
  if (isDate(raw)) return Number.isNaN(raw.getTime()) ? 'an invalid date' : [raw];
  const sinceEpoch = epochIn(raw);
  if (sinceEpoch) return [sinceEpoch];
  if (typeof raw !== 'string') return 'not a date';
  const meanings = meaningsOf(raw);
  if (typeof meanings === 'string') return meanings;
  return meanings.map((iso) => {
    const [day, time = '00:00'] = iso.split(/[T ]/);
    const spelt = time.replace(
      /([+-]\d\d)(\d\d)?$/,
      (_, hours, minutes = '00') => `${hours}:${minutes}`,
    );
    return new Date(`${day}T${spelt}${/[Z+-]/.test(time) ? '' : offsetOfText(driver)}`);
  });
}

/** The days, in ISO 8601, that a date column's raw value can stand for. */
export function daysIn(raw: unknown, zone = 'UTC'): string[] | Reason {
  // The drivers write a Date in the process's zone.
  const day = isDate(raw) && momentAt(raw, 'system');
  if (day) return [isoDay(day)];
  const instant = epochIn(raw);
  if (instant) {
    // Nothing says in which zone it was midnight.
    const moments = ['UTC', 'system', zone].flatMap((one) => momentAt(instant, one) ?? []);
    return [...new Set(moments.map(isoDay))];
  }
  const meanings = typeof raw === 'string' ? meaningsOf(raw) : 'not a date';
  return typeof meanings === 'string' ? meanings : meanings.map((iso) => iso.slice(0, 10));
}

/** The one thing that a value means, if it means only one. */
export function onlyMeaning<Meaning>(meanings: Meaning[] | Reason): Meaning | undefined {
  return typeof meanings !== 'string' && meanings.length === 1 ? meanings[0] : undefined;
}

/** SQLite keeps a number that was written into a date column. */
function epochIn(raw: unknown): Date | undefined {
  const isNumber =
    typeof raw === 'number' || (typeof raw === 'string' && /^\d{9,13}(\.0)?$/.test(raw));
  const number = isNumber ? Number(raw) : 0;
  if (number < FIRST_SECONDS) return undefined;
  return new Date(number < FIRST_MILLISECONDS ? number * 1_000 : number);
}

/** The offset in which the driver writes a timestamp as text. Without one, it is the process's. */
function offsetOfText({ options }: Driver): string {
  if (options.type === 'postgres') return '';
  if (options.type !== 'mysql' && options.type !== 'mariadb') return 'Z';
  const { timezone } = { ...options, ...(options.extra as object) } as { timezone?: string };
  return !timezone || timezone === 'local' ? '' : timezone.replace(' ', '+');
}
