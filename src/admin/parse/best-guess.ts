import { isAboutAsNear, isAsTyped } from '../../format/typed/read-typed';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import type { History } from '../../series/history/history';
import { originOf } from '../../series/history/origin';
import { repeatsEachPeriod, type NumberReader, type ReadNumber } from '../../series/read-number';
import type { Series } from '../../series/series';
import { zip } from '../../support/collections';
import { MAX_INT64 } from '../../support/integers';
import { SOURCES, type Guess } from './guesses';

// A typed text may fit several formats of a scope: `inv 7` is INV-7 under an earlier rule, and
// INV-0007 under today's. Taking the wrong one would show a customer another's invoice. So each
// guess is held against the rows and the history, and unless one is clearly the best, there is no
// answer.

/** All that is known of which numbers a scope has issued. */
export interface Known {
  series: Series;
  reader: NumberReader;
  history: History | undefined;
  /** The rows that hold a guess, by their text. A `char` column may have added spaces to that, which are left out. */
  rows: Map<string, StoredNumber>;
}

export interface Meaning {
  value: bigint | string;
  period: string | undefined;
  /** A row or the history shows that this very text was issued. */
  isIssued: boolean;
}

export function bestGuess(
  known: Known,
  guesses: Guess[],
): (Meaning & { text: string }) | undefined {
  const ranked = guesses.flatMap((guess) => {
    const meaning = meaningOf(known, guess);
    return meaning
      ? {
          ...meaning,
          text: guess.text,
          distance: guess.distance,
          rank: rankOf(known, guess, meaning),
        }
      : [];
  });
  const [best, ...others] = ranked.sort((a, b) => compare(a.rank, b.rank));
  if (!best) return undefined;
  // Once anything but case is forgiven, another issued number that fits may be the one that was meant.
  const mayBeMeant = (other: typeof best) =>
    other.isIssued && !isAsTyped(best) && isAboutAsNear(other, best);
  const isContested = others.some(
    (other) =>
      other.text !== best.text && (compare(other.rank, best.rank) === 0 || mayBeMeant(other)),
  );
  return isContested ? undefined : best;
}

const compare = (a: number[], b: number[]) =>
  zip(a, b)
    .map(([x, y]) => x - y)
    .find(Boolean) ?? 0;

/** Returns `undefined` for a guess that is no number of the series. */
function meaningOf(known: Known, guess: Guess): Meaning | undefined {
  const row = known.rows.get(guess.text.trimEnd());
  const number = known.reader.read(guess.text, guess.fields);
  if (!row && guess.needsRow) return undefined;
  // A format that does not print its period gives an old text a new meaning in each.
  const isRepeated =
    repeatsEachPeriod(known.series) && known.series.format.reprints(number.reading, guess.text);
  if (isRepeated && number.value !== undefined)
    return { value: number.value, period: undefined, isIssued: !!row };
  if (row) return meaningOfRow(row);
  const past = pastMeaningOf(known, guess, number);
  if (past || guess.source === 'history' || number.value === undefined) return past;
  return { value: number.value, period: number.period, isIssued: false };
}

function meaningOfRow({ value, period }: StoredNumber): Meaning | undefined {
  return value === undefined ? undefined : { value, period, isIssued: true };
}

/** What the text means, if an earlier rule has issued it. */
function pastMeaningOf(
  { series, history }: Known,
  { text, fields, isFree }: Guess,
  { value, period, reading }: ReadNumber,
): Meaning | undefined {
  if (!history?.hasPast) return undefined;
  const isExact = series.format.reprints(reading, text);
  // The text may be the next number, so today's rule counts as having reached every value.
  const todays =
    typeof value === 'bigint' && period !== undefined
      ? { value, period, isExact, counter: MAX_INT64 }
      : undefined;
  const origin = originOf(history, series, { text, fields, date: null }, todays);
  const { stretch, reading: past } = origin ?? {};
  if (!stretch || !past?.isExact || past.value < stretch.from || past.value > stretch.to)
    return undefined;
  if (history.skipAt(stretch.period, past.value, stretch.era)) return undefined;
  // The history does not say how a free text was spelt, nor which of two rules in turn has printed
  // a value.
  return { value: past.value, period: stretch.period, isIssued: !isFree && !stretch.sharedBy };
}

/** Lower is better, and an earlier part counts before all later ones. */
function rankOf(known: Known, guess: Guess, meaning: Meaning): number[] {
  const isIssued = meaning.isIssued && !guess.hasRival;
  const isLikely =
    isIssued || (guess.source === 'today' && !guess.isFree && !isTakenByAnother(known, meaning));
  return [
    Number(!isLikely),
    guess.distance,
    Number(!isIssued),
    isIssued ? 0 : SOURCES.indexOf(guess.source),
  ];
}

/** Whether another format has printed this value, so that today's never will. */
function isTakenByAnother({ series, history, rows }: Known, { value, period }: Meaning): boolean {
  if (period === undefined) return false;
  if (history?.hasPast && typeof value === 'bigint' && value < history.opening(period)) return true;
  const isImported = ({ stretch, reading, text }: StoredNumber) =>
    !stretch && !series.format.reprints(reading, text);
  return [...rows.values()].some(
    (row) => isImported(row) && row.value === value && row.period === period,
  );
}
