import type { TableSeries } from '../series/series';
import { TableSql, anyOf } from '../series/table-sql';
import type { Session } from '../session/session';
import type { Database, Sql } from '../store/database';
import { claimId } from '../store/keys';
import { chunks, groupBy, joined, zip } from '../support/collections';
import { fold } from './fold';
import { runsOf, type Run } from './run';
import { StoredNumbers } from './stored-numbers';

const TEXTS_PER_STATEMENT = 2_000;
const SCOPES_PER_STATEMENT = 200;
const SCOPES_WORTH_PAIRING = 10;

export interface Candidate {
  run: Run;
  text: string;
}

/** Adds the id that is equal for two numbers exactly when the column would call them duplicates. */
export async function identify<One extends Candidate>(
  session: Session,
  candidates: One[],
): Promise<(One & { id: string })[]> {
  const identified = candidates as (One & { id: string })[];
  for (const alike of groupBy(identified, ({ run }) => run.series.name).values()) {
    const columns = alike[0].run.series.sources
      .filter(({ column }) => !column.range && !column.isUuid)
      .map((source) => ({ source, column: source.column.metadata }));
    const texts = alike.map(({ text }) => text);
    const keys = columns.length > 0 ? await fold(session, columns, texts) : texts;
    alike.forEach((one, at) => (one.id = claimId(one.run.id, keys[at] as string)));
  }
  return identified;
}

/** For each candidate, whether a table holds it. In doubt the answer is yes. */
export async function storedAmong(session: Session, candidates: Candidate[]): Promise<boolean[]> {
  const identified = await identify(
    session,
    candidates.map(({ run, text }) => ({ run, text })),
  );
  const stored = await findStored(session, identified, 'counts');
  return identified.map(({ id }) => stored.has(id));
}

/** The ids of the candidates that a table holds. `undated` says how to count a row of unknown period. */
export async function findStored(
  session: Session,
  candidates: Candidate[],
  undated: 'counts' | 'ignored',
): Promise<Set<string>> {
  const ids = new Set<string>();
  const byRun = groupBy(candidates, ({ run }) => run).values();
  for (const alike of groupBy(byRun, ([{ run }]) => `${run.period} ${run.series.name}`).values()) {
    const { series, period } = alike[0][0].run;
    for (const source of series.sources) {
      const stored = new StoredNumbers(session, source, parseInt(period) || 0);
      const { table } = stored;
      const holdable = joined(alike).filter((one) => canHold(source, one));
      for (const condition of conditionsFor(table, holdable)) {
        for await (const page of stored.pages(condition)) {
          const hits = page.filter(
            (one) => (one.period ?? (undated === 'counts' && period)) === period,
          );
          if (hits.length === 0) continue;
          const runs = await runsOf(
            session,
            hits.map(({ run }) => ({ ...run, period })),
          );
          const found = zip(hits, runs).map(([{ text }, run]) => ({ run, text }));
          for (const { id } of await identify(session, found)) ids.add(id);
        }
      }
    }
  }
  return ids;
}

/** True if a row in its scope has the text, in whatever period. */
export function mayBeStored(db: Database, candidate: Candidate): Sql {
  const { run, text } = candidate;
  const tables = run.series.sources
    .filter((source) => canHold(source, candidate))
    .map((source) => new TableSql(db, source));
  return anyOf(
    ...tables.map(
      (table): Sql =>
        (bind) =>
          `EXISTS (SELECT 1 FROM ${table.quotedTable} WHERE ${table.hasNumbersIn(run.scope, [text])(bind)})`,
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
      texts: inRun.map(({ text }) => text),
    }));
    const inPairs = groups.length >= SCOPES_WORTH_PAIRING && table.hasPairs(groups);
    if (inPairs) yield inPairs;
    else {
      for (const few of chunks(groups, SCOPES_PER_STATEMENT))
        yield anyOf(...few.map(({ scope, texts }) => table.hasNumbersIn(scope, texts)));
    }
  }
}
