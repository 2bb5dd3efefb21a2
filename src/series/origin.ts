import type { FieldTexts } from '../format/parts';
import { isoDay, parseIsoDate } from '../format/calendar';
import { ascending, groupBy } from '../support/collections';
import { PRESENT_ERA, VOID_ERA, type History, type Part, type Stretch } from './history';
import type { PastReading, PastRule } from './past-rule';
import { periodAt, repeatsEachPeriod } from './read-number';
import type { Series } from './series';
import { onlyMeaning } from './stored-dates';

/** A text, with the fields and the raw date of its row where those are known. */
export interface Printed {
  text: string;
  fields: FieldTexts;
  date: unknown;
}

/** An earlier rule reads a text as a value that it has issued, with a date that fits. */
export interface Match {
  reading: PastReading;
  stretch: Stretch;
  part: Part;
  /** The history cannot tell whether the value was printed just so. Only a row can prove that. */
  needsRow: boolean;
}

/** How an earlier rule reads a stored number. One that was imported in its format has no stretch. */
export type Origin = Pick<Match, 'reading'> & Partial<Match>;

const indexes = new WeakMap<History, [PastRule, Map<string, Stretch[]>][]>();

function stretchesByRule(history: History) {
  let index = indexes.get(history);
  index ??= Array.from(
    groupBy(history.stretches, ({ rule }) => rule),
    ([rule, all]) => [rule, groupBy(all, ({ ownPeriod }) => ownPeriod)],
  );
  indexes.set(history, index);
  return index;
}

/** With `isNew`, the text has no row, so each set of fields that the old rows print is tried on it. */
export function matchesOf(
  history: History,
  series: Series,
  { text, fields, date }: Printed,
  isNew = false,
): Match[] {
  return stretchesByRule(history).flatMap(([rule, byPeriod]) => {
    const known = history.fields.get(rule);
    const tried = [fields, ...(isNew ? (known ?? []) : [])];
    const readings = tried.flatMap((some) => rule.read(series, text, some, date));
    return readings.flatMap((reading) => {
      const { period, value, isExact, isUnverified } = reading;
      const hasFields =
        Object.keys(reading.fields).length > 0 && reading.format !== series.format.source;
      const printed = JSON.stringify(reading.fields);
      if (hasFields && known?.every((one) => JSON.stringify(one) !== printed)) return [];
      const stretches = period === undefined ? [...byPeriod.values()].flat() : byPeriod.get(period);
      return (stretches ?? []).flatMap((stretch) => {
        const part = partWith(stretch, reading);
        if (!part) return [];
        const isFieldSure = !hasFields || (!!known && (known.length === 1 || part.isMissing));
        const isOnGrid = (value - stretch.from) % rule.step === 0n;
        const needsRow = !isExact || isUnverified || !isFieldSure || !isOnGrid;
        return { reading, stretch, part, needsRow };
      });
    });
  });
}

function partWith({ from, to, parts }: Stretch, reading: PastReading): Part | undefined {
  const { value, printedDate: date } = reading;
  if (value < from || value > to) return undefined;
  const part = parts[indexOfPart(parts, value)] as Part;
  const fits = date === undefined || (date >= (part.first ?? date) && date <= (part.last ?? date));
  return fits ? part : undefined;
}

export function indexOfPart(parts: Part[], value: bigint): number {
  let low = 0;
  for (let high = parts.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if ((parts[middle] as Part).to < value) low = middle + 1;
    else high = middle;
  }
  return low;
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
  const isCandidate = ({ reading, stretch }: Match) =>
    stretch.era !== VOID_ERA &&
    reading.period !== undefined &&
    // Another spelling, such as one that a caller supplied, never takes a row from today's rule.
    (reading.isExact || !today || today.value === reading.value) &&
    (history.skipAt(stretch.period, reading.value, stretch.era)?.reason ?? 'jumped') === 'jumped';
  const match = bestOf(matchesOf(history, series, printed).filter(isCandidate), series, printed);
  if (match) return today && isTodays(history, series, today, match) ? undefined : match;

  const counter = today?.counter;
  const isCovered = today && (counter === undefined || today.value <= counter);
  if (isCovered && !history.hasGuests) return undefined;
  const readings = history.rules
    .filter((rule) => rule !== history.rule)
    .flatMap((rule) => rule.read(series, printed.text, printed.fields, printed.date))
    .filter(({ isExact, isFormer, period }) => (isExact || isFormer) && period !== undefined);
  const isGuest = ({ period = '', value }: { period?: string | undefined; value: bigint }) =>
    history.guestAt(period, value)?.text === printed.text;
  if (today && (isGuest(today) || hasIssued(history, today))) return undefined;
  const reading = readings.findLast(isGuest) ?? readings.at(-1);
  if (!today || !reading || isGuest(reading)) return reading && { reading };
  if (isCovered) return undefined;
  // A process of an earlier release goes on with its own rule unnoticed, on the same counter.
  const { period, value } = reading;
  const isCounted = value >= history.opening(today.period) && value <= (counter as bigint);
  return period === today.period && isCounted ? { reading } : undefined;
}

function bestOf(matches: Match[], { dateColumn }: Series, printed: Printed): Match | undefined {
  if (matches.length < 2) return matches[0];
  const moment = onlyMeaning(dateColumn?.momentsIn(printed.date) ?? []);
  const day = moment && isoDay(moment);
  const weaknesses = ({ reading, stretch: { days }, needsRow }: Match) => {
    const isMisdated = !!day && (day < (days[0] ?? day) || day > (days[1] ?? day));
    const hasOtherFields = Object.entries(reading.fields).some(
      ([path, text]) => text !== printed.fields[path],
    );
    return [!reading.isExact, isMisdated, needsRow, hasOtherFields].map(Number).join();
  };
  // A later rule has stepped over an earlier one's texts, unless it repeats its own in each period.
  const turn = ({ reading, stretch }: Match) =>
    reading.isRepeating ? -1 - stretch.order : stretch.order;
  return matches.sort(
    (a, b) =>
      ascending(weaknesses(a), weaknesses(b)) ||
      turn(a) - turn(b) ||
      ascending(b.reading.value, a.reading.value),
  )[0];
}

function hasIssued(history: History, { value, period, counter }: TodaysReading): boolean {
  const isCounted = counter !== undefined && value >= history.opening(period) && value <= counter;
  return isCounted && !history.skipAt(period, value);
}

/** Today's rule steps over a text that is sure to be an old one. Any other it may have issued itself. */
function isTodays(history: History, series: Series, today: TodaysReading, match: Match): boolean {
  const { value, period, counter } = today;
  const { reading, stretch, needsRow } = match;
  const repeats = repeatsEachPeriod(series);
  if ((!repeats && !needsRow) || (reading.isExact && !today.isExact)) return false;
  if ((history.guestAt(period, value)?.order ?? 0) > stretch.order) return true;
  if (value < history.opening(period) || history.skipAt(period, value)) return false;
  if (!reading.isExact || (counter !== undefined && value <= counter)) return true;
  if (!repeats || stretch.era !== PRESENT_ERA) return false;
  const [first, last] = stretch.days.map((day) => day && periodOfDate(series, day));
  return period < (first ?? period) || period > (last ?? period);
}

/** The period in which today's rule counts a date of the history. */
export function periodOfDate(series: Series, date: string): string | undefined {
  const moment = parseIsoDate(date, 'utc');
  return moment && periodAt(series, () => moment);
}
