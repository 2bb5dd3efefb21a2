import { idOfRow } from '../series/numbered-table';
import { mayBeIn, spanOf } from '../series/period-sql';
import { knowsPeriods } from '../series/read-number';
import type { TableSeries } from '../series/series';
import type { TableSql } from '../series/table-sql';
import type { Placeholders } from '../session/placeholders';
import { readCounters } from '../store/counters';
import type { Database } from '../store/database';
import { allOf, between, type Sql } from '../store/sql';
import { chunks, groupsOf, zip } from '../support/collections';
import { higher } from '../support/integers';
import type { Context } from './context';
import { historyOf, type Histories } from './history/marks';
import { formerRunsOf, type Run } from './run';
import { StoredNumbers } from './stored-numbers';

const SCOPES_PER_STATEMENT = 1_000;

export interface Highest {
  /** Among the run's own rows, and those of earlier rules that it continues after. */
  value: bigint;
  /** Among its own rows alone. */
  own?: bigint | undefined;
  /** Among those of earlier rules alone. */
  inherited?: bigint | undefined;
  /** Absent where a former counter stands higher than every row. */
  text?: string;
}

/** The highest number that the tables already hold for each run, by id, apart from the `own` rows. */
export async function highestStored(
  { db, placeholders }: Pick<Context, 'db' | 'placeholders'>,
  runs: Run[],
  histories: Histories,
  own: readonly string[] = [],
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
        hasPast ? { histories: () => Promise.resolve(histories) } : {},
      );
      const { table } = stored;
      for (const some of chunks(alike, SCOPES_PER_STATEMENT)) {
        const inScopes = table.inScopes(some.map((run) => run.scope));
        const pages =
          holdsBareIntegers(source) && own.length === 0 && !hasPast
            ? [
                await stored.place(
                  await table.maxima(allOf(inScopes, couldBeIssued(table, placeholders))),
                ),
              ]
            : stored.pages(allOf(inScopes, span && mayBeIn(table, span, true)));
        for await (const page of pages) {
          for (const { run, heir, value, text, row } of page) {
            if (typeof value !== 'bigint' || placeholders.has(source, text)) continue;
            if (own.length > 0 && ignored.has(idOfRow(source, row))) continue;
            const { id } = wanted.has(run.id) ? run : (heir ?? run);
            if (!wanted.has(id)) continue;
            const found = highest.get(id) ?? { value };
            if (value >= found.value) Object.assign(found, { value, text });
            if (id === run.id) found.own = higher(found.own, value);
            else found.inherited = higher(found.inherited, value);
            highest.set(id, found);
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
  const formers = await formerRunsOf(db, heirs);
  const values = await readCounters(
    db,
    heirs[0].series.subject,
    formers.map(({ id }) => id),
  );
  for (const [{ id }, former] of zip(heirs, formers)) {
    const value = values.get(former.id);
    if (value !== undefined && value > (highest.get(id)?.value ?? value - 1n))
      highest.set(id, { value, own: value });
  }
}
