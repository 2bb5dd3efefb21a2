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
import { ascending, chunks, groupsOf, zip } from '../../support/collections';
import { higher } from '../../support/integers';
import { historyOf, type Histories } from '../history/history-rows';
import type { Context } from '../model/context';
import { resolveFormerRuns, type Run } from '../model/run';
import { StoredNumbers, type StoredNumber } from './stored-numbers';

const SCOPES_PER_STATEMENT = 1_000;

/** The last value of a run of an earlier reset, in the period of a run of today's. */
export interface Heritage {
  stretch: Stretch;
  value: bigint;
}

/** What the tables hold for one run. */
export interface Highest {
  run: Run;
  /** The highest value that its counter must not be below. */
  own?: bigint | undefined;
  heritage?: Heritage & { text: string };
  /** The highest of its rows, whichever rule printed it. */
  last?: { value: bigint; text: string };
}

/** The count goes on from the latest run. Texts that do not print their period must pass all runs. */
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

/** Adds a stored number to what is known of its run, and of the run that may go on from it. */
export function noteHighest(all: Map<string, Highest>, number: StoredNumber): void {
  const { run, heir, value, period, text, stretch } = number;
  if (typeof value !== 'bigint' || period === undefined) return;
  if (number.isGuest || (stretch && stretch.era !== PRESENT_ERA)) return;
  const entryOf = (its: Run) => {
    const entry = all.get(its.id) ?? { run: its };
    all.set(its.id, entry);
    return entry;
  };
  const own = entryOf(run);
  if (value >= (own.last?.value ?? value)) own.last = { value, text };
  // The history keeps the counter above the values of a stretch.
  if (!stretch) own.own = higher(own.own, value);
  else if (heir) {
    const heirs = entryOf(heir);
    const end = repeatsEachPeriod(heir.series) ? throughMissing(stretch, value) : value;
    heirs.heritage = laterHeritage(heir.series, heirs.heritage, { stretch, value: end, text });
  }
}

/** The values right after a row, whose own rows are gone, count as dated in the same period. */
function throughMissing({ parts, to, rule }: Stretch, value: bigint): bigint {
  const at = indexOfPart(parts, value);
  const next = parts[at + 1];
  const isLastOfPart = value + rule.step > (parts[at]?.to ?? value);
  if (!isLastOfPart || !next?.isMissing) return value;
  return next.to < to ? next.to : to;
}

/** The same as `highestStored` for each run of a scope, in whichever format its rows are. */
export async function findHighestInScope(
  { db, placeholders, clock }: Pick<Context, 'db' | 'placeholders' | 'clock'>,
  head: Run,
  histories: Histories,
  lock = '',
): Promise<Map<string, Highest>> {
  const highest = new Map<string, Highest>();
  const { year } = clock.momentFor(head.series);
  for (const source of head.series.sources.filter(knowsPeriods)) {
    const stored = new StoredNumbers(db, source, year, {
      histories: () => Promise.resolve(histories),
    });
    for await (const page of stored.readPages(stored.table.inScopes([head.scope]), lock)) {
      for (const number of page) {
        if (number.run.historyHead?.id === head.id && !placeholders.has(source, number.text))
          noteHighest(highest, number);
      }
    }
  }
  return highest;
}

/**
 * What the tables already hold for each run, by id. A caller that has just created the counters gives
 * its `own` rows, which do not count.
 */
export async function findHighest(
  { db, placeholders }: Pick<Context, 'db' | 'placeholders'>,
  runs: Run[],
  histories: Histories,
  own?: readonly string[],
): Promise<Map<string, Highest>> {
  const highest = new Map<string, Highest>();
  const wanted = new Set(runs.map((run) => run.id));
  const ignored = new Set(own);
  const hasPast = runs.some((run) => historyOf(run, histories)?.hasPast);

  for (const alike of inLikeRuns(runs, (run) => run)) {
    const { series, period } = alike[0];
    const span = spanOf(series, period);
    for (const source of series.sources.filter(knowsPeriods)) {
      const stored = new StoredNumbers(
        db,
        source,
        span?.start.year ?? 0,
        hasPast ? { histories: () => Promise.resolve(histories), unused: own && wanted } : {},
      );
      const { table } = stored;
      for (const some of chunks(alike, SCOPES_PER_STATEMENT)) {
        const inScopes = table.inScopes(some.map((run) => run.scope));
        const pages =
          holdsBareIntegers(source) && ignored.size === 0 && !hasPast
            ? [
                await stored.parseRows(
                  await table.readMaxima(allOf(inScopes, couldBeIssued(table, placeholders))),
                ),
              ]
            : stored.readPages(allOf(inScopes, span && mayBeIn(table, span, true)));
        for await (const page of pages) {
          for (const number of page) {
            const isIgnored = ignored.size > 0 && ignored.has(idOfRow(source, number.row));
            if (!isIgnored && !placeholders.has(source, number.text)) noteHighest(highest, number);
          }
        }
      }
    }
  }
  await honourFormerCounters(db, runs, highest);
  return highest;
}

/** Groups whose runs have one period, and the same tables under the same rule. */
export function inLikeRuns<Item>(items: Item[], runOf: (item: Item) => Run): [Item, ...Item[]][] {
  return groupsOf(items, (item) => runOf(item).series.sources).flatMap((alike) =>
    groupsOf(alike, (item) => runOf(item).period),
  );
}

function holdsBareIntegers({ column, format, reset, declaration }: TableSeries): boolean {
  const isPlain = format.parts.length === 1 && !format.options.checkDigit;
  return !!column.range && isPlain && !reset && declaration.formerFormats.length === 0;
}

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
  const heirs = runs.filter(
    ({ id, series: { former } }) => former && (!former.isInUse || highest.has(id)),
  );
  if (!heirs[0]) return;
  const formers = await resolveFormerRuns(db, heirs);
  const values = await readCounters(
    db,
    heirs[0].series.subject,
    formers.map(({ id }) => id),
  );
  for (const [run, former] of zip(heirs, formers)) {
    const value = values.get(former.id);
    const stored = highest.get(run.id);
    if (value !== undefined)
      highest.set(run.id, { ...stored, run, own: higher(stored?.own, value) });
  }
}
