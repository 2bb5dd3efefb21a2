import { isoDay, parseIsoDate } from '../../format/dates/calendar';
import { ascending } from '../../support/collections';
import { onlyMeaning } from '../columns/stored-dates';
import { periodAt, repeatsEachPeriod } from '../read-number';
import type { Series } from '../series';
import { PRESENT_ERA, isVoid, type History, type Stretch } from './history';
import { matchesOf, type Match, type Printed } from './matches';
import type { PastReading } from './past-rule';

// Several of a scope's rules may be able to read one stored number, each as another value. Only one
// has printed it, and crediting the wrong one would show a false gap or duplicate. This file finds
// that rule from what the history has noted.

/** How an earlier rule reads a stored number. It has no stretch if it was imported, or is a guest. */
export interface Origin {
  reading: PastReading;
  stretch?: Stretch;
}

/** How today's rule reads the same text, and where the counter of that run stands. */
export interface TodaysReading {
  value: bigint;
  period: string;
  counter: bigint | undefined;
  /** It would have printed this very text. */
  isExact: boolean;
}

/** The earlier rule that a stored number comes from, or `undefined` if it is today's or nobody's. */
export function originOf(
  history: History,
  series: Series,
  printed: Printed,
  today: TodaysReading | undefined,
): Origin | undefined {
  const match = bestMatch(history, series, printed, today);
  const isGuest = ({ period = '', value }: Pick<PastReading, 'period' | 'value'>) => {
    const guest = history.guestAt(period, value);
    return guest?.text === printed.text && guest.order > (match?.stretch.order ?? 0);
  };
  if (today && isGuest(today)) return undefined;
  const mayBeOldGuest = history.hasGuests && !(today && hasIssued(history, today));
  const guest = mayBeOldGuest && allReadings(history, series, printed).findLast(isGuest);
  if (guest) return { reading: guest };

  if (match) return today && isTodays(history, series, today, match) ? undefined : match;
  return (
    lateInEndedRun(history, series, printed) ??
    originWithoutStretch(history, series, printed, today)
  );
}

/** No earlier rule has counted this number, but one may have lent its format to an import. */
function originWithoutStretch(
  history: History,
  series: Series,
  printed: Printed,
  today: TodaysReading | undefined,
): Origin | undefined {
  if (today && today.value <= (today.counter ?? today.value)) return undefined;
  // Only a rule's own spelling counts here, since nothing else vouches for the number.
  const reading = allReadings(history, series, printed).findLast(
    ({ isExact, isFormer }) => isExact || isFormer,
  );
  if (!today || !reading) return reading && { reading };
  // A process of an earlier release goes on with its own rule unnoticed, on the same counter.
  const isFromOldProcess =
    reading.period === today.period && hasIssued(history, { ...today, value: reading.value });
  return isFromOldProcess ? { reading } : undefined;
}

/** A number that arrives late under the prefix of a run that a restart has ended is one of that run. */
function lateInEndedRun(history: History, series: Series, printed: Printed): Origin | undefined {
  const fitsToday = typeof series.format.read(printed.text, printed.fields) === 'object';
  if (fitsToday) return undefined;
  const readings = allReadings(history, series, printed).filter(({ isFormer }) => !isFormer);
  const readingIn = ({ rule, ownPeriod }: Stretch) =>
    readings.find((one) => one.rule === rule && one.period === ownPeriod);
  const stretch = history.stretches.findLast(readingIn);
  const reading = stretch && stretch.era > PRESENT_ERA && readingIn(stretch);
  return reading ? { reading, stretch } : undefined;
}

function allReadings(history: History, series: Series, { text, fields, date }: Printed) {
  return history.rules
    .filter((rule) => rule !== history.rule)
    .flatMap((rule) => rule.read(series, text, fields, date))
    .filter(({ period }) => period !== undefined);
}

