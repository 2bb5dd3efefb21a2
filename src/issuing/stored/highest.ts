import { PRESENT_ERA, type Stretch } from '../../series/history/history';
import { indexOfPart } from '../../series/history/matches';
import { knowsPeriods, repeatsEachPeriod } from '../../series/read-number';
import type { Series, TableSeries } from '../../series/series';
import { idOfRow } from '../../series/table/numbered-table';
import { mayBeIn, spanOf } from '../../series/table/period-sql';
import type { TableSql } from '../../series/table/table-sql';
import type { Placeholders } from '../../session/placeholders';
import { readCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import { allOf, between, type Sql } from '../../store/sql';
import {
  ascending,
  chunks,
  getOrCreate,
  groupsOf,
  isNonEmpty,
  zip,
  type NonEmpty,
} from '../../support/collections';
import { higher, lower } from '../../support/integers';
import { historyOf, type Histories } from '../history/history-rows';
import type { Context } from '../model/context';
import { resolveFormerRuns, type Run } from '../model/run';
import { StoredNumbers, type ReadingHelpers, type StoredNumber } from './stored-numbers';

// A table may hold numbers that no counter has counted: those from before the library was
// installed, or from an import in SQL. A counter that started from nothing would issue them again.
// So a new counter, and one that is in doubt, first looks here for the highest number that its run
// has stored.

const SCOPES_PER_STATEMENT = 1_000;

/** The last value that a run of an earlier reset has counted in the period of a run of today's. */
export interface Heritage {
  stretch: Stretch;
  value: bigint;
}

/** What the tables hold for one run. */
export interface Highest {
  run: Run;
  /** The highest value under today's rule. The run's counter must not be below it. */
  own?: bigint | undefined;
  heritage?: Heritage & { text: string };
  /** The highest of the run's rows, whichever rule printed it. */
  last?: { value: bigint; text: string };
}

type Searching = Pick<Context, 'db' | 'placeholders'>;

/**
 * Returns what the tables hold for each run, by its id. A caller that has just created the counters
 * gives the `idOfRow` of its `ownRows`, which do not count.
 */
export async function findHighest(
  context: Searching,
  runs: Run[],
  histories: Histories,
  ownRows?: readonly string[],
): Promise<Map<string, Highest>> {
  const highest = new Map<string, Highest>();
  const ignored = new Set(ownRows);
  const hasPast = runs.some((run) => historyOf(run, histories)?.hasPast);
  const unused = ownRows && new Set(runs.map(({ id }) => id));
  const helpers = hasPast ? { histories, unused } : {};
  const needsEveryRow = hasPast || ignored.size > 0;

  for (const alike of inLikeRuns(runs, (run) => run)) {
    for (const source of alike[0].series.sources.filter(knowsPeriods)) {
      const counts = ({ row, text }: StoredNumber) =>
        !context.placeholders.has(source, text) &&
        !(ignored.size > 0 && ignored.has(idOfRow(source, row)));
      for await (const page of readRuns(context, source, alike, helpers, needsEveryRow))
        for (const number of page.filter(counts)) noteHighest(highest, number);
    }
  }
  await honourFormerCounters(context.db, runs, highest);
  return highest;
}

/** Reads the numbers of runs of one period. For bare integers, the database finds the highest itself. */
async function* readRuns(
  { db, placeholders }: Searching,
  source: TableSeries,
  runs: NonEmpty<Run>,
  helpers: ReadingHelpers,
  needsEveryRow: boolean,
): AsyncGenerator<StoredNumber[]> {
  const span = spanOf(runs[0].series, runs[0].period);
  const reader = new StoredNumbers(db, source, span?.start.year ?? 0, helpers);
  const { table } = reader;
  for (const some of chunks(runs, SCOPES_PER_STATEMENT)) {
    const inScopes = table.inScopes(some.map(({ scope }) => scope));
    if (needsEveryRow || !holdsBareIntegers(source)) {
      yield* reader.readPages(allOf(inScopes, span && mayBeIn(table, span, true)));
    } else {
      const maxima = await table.readMaxima(allOf(inScopes, couldBeIssued(table, placeholders)));
      yield await reader.parseRows(maxima);
    }
  }
}

/** Does what `findHighest` does, for each run of a scope and in whichever format its rows are. */
export async function findHighestInScope(
  { db, placeholders, clock }: Pick<Context, 'db' | 'placeholders' | 'clock'>,
  head: Run,
  histories: Histories,
  lockClause = '',
): Promise<Map<string, Highest>> {
  const highest = new Map<string, Highest>();
  const { year } = clock.momentFor(head.series);
  for (const source of head.series.sources.filter(knowsPeriods)) {
    const reader = new StoredNumbers(db, source, year, { histories });
    for await (const page of reader.readPages(reader.table.inScopes([head.scope]), lockClause)) {
      for (const number of page) {
        if (number.run.historyHead?.id === head.id && !placeholders.has(source, number.text))
          noteHighest(highest, number);
      }
    }
  }
  return highest;
}

/** Adds a stored number to what is known of its run, and of the run that may go on from it. */
export function noteHighest(all: Map<string, Highest>, number: StoredNumber): void {
  const { run, heir, value, period, text, stretch } = number;
  if (typeof value !== 'bigint' || period === undefined) return;
  if (number.isGuest || (stretch && stretch.era !== PRESENT_ERA)) return;
  const ofRun = getOrCreate(all, run.id, () => ({ run }));
  if (!ofRun.last || value >= ofRun.last.value) ofRun.last = { value, text };
  // The history keeps the counter above the values of an earlier rule, so only today's count here.
  if (!stretch) ofRun.own = higher(ofRun.own, value);
  if (stretch && heir) {
    const ofHeir = getOrCreate(all, heir.id, () => ({ run: heir }));
    const end = repeatsEachPeriod(heir.series) ? throughMissing(stretch, value) : value;
    ofHeir.heritage = laterHeritage(heir.series, ofHeir.heritage, { stretch, value: end, text });
  }
}

/**
 * A count goes on from the latest of the earlier runs. If the format does not print its period, it
 * must pass them all.
 */
export function laterHeritage<One extends Heritage>(
  series: Series,
  a: One | undefined,
  b: One,
): One {
  if (!a) return b;
  const byRun = repeatsEachPeriod(series)
    ? 0
    : a.stretch.order - b.stretch.order || ascending(a.stretch.ownPeriod, b.stretch.ownPeriod);
  return (byRun || ascending(a.value, b.value)) >= 0 ? a : b;
}

/** The values right after a row, whose own rows are gone, count as dated in the same period. */
function throughMissing({ parts, to, rule }: Stretch, value: bigint): bigint {
  const at = indexOfPart(parts, value);
  const next = parts[at + 1];
  const isLastOfPart = value + rule.step > (parts[at]?.to ?? value);
  return isLastOfPart && next?.isMissing ? lower(next.to, to) : value;
}

/** Groups items whose runs have one period, and the same tables under the same rule. */
export function inLikeRuns<Item>(items: Item[], runOf: (item: Item) => Run): NonEmpty<Item>[] {
  return groupsOf(items, (item) => runOf(item).series.sources).flatMap((alike) =>
    groupsOf(alike, (item) => runOf(item).period),
  );
}

function holdsBareIntegers({ column, format, reset, declaration }: TableSeries): boolean {
  const isPlain = format.parts.length === 1 && !format.options.checkDigit;
  return !!column.range && isPlain && !reset && declaration.formerFormats.length === 0;
}

/** Leaves out this connection's placeholders, and values above the series' maximum. */
function couldBeIssued({ series, quotedNumber }: TableSql, placeholders: Placeholders): Sql {
  const range = placeholders.rangeIn(series);
  const maximum = series.values.type === 'sequential' ? series.values.maximum : undefined;
  const isLimited = maximum !== undefined && series.column.canHold(String(maximum));
  return allOf(
    range && ((bind) => `NOT (${between(quotedNumber, String(range[0]), String(range[1]))(bind)})`),
    isLimited ? (bind) => `${quotedNumber} <= ${bind(String(maximum))}` : undefined,
  );
}

/** A table that once shared its counter with a namesake continues after that counter. */
async function honourFormerCounters(db: Database, runs: Run[], highest: Map<string, Highest>) {
  // While the namesake still counts there, only stored numbers show that this table ever did.
  const sharers = runs.filter(
    ({ id, series: { former } }) => former && (!former.isInUse || highest.has(id)),
  );
  if (!isNonEmpty(sharers)) return;
  const formerIds = (await resolveFormerRuns(db, sharers)).map(({ id }) => id);
  const values = await readCounters(db, sharers[0].series.subject, formerIds);
  for (const [run, formerId] of zip(sharers, formerIds)) {
    const value = values.get(formerId);
    const stored = highest.get(run.id);
    if (value !== undefined)
      highest.set(run.id, { ...stored, run, own: higher(stored?.own, value) });
  }
}
