import type { FieldTexts } from '../../format/parts';
import { getOrCreate, groupBy } from '../../support/collections';
import { required } from '../../support/required';
import type { Series } from '../series';
import type { History, Stretch, StretchPart } from './history';
import type { PastReading, PastRule } from './past-rule';

// A text may have been issued before if an earlier rule reads it as a value that the rule has
// counted, with a date and fields that fit what the history has noted of that value.

/** A text, with the fields and the raw date of its row where those are known. */
export interface Printed {
  text: string;
  fields: FieldTexts;
  date: unknown;
}

export interface Match {
  reading: PastReading;
  stretch: Stretch;
  part: StretchPart;
  /** The history cannot tell whether the value was printed just so. Only a row can prove that. */
  needsRow: boolean;
}

interface RuleIndex {
  rule: PastRule;
  byPeriod: Map<string, Stretch[]>;
  /** Each set of fields that its rows print. */
  fields: FieldTexts[];
}

const indexes = new WeakMap<History, RuleIndex[]>();

function indexOf(history: History): RuleIndex[] {
  return getOrCreate(indexes, history, () =>
    Array.from(
      groupBy(history.stretches, ({ rule }) => rule),
      ([rule, all]) => ({
        rule,
        byPeriod: groupBy(all, ({ ownPeriod }) => ownPeriod),
        fields: [...new Set(all.flatMap(({ fields = [] }) => fields))],
      }),
    ),
  );
}

/** With `isNew`, the text has no row, so each set of fields that the old rows print is tried on it. */
export function matchesOf(
  history: History,
  series: Series,
  printed: Printed,
  isNew = false,
): Match[] {
  return indexOf(history).flatMap(({ rule, byPeriod, fields }) =>
    [printed.fields, ...(isNew ? fields : [])]
      .flatMap((some) => rule.read(series, printed.text, some, printed.date))
      .flatMap((reading) => {
        const { period } = reading;
        const stretches =
          period === undefined ? [...byPeriod.values()].flat() : byPeriod.get(period);
        return (stretches ?? []).flatMap((stretch) => matchIn(stretch, reading, series) ?? []);
      }),
  );
}

function matchIn(stretch: Stretch, reading: PastReading, series: Series): Match | undefined {
  const { value, printedDate: date, isExact, isUnverified } = reading;
  if (value < stretch.from || value > stretch.to) return undefined;
  const part = partAt(stretch.parts, indexOfPart(stretch.parts, value));
  if (date !== undefined && (date < (part.first ?? date) || date > (part.last ?? date)))
    return undefined;
  const fields = fitOfFields(stretch, part, reading, series);
  if (fields === 'none') return undefined;
  const isOnGrid = (value - stretch.from) % stretch.rule.step === 0n;
  const needsRow =
    !isExact || isUnverified || fields === 'possible' || !isOnGrid || isFarAhead(stretch, date);
  return { reading, stretch, part, needsRow };
}

/**
 * When rules take turns, the library notes their latest date without reading any row, so a mistyped
 * year may have pushed that date far out. Such a stretch vouches for the following year at most.
 */
function isFarAhead({ sharedBy, days: [, end] }: Stretch, date: string | undefined): boolean {
  return !!sharedBy && !!date && !!end && parseInt(date) > parseInt(end) + 1;
}

/**
 * A field of a format matches any text, so a reading counts only if the rule's rows have printed
 * that field. If the format is still today's, the field means what it means today.
 */
function fitOfFields(
  { fields: known }: Stretch,
  part: StretchPart,
  reading: PastReading,
  series: Series,
) {
  if (Object.keys(reading.fields).length === 0) return 'sure';
  const isTodaysFormat = reading.format === series.format.source;
  if (!known) return isTodaysFormat ? 'sure' : 'possible';
  const printed = JSON.stringify(reading.fields);
  if (known.every((one) => JSON.stringify(one) !== printed))
    return isTodaysFormat && part.isMissing ? 'sure' : 'none';
  return isTodaysFormat || known.length === 1 || part.isMissing ? 'sure' : 'possible';
}

const partAt = (parts: StretchPart[], index: number) =>
  required(parts[index], 'a part of a stretch');

/** Finds the part that holds a value, by binary search. */
export function indexOfPart(parts: StretchPart[], value: bigint): number {
  let low = 0;
  for (let high = parts.length - 1; low < high;) {
    const middle = (low + high) >> 1;
    if (partAt(parts, middle).to < value) low = middle + 1;
    else high = middle;
  }
  return low;
}
