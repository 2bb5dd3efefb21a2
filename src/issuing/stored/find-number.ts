import type { TableSeries } from '../../series/series';
import { TableSql } from '../../series/table/table-sql';
import type { Database } from '../../store/database';
import { claimId } from '../../store/keys';
import { anyOf, type Sql } from '../../store/sql';
import { chunks, groupBy, groupsOf, joined, zip } from '../../support/collections';
import { collate } from '../model/collation';
import { resolveRuns, type Run } from '../model/run';
import { inLikeRuns } from './highest';
import { StoredNumbers, type StoredNumber } from './stored-numbers';

const TEXTS_PER_STATEMENT = 2_000;
const SCOPES_PER_STATEMENT = 200;
const SCOPES_WORTH_PAIRING = 10;

export interface Candidate {
  run: Run;
  text: string;
}

/** Adds the id that is equal for two numbers exactly when the column would call them duplicates. */
export async function identify<One extends Candidate>(
  db: Database,
  candidates: One[],
): Promise<(One & { id: string })[]> {
  const identified = candidates as (One & { id: string })[];
  for (const alike of groupsOf(identified, ({ run }) => run.series.name)) {
    const columns = alike[0].run.series.sources
      .filter(({ column }) => !column.range && !column.isUuid)
      .map((source) => ({ source, column: source.column.metadata }));
    const texts = alike.map(({ text }) => text);
    const keys = columns.length > 0 ? await collate(db, columns, texts) : texts;
    alike.forEach((one, at) => (one.id = claimId(one.run.id, keys[at] as string)));
  }
  return identified;
}

/** For each candidate, the rows that hold it. A row of unknown period counts. */
export async function findRowsWithNumbers(
  db: Database,
  candidates: Candidate[],
): Promise<StoredNumber[][]> {
  const identified = await identify(
    db,
    candidates.map(({ run, text }) => ({ run, text })),
  );
  const stored = await findStored(db, identified, 'counts');
  return identified.map(({ id }) => stored.get(id) ?? []);
}

/** The rows that hold the candidates, by id. `undated` says how to count a row of unknown period. */
export async function findStored(
  db: Database,
  candidates: Candidate[],
  undated: 'counts' | 'ignored',
  lock = '',
): Promise<Map<string, StoredNumber[]>> {
  const holders = new Map<string, StoredNumber[]>();
  const byRun = groupsOf(candidates, ({ run }) => run);
  for (const alike of inLikeRuns(byRun, ([{ run }]) => run)) {
    const { series, period } = alike[0][0].run;
    for (const source of series.sources) {
      const stored = new StoredNumbers(db, source, parseInt(period) || 0);
      const holdable = joined(alike).filter((one) => canHold(source, one));
      for (const condition of conditionsFor(stored.table, holdable)) {
        for await (const page of stored.readPages(condition, lock)) {
          const hits = page.filter(
            (one) => (one.period ?? (undated === 'counts' && period)) === period,
          );
          if (hits.length === 0) continue;
          const runs = await resolveRuns(
            db,
            hits.map(({ run }) => ({ ...run, period })),
          );
          const found = zip(hits, runs).map(([hit, run]) => ({ run, text: hit.text, hit }));
          for (const { id, hit } of await identify(db, found))
            holders.set(id, [...(holders.get(id) ?? []), hit]);
        }
      }
    }
  }
  return holders;
}

/** A random code may have been stored in the other case. */
function spellingsOf({ run, text }: Candidate): string[] {
  const isDrawn = run.series.values.type === 'random' && /\p{L}/u.test(text);
  return isDrawn ? [...new Set([text, text.toLowerCase(), text.toUpperCase()])] : [text];
}

/** True if a row in its scope has the text, in whatever period. */
export function mayBeStored(db: Database, candidate: Candidate): Sql {
  const { run } = candidate;
  const tables = run.series.sources
    .filter((source) => canHold(source, candidate))
    .map((source) => new TableSql(db, source));
  return anyOf(
    ...tables.map(
      (table): Sql =>
        (bind) =>
          `EXISTS (SELECT 1 FROM ${table.quotedTable} WHERE ${table.hasNumbersIn(run.scope, spellingsOf(candidate))(bind)})`,
    ),
  );
}

/** A text was printed for its own series' column, and may not suit another table's. */
function canHold({ column }: TableSeries, { run, text }: Candidate): boolean {
  return column === run.series.column || column.canHold(text);
}

/** Scope by scope, or in pairs: two separate lists would make the database try every combination. */
function* conditionsFor(table: TableSql, candidates: Candidate[]): Generator<Sql> {
  for (const some of chunks(candidates, TEXTS_PER_STATEMENT)) {
    const groups = [...groupBy(some, ({ run }) => run)].map(([{ scope }, inRun]) => ({
      scope,
      texts: joined(inRun.map(spellingsOf)),
    }));
    const inPairs = groups.length >= SCOPES_WORTH_PAIRING && table.hasPairs(groups);
    if (inPairs) yield inPairs;
    else {
      for (const few of chunks(groups, SCOPES_PER_STATEMENT))
        yield anyOf(...few.map(({ scope, texts }) => table.hasNumbersIn(scope, texts)));
    }
  }
}
