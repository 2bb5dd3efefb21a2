import { fiscalYearOf, quarterOf, type Moment } from './calendar';
import type { Reset } from './reset';

interface Fact {
  of(moment: Moment, fiscalYearStart: number): number;
  range: readonly [number, number];
  /** The periods all through which it stays the same. */
  steadyIn: readonly Reset[];
}

const HOUR = ['hourly'] as const;
const DAY = [...HOUR, 'daily'] as const;
const WEEK = [...DAY, 'weekly'] as const;
const MONTH = [...DAY, 'monthly'] as const;
const QUARTER = [...MONTH, 'quarterly'] as const;
const YEAR = [...QUARTER, 'yearly'] as const;

const fact = (of: Fact['of'], low: number, high: number, steadyIn: Fact['steadyIn']): Fact => ({
  of,
  range: [low, high],
  steadyIn,
});

const fiscalStart: Fact['of'] = (at, start) => fiscalYearOf(at.year, at.month, start);
const fiscalEnd: Fact['of'] = (at, start) => fiscalStart(at, start) + (start === 1 ? 0 : 1);

/** The numbers that a moment consists of. A field prints one of them. */
export const FACTS = {
  year: fact((at) => at.year, 0, 9999, YEAR),
  shortYear: fact((at) => at.year % 100, 0, 99, YEAR),
  century: fact((at) => Math.floor(at.year / 100), 0, 99, YEAR),
  month: fact((at) => at.month, 1, 12, MONTH),
  day: fact((at) => at.day, 1, 31, DAY),
  dayOfYear: fact((at) => at.ordinal, 1, 366, DAY),
  hour: fact((at) => at.hour, 0, 23, HOUR),
  hourOfHalf: fact((at) => at.hour % 12 || 12, 1, 12, HOUR),
  half: fact((at) => (at.hour < 12 ? 1 : 2), 1, 2, HOUR),
  minute: fact((at) => at.minute, 0, 59, []),
  second: fact((at) => at.second, 0, 59, []),
  isoYear: fact((at) => at.weekYear, 0, 9999, WEEK),
  shortIsoYear: fact((at) => at.weekYear % 100, 0, 99, WEEK),
  isoWeek: fact((at) => at.weekNumber, 1, 53, WEEK),
  sundayWeek: fact((at) => Math.floor((at.ordinal + 6 - (at.weekday % 7)) / 7), 0, 53, DAY),
  mondayWeek: fact((at) => Math.floor((at.ordinal + 7 - at.weekday) / 7), 0, 53, DAY),
  weekday: fact((at) => at.weekday, 1, 7, DAY),
  weekdayFromSunday: fact((at) => at.weekday % 7, 0, 6, DAY),
  fiscalStart: fact(fiscalStart, 0, 9999, YEAR),
  shortFiscalStart: fact((at, start) => fiscalStart(at, start) % 100, 0, 99, YEAR),
  fiscalEnd: fact(fiscalEnd, 0, 9999, YEAR),
  shortFiscalEnd: fact((at, start) => fiscalEnd(at, start) % 100, 0, 99, YEAR),
  quarter: fact((at, start) => quarterOf(at.month, start), 1, 4, QUARTER),
};

export type FactName = keyof typeof FACTS;
export type Facts = Partial<Record<FactName, number>>;

export function isSteady(name: FactName, reset: Reset, fiscalYearStart: number): boolean {
  const followsCalendarYear = name === 'year' || name === 'shortYear' || name === 'century';
  const periods: readonly Reset[] =
    followsCalendarYear && fiscalYearStart !== 1 ? MONTH : FACTS[name].steadyIn;
  return periods.includes(reset);
}

export interface DateField {
  fact: FactName;
  /** Printed for 1, 2, 3 and so on, in place of digits. */
  names?: readonly string[];
}

export const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
const WEEKDAYS = 'Monday Tuesday Wednesday Thursday Friday Saturday Sunday'.split(' ');
const abbreviated = (names: string[]) => names.map((name) => name.slice(0, 3));

export const HASH_FIELDS = new Map<string, DateField>([
  ['Y', { fact: 'year' }],
  ['y', { fact: 'shortYear' }],
  ['C', { fact: 'century' }],
  ['m', { fact: 'month' }],
  ['d', { fact: 'day' }],
  ['j', { fact: 'dayOfYear' }],
  ['H', { fact: 'hour' }],
  ['I', { fact: 'hourOfHalf' }],
  ['p', { fact: 'half', names: ['AM', 'PM'] }],
  ['M', { fact: 'minute' }],
  ['S', { fact: 'second' }],
  ['G', { fact: 'isoYear' }],
  ['g', { fact: 'shortIsoYear' }],
  ['V', { fact: 'isoWeek' }],
  ['U', { fact: 'sundayWeek' }],
  ['W', { fact: 'mondayWeek' }],
  ['u', { fact: 'weekday' }],
  ['w', { fact: 'weekdayFromSunday' }],
  ['a', { fact: 'weekday', names: abbreviated(WEEKDAYS) }],
  ['A', { fact: 'weekday', names: WEEKDAYS }],
  ['b', { fact: 'month', names: abbreviated(MONTHS) }],
  ['B', { fact: 'month', names: MONTHS }],
]);

export const BRACE_FIELDS = new Map<string, DateField>([
  ['FY', { fact: 'fiscalStart' }],
  ['fy', { fact: 'shortFiscalStart' }],
  ['FYE', { fact: 'fiscalEnd' }],
  ['fye', { fact: 'shortFiscalEnd' }],
  ['quarter', { fact: 'quarter' }],
]);