function bestMatch(history: History, series: Series, printed: Printed, today?: TodaysReading) {
  const matches = matchesOf(history, series, printed).flatMap((match) => {
    const { reading, stretch } = match;
    const skip = history.skipAt(stretch.period, reading.value, stretch.era);
    // Another spelling, such as one that a caller supplied, takes no row that today's rule reads as
    // another value. The exception is a last digit that passes for a new check digit by chance.
    const differsInCheckDigit = !today?.isExact && reading.format === series.format.source;
    const isSpeltRight =
      reading.isExact || !today || today.value === reading.value || differsInCheckDigit;
    if (isVoid(stretch.era) || reading.period === undefined || !isSpeltRight) return [];
    // A value that setNext() left out may have been supplied since.
    if (skip) return skip.reason === 'jumped' ? { ...match, needsRow: true } : [];
    return match;
  });
  return matches.length > 1 ? matches.sort(bestFirst(series, printed))[0] : matches[0];
}

function bestFirst({ dateColumn }: Series, printed: Printed) {
  const moment = onlyMeaning(dateColumn?.momentsIn(printed.date) ?? []);
  const day = moment && isoDay(moment);
  const weaknesses = ({ reading, stretch: { days }, needsRow }: Match) => {
    const isOutside = !!day && (day < (days[0] ?? day) || day > (days[1] ?? day));
    // A printed date counts before the row's, which may have been edited.
    const isMisdated = isOutside && Object.keys(reading.facts).length === 0;
    const fields = Object.entries(reading.fields);
    const hasOtherFields = fields.some(([path, text]) => text !== printed.fields[path]);
    return [!reading.isExact, isMisdated, needsRow, hasOtherFields].map(Number).join();
  };
  // A later rule has stepped over an earlier one's texts, unless it repeats its own in each period.
  const age = ({ reading, stretch }: Match) =>
    reading.isRepeating ? -stretch.order : stretch.order;
  return (a: Match, b: Match) =>
    ascending(weaknesses(a), weaknesses(b)) ||
    age(a) - age(b) ||
    ascending(a.part.last ?? '', b.part.last ?? '') ||
    ascending(b.reading.printedDate ?? '', a.reading.printedDate ?? '');
}

function hasIssued(history: History, { value, period, counter }: TodaysReading): boolean {
  const isWithinCounter =
    counter !== undefined && value >= history.opening(period) && value <= counter;
  return isWithinCounter && !history.skipAt(period, value);
}

/** Whether today's rule has issued a number that a stretch of an earlier rule matches too. */
function isTodays(history: History, series: Series, today: TodaysReading, match: Match): boolean {
  const { value, period } = today;
  if (value < history.opening(period) || history.skipAt(period, value)) return false;
  if (repeatsEachPeriod(series)) return isTodaysRepeat(history, series, today, match);
  // Today's rule steps over a text that is sure to be an old one, and never prints a loose
  // spelling.
  if (!match.needsRow || !today.isExact) return false;
  return !match.reading.isExact || hasIssued(history, today);
}

/** A format that does not print its period may issue any old text again. */
function isTodaysRepeat(
  history: History,
  series: Series,
  today: TodaysReading,
  { reading, stretch }: Match,
): boolean {
  // If only one of the two rules would have printed this very text, the number is that rule's.
  if (today.isExact !== reading.isExact) return today.isExact;
  if (hasIssued(history, today)) return true;
  if (stretch.era !== PRESENT_ERA) return false;
  // Otherwise it is today's if it is dated outside the periods in which the earlier rule had rows.
  const [first, last] = stretch.days.map((day) => day && periodOfDate(series, day));
  return today.period < (first ?? today.period) || today.period > (last ?? today.period);
}

/** The period in which today's rule counts a date of the history. */
export function periodOfDate(series: Series, date: string): string | undefined {
  const moment = parseIsoDate(date, 'utc');
  return moment && periodAt(series, () => moment);
}
