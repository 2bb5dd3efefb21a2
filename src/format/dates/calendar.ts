import { DateTime, IANAZone } from 'luxon';
import type { Reset } from './reset';

/** A wall-clock reading in a series' zone. Periods and date fields come from nothing else. */
export type Moment = DateTime;

/** Old aliases that Node still takes, for other places than people mean: BST is Bangladesh. */
const MISLEADING_ZONES = /^(ACT|ART|AST|BST|ECT|MIT|NST|SST)$/i;

export function isTimeZone(name: unknown): name is string {
  return typeof name === 'string' && IANAZone.isValidZone(name) && !MISLEADING_ZONES.test(name);
}

/** Luxon returns an invalid date or throws, depending on a process-wide setting of the user's. */
export function validMoment(make: () => DateTime): Moment | undefined {
  try {
    const moment = make();
    return moment.isValid ? moment : undefined;
  } catch {
    return undefined;
  }
}

export function momentAt(instant: Date, zone: string): Moment | undefined {
  return validMoment(() => DateTime.fromJSDate(instant, { zone }));
}

const ISO_DATE = /^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-]\d\d(?::?\d\d)?)?)?$/;

export function looksLikeIsoDate(text: string): boolean {
  return ISO_DATE.test(text);
}

/** Text with an offset is an instant. Text without one already is the wall clock, in any zone. */
export function parseIsoDate(text: string, zone: string): Moment | undefined {
  const match = ISO_DATE.exec(text);
  if (!match) return undefined;
  return validMoment(() =>
    DateTime.fromISO(text.replace(' ', 'T'), { zone: match[1] ? zone : 'utc' }),
  );
}

export function fiscalYearOf(year: number, month: number, fiscalYearStart: number): number {
  return month < fiscalYearStart ? year - 1 : year;
}

export function quarterOf(month: number, fiscalYearStart: number): number {
  return Math.floor(((month - fiscalYearStart + 12) % 12) / 3) + 1;
}

const two = (value: number) => String(value).padStart(2, '0');

export function isoDay(moment: Moment): string {
  return `${String(moment.year).padStart(4, '0')}-${two(moment.month)}-${two(moment.day)}`;
}

/**
 * The name of a moment's period. It is part of the stored key, so it must never change.
 * An hour that the clocks repeat is one period, because both print the same.
 */
export function periodOf(moment: Moment, reset: Reset, fiscalYearStart: number): string {
  const fiscalYear = fiscalYearOf(moment.year, moment.month, fiscalYearStart);
  switch (reset) {
    case 'hourly':
      return `${isoDay(moment)}T${two(moment.hour)}`;
    case 'daily':
      return isoDay(moment);
    case 'weekly':
      return `${moment.weekYear}-W${two(moment.weekNumber)}`;
    case 'monthly':
      return `${moment.year}-${two(moment.month)}`;
    case 'quarterly':
      return `${fiscalYear}-Q${quarterOf(moment.month, fiscalYearStart)}`;
    case 'yearly':
      return String(fiscalYear);
  }
}

/** The first moment of a period that `periodOf` named. */
export function startOfPeriod(period: string, reset: Reset, fiscalYearStart: number): Moment {
  if (reset !== 'yearly' && reset !== 'quarterly') return DateTime.fromISO(period, { zone: 'utc' });
  const [year = 0, quarter = 1] = period.split('-Q').map(Number);
  return DateTime.utc(year, fiscalYearStart).plus({ months: 3 * (quarter - 1) });
}

const LENGTHS = {
  hourly: { hours: 1 },
  daily: { days: 1 },
  weekly: { weeks: 1 },
  monthly: { months: 1 },
  quarterly: { months: 3 },
  yearly: { years: 1 },
};

/** The last millisecond of the moment's period, in the moment's zone. */
export function endOfPeriod(moment: Moment, reset: Reset, fiscalYearStart: number): Moment {
  return startOfPeriod(periodOf(moment, reset, fiscalYearStart), reset, fiscalYearStart)
    .plus(LENGTHS[reset])
    .setZone(moment.zone, { keepLocalTime: true })
    .minus(1);
}

const HOUR = 3_600_000;
const SHORTEST_IN_HOURS = {
  hourly: 1,
  daily: 24,
  weekly: 168,
  monthly: 672,
  quarterly: 2136,
  yearly: 8760,
};

/** The names of the periods that have a moment from `since` to `until`. Both are in UTC. */
export function periodsBetween(
  since: Moment,
  until: Moment,
  reset: Reset,
  fiscalYearStart: number,
): Set<string> {
  const periods = new Set([periodOf(until, reset, fiscalYearStart)]);
  const end = until.toMillis();
  for (let time = since.toMillis(); time < end; time += SHORTEST_IN_HOURS[reset] * HOUR)
    periods.add(periodOf(DateTime.fromMillis(time, { zone: 'utc' }), reset, fiscalYearStart));
  return periods;
}

/** Whether `periodOf` gives this name to any period of the kind. */
export function isPeriod(name: string, reset: Reset, fiscalYearStart: number): boolean {
  const start = validMoment(() => startOfPeriod(name, reset, fiscalYearStart));
  return start !== undefined && periodOf(start, reset, fiscalYearStart) === name;
}
