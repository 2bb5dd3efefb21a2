import type { TableSeries } from '../../series/series';
import { TableSql } from '../../series/table/table-sql';
import type { Database } from '../../store/database';
import { claimId } from '../../store/keys';
import { anyOf, type Sql } from '../../store/sql';
import { chunks, getOrCreate, groupBy, groupsOf, joined, zip } from '../../support/collections';
import { collate } from '../model/collation';
import { resolveRuns, type Run } from '../model/run';
import { inLikeRuns } from './highest';
import { StoredNumbers, type StoredNumber } from './stored-numbers';

// This search asks which rows of a run hold a number, in any table of its generator. SQL can find a
// text in a scope, but not always its period, so the rows are parsed too. To learn whether an index
// would object to a number, use `unique-conflict.ts`.

const TEXTS_PER_STATEMENT = 2_000;
const SCOPES_PER_STATEMENT = 200;
const SCOPES_WORTH_PAIRING = 10;

/** A number that someone wants to use in a run. */
export interface Candidate {
  run: Run;
  text: string;
}

/** Two candidates have the same id exactly when their column would call them duplicates in one run. */
export type Identified<One extends Candidate = Candidate> = One & { id: string };

/** Sets the `id` of each candidate. */
export async function identify<One extends Candidate>(
  db: Database,
  candidates: One[],
): Promise<Identified<One>[]> {
  const identified = candidates.map((candidate) => Object.assign(candidate, { id: '' }));
  for (const alike of groupsOf(identified, ({ run }) => run.series.name)) {
    const columns = alike[0].run.series.sources
      .filter(({ column }) => !column.range && !column.isUuid)
      .map((source) => ({ source, column: source.column.metadata }));
    const texts = alike.map(({ text }) => text);
    const keys = columns.length > 0 ? await collate(db, columns, texts) : texts;
    for (const [candidate, key] of zip(alike, keys)) candidate.id = claimId(candidate.run.id, key);
  }
  return identified;
}

/** Returns the rows that hold each candidate in its run. A row of unknown period counts. */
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

/** Returns the rows that hold the candidates, by their id. `undated` says what to do with a row of unknown period. */
export async function findStored(
  db: Database,
  candidates: Candidate[],
  undated: 'counts' | 'ignored',
  lockClause = '',
): Promise<Map<string, StoredNumber[]>> {
  const rowsById = new Map<string, StoredNumber[]>();
  const byRun = groupsOf(candidates, ({ run }) => run);
  for (const alike of inLikeRuns(byRun, ([{ run }]) => run)) {
    const { series, period } = alike[0][0].run;
    const isInPeriod = (number: StoredNumber) =>
      number.period === undefined ? undated === 'counts' : number.period === period;
    for (const source of series.sources) {
      for await (const page of readCandidates(db, source, joined(alike), period, lockClause)) {
        for (const { id, number } of await identifyInPeriod(db, page.filter(isInPeriod), period))
          getOrCreate(rowsById, id, () => []).push(number);
      }
    }
  }
  return rowsById;
}

async function* readCandidates(
  db: Database,
  source: TableSeries,
  candidates: Candidate[],
  period: string,
  lockClause: string,
): AsyncGenerator<StoredNumber[]> {
  const nearYear = parseInt(period) || 0;
  const reader = new StoredNumbers(db, source, nearYear);
  const storable = candidates.filter((candidate) => canHold(source, candidate));
  for (const condition of conditionsFor(reader.table, storable))
    yield* reader.readPages(condition, lockClause);
}

async function identifyInPeriod(db: Database, numbers: StoredNumber[], period: string) {
  const runs = await resolveRuns(
    db,
    numbers.map(({ run }) => ({ ...run, period })),
  );
  return identify(
    db,
    zip(numbers, runs).map(([number, run]) => ({ run, text: number.text, number })),
  );
}

/** A random code may have been stored in the other case. */
function spellingsOf({ run, text }: Candidate): string[] {
  const isDrawn = run.series.values.type === 'random' && /\p{L}/u.test(text);
  return isDrawn ? [...new Set([text, text.toLowerCase(), text.toUpperCase()])] : [text];
}

/** The condition that a row in the candidate's scope has its text, in whatever period. */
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

/** Asks scope by scope, or in pairs. Two separate lists would make the database try every combination. */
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
