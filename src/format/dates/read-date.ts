import { DateTime } from 'luxon';
import { plainly } from '../../support/spelling';
import { isoDay, looksLikeIsoDate, parseIsoDate, validMoment } from './calendar';
import { MONTHS } from './date-fields';

/** Why a value gives no date. It completes the words "which is". */
export type Reason = string;

const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i;
const TIME = /(?:T|,? |,? at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])\.?m\.?)? ?(.*)$/i;
const OFFSET = /^(?:Z|UTC?|GMT|(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)(?: \(.*\)|\[.*\])?$/i;
const COMPACT = /^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T ]?(\d\d)(\d\d)(\d\d)?(\D.*)?)?$/;
const UNKNOWN = 'not a date in any known spelling';
const INVALID = 'an invalid date';

/**
 * The one reader of dates in text. It gives each thing that the text can mean, in ISO 8601: two
 * where day and month could be swapped. An offset is kept if there is one.
 */
export function meaningsOf(given: string): string[] | Reason {
  const text = plainly(given).trim().replace(/ +/g, ' ');
  if (text === '') return 'empty';
  if (looksLikeIsoDate(text)) return parseIsoDate(text, 'utc') ? [text] : INVALID;

  const spelt = text.replace(WEEKDAY, '').replace(COMPACT, expand);
  const time = TIME.exec(spelt);
  const clock = time ? readTime(time) : '';
  if (clock === undefined) return 'followed by something other than an offset such as +01:00';
  const days = readDay(time ? spelt.slice(0, time.index) : spelt);
  if (typeof days === 'string') return days;
  const meanings = [...new Set(days)]
    .map((day) => day + clock)
    .filter((one) => parseIsoDate(one, 'utc'));
  return meanings.length > 0 ? meanings : INVALID;
}

function expand(_: string, ...[year, month, day, hour, minute, second, rest]: string[]): string {
  const time = hour === undefined ? '' : `T${hour}:${minute}:${second ?? '00'}${rest ?? ''}`;
  return `${year}-${month}-${day}${time}`;
}

const two = (digits: string | number = 0) => String(digits).padStart(2, '0');

function readTime([, hour, minute, second, fraction, half, zone]: string[]): string | undefined {
  const isOfHalf = half !== undefined && Number(hour) <= 12;
  const hours = isOfHalf ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : hour;
  const time = `T${two(hours)}:${minute}:${two(second)}${fraction ? `.${fraction}` : ''}`;
  if (!zone) return time;
  const offset = OFFSET.exec(zone);
  if (!offset) return undefined;
  return time + (offset[1] ? `${offset[1]}${two(offset[2])}:${two(offset[3])}` : 'Z');
}

function readDay(text: string): string[] | Reason {
  if (/^\d{4}-(W\d\d-\d|\d{3})$/.test(text)) {
    const moment = validMoment(() => DateTime.fromISO(text, { zone: 'utc' }));
    return moment ? [isoDay(moment)] : INVALID;
  }
  return readYearMonthAndDay(text);
}

/** The three may come in any usual order, and the month may be a name. */
function readYearMonthAndDay(text: string): string[] | Reason {
  const words = text.replace(/(?<=\d)(st|nd|rd|th)\b/i, '').match(/\d+|[a-z]+/gi) ?? [];
  if (words.length !== 3 || /[^-/., \da-z年月日]/i.test(text)) return UNKNOWN;
  const numbers = words.filter((word) => /^\d/.test(word));
  const yearAt = numbers.findIndex((number) => number.length === 4);
  const [year] = yearAt < 0 ? [] : numbers.splice(yearAt, 1);
  if (numbers.length === 0 || numbers.some((number) => number.length > 2)) return UNKNOWN;
  if (year === undefined) return 'ambiguous, because its year does not have four digits';

  const day = (month: string | number | undefined, ofMonth: string | undefined) =>
    `${year}-${two(month)}-${two(ofMonth)}`;
  const [first, second] = numbers;
  const name = words.find((word) => !/^\d/.test(word))?.toLowerCase();
  if (name !== undefined) {
    const month = MONTHS.findIndex((one) => one.toLowerCase().startsWith(name)) + 1;
    return month > 0 && name.length >= 3 ? [day(month, first)] : UNKNOWN;
  }
  if (yearAt === 1) return UNKNOWN;
  return yearAt === 0 ? [day(first, second)] : [day(second, first), day(first, second)];
}
