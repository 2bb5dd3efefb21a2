import { DateTime } from 'luxon';
import { periodOf, validMoment, type Moment } from './calendar';
import type { Facts } from './date-fields';
import type { Reset } from './reset';

/**
 * The period that a number's date fields point to, if they point to exactly one.
 * Two-digit years are taken in the century that puts them closest to `nearYear`.
 */
export function printedPeriod(
  printed: Facts,
  reset: Reset,
  fiscalYearStart: number,
  nearYear: number,
): string | undefined {
  const facts = complete(printed, fiscalYearStart, nearYear);
  const moment = validMoment(
    () => momentIn(facts, reset, fiscalYearStart) ?? DateTime.invalid('none'),
  );
  return moment && periodOf(moment, reset, fiscalYearStart);
}

/** Works out the facts that follow from the printed ones. */
function complete(printed: Facts, fiscalYearStart: number, nearYear: number): Facts {
  const facts = { ...printed };
  addFullYears(facts, fiscalYearStart, nearYear);
  relateFiscalYear(facts, fiscalYearStart);
  addIsoYear(facts);
  const { weekdayFromSunday, hourOfHalf, half } = facts;
  if (weekdayFromSunday !== undefined) facts.weekday ??= weekdayFromSunday || 7;
  if (hourOfHalf && half) facts.hour ??= (hourOfHalf % 12) + 12 * (half - 1);
  return facts;
}

function addFullYears(facts: Facts, fiscalYearStart: number, nearYear: number): void {
  const widen = (short?: number) =>
    short === undefined ? undefined : short + 100 * Math.round((nearYear - short) / 100);
  const { century, shortYear } = facts;
  if (century !== undefined && shortYear !== undefined) facts.year ??= century * 100 + shortYear;
  facts.year ??= widen(shortYear);
  facts.isoYear ??= widen(facts.shortIsoYear);
  facts.fiscalStart ??= widen(facts.shortFiscalStart);
  const fiscalEnd = facts.fiscalEnd ?? widen(facts.shortFiscalEnd);
  if (fiscalEnd) facts.fiscalStart ??= fiscalEnd - (fiscalYearStart === 1 ? 0 : 1);
}

/** The calendar year and the fiscal year follow from each other, given a month or a quarter. */
function relateFiscalYear(facts: Facts, fiscalYearStart: number): void {
  const { month, quarter } = facts;
  if (fiscalYearStart === 1) {
    facts.year ??= facts.fiscalStart;
    facts.fiscalStart ??= facts.year;
  } else if (month && facts.fiscalStart) {
    facts.year ??= facts.fiscalStart + (month < fiscalYearStart ? 1 : 0);
  } else if (quarter && facts.year && fiscalYearStart % 3 === 1) {
    facts.fiscalStart ??= facts.year - (fiscalYearStart + 3 * (quarter - 1) > 12 ? 1 : 0);
  }
}

/** Week 1 may begin in December, and the last week may end in January. */
function addIsoYear(facts: Facts): void {
  const { isoWeek, month, year } = facts;
  if (!isoWeek || !month || !year) return;
  if (month === 12 && isoWeek === 1) facts.isoYear ??= year + 1;
  else if (month === 1 && isoWeek > 50) facts.isoYear ??= year - 1;
  else facts.isoYear ??= year;
}

function momentIn(facts: Facts, reset: Reset, fiscalYearStart: number): Moment | undefined {
  const { year, month, hour, fiscalStart, quarter } = facts;
  const day = dayOf(facts);
  if (reset === 'hourly') return hour === undefined ? undefined : day?.set({ hour });
  if (day || reset === 'daily') return day;
  if (reset === 'weekly') return dayOf({ ...facts, weekday: 1, sundayWeek: undefined });
  if (year && month) return DateTime.utc(year, month);
  if (reset === 'monthly' || !fiscalStart) return undefined;
  const opening = DateTime.utc(fiscalStart, fiscalYearStart);
  if (reset === 'yearly') return opening;
  return quarter ? opening.plus({ months: 3 * (quarter - 1) }) : undefined;
}

function dayOf(facts: Facts): Moment | undefined {
  const { year, month, day, dayOfYear, isoYear, isoWeek, weekday, mondayWeek, sundayWeek } = facts;
  if (year && month && day) return DateTime.utc(year, month, day);
  if (year && dayOfYear) return DateTime.utc(year).plus({ days: dayOfYear - 1 });
  if (!weekday) return undefined;
  if (isoYear && isoWeek)
    return weekdayOf(DateTime.utc(isoYear, 1, 4).startOf('week'), isoWeek, weekday - 1);
  if (!year) return undefined;
  const newYear = DateTime.utc(year);
  if (mondayWeek !== undefined) {
    return weekdayOf(newYear.plus({ days: (8 - newYear.weekday) % 7 }), mondayWeek, weekday - 1);
  }
  if (sundayWeek === undefined) return undefined;
  return weekdayOf(newYear.plus({ days: 7 - newYear.weekday }), sundayWeek, weekday % 7);
}

function weekdayOf(startOfWeekOne: Moment, week: number, daysIn: number): Moment {
  return startOfWeekOne.plus({ days: 7 * (week - 1) + daysIn });
}
