import type { QueryResult } from 'typeorm';
import { dataSourceOf, type Column } from './compat';
import type { Statement } from './statement';

/** Gives the primary key of each row that an INSERT has just written, ready to bind. */
export type KeyReader = (result: QueryResult) => unknown[][];

/** One part of the primary key of each row that an INSERT has just written. */
type KeyPart = (result: QueryResult) => unknown[];

/**
 * Returns what gives each new row's primary key, ready to bind, or `undefined` where the keys will not
 * be certain. TypeORM's own are guesses after a conflict, and for several rows on MySQL and sql.js.
 */
export function insertedKeys(statement: Statement): KeyReader | undefined {
  const parts = statement.metadata.primaryColumns.map((column) => partOf(statement, column));
  if (statement.isUpsert || parts.includes(undefined)) return undefined;
  return (result) => {
    const columns = (parts as KeyPart[]).map((part) => part(result));
    return statement.values.map((_, at) => columns.map((values) => values[at]));
  };
}

function partOf(statement: Statement, column: Column): KeyPart | undefined {
  const { driver, options } = dataSourceOf(statement.runner);
  const { values } = statement;
  const isCounted = column.generationStrategy === 'increment';
  const canReturn = driver.isReturningSqlSupported('insert');
  if (column.isGenerated && canReturn && statement.reloaded.includes(column))
    return ({ records }) => records.map((row: Record<string, unknown>) => row[column.databaseName]);

  const given = () => values.map((one): unknown => column.getEntityValue(one) ?? undefined);
  const isSent =
    column.isInsert && statement.lists(column) && !(isCounted && options.type === 'postgres');
  if (
    isSent &&
    given().every(
      (one) => one !== undefined && typeof one !== 'function' && !(isCounted && one === 0),
    )
  )
    return () => given().map((one): unknown => driver.preparePersistentValue(one, column));
  if (given().some((one) => one !== undefined) || options.type === 'postgres') return undefined;

  if (column.generationStrategy === 'uuid' && !driver.isUUIDGenerationSupported())
    return () => values.map((_, at): unknown => column.getEntityValue(statement.madeUp[at] ?? {}));
  if (!isCounted) return undefined;
  if (options.type !== 'mysql' && options.type !== 'mariadb')
    // SQLite has one writer, so its rows are consecutive.
    return (result) => values.map((_, at) => lastRowid(statement, result) - values.length + 1 + at);
  const reportsId = values.length === 1 && (!canReturn || statement.isPlain);
  return reportsId ? ({ raw }) => [(raw as { insertId?: unknown }).insertId] : undefined;
}

function lastRowid({ runner }: Statement, { raw }: QueryResult): number {
  const { driver, options } = dataSourceOf(runner);
  if (options.type !== 'sqljs') return Number(raw);
  const { databaseConnection } = driver as unknown as {
    databaseConnection: { exec(sql: string): { values: unknown[][] }[] };
  };
  return Number(databaseConnection.exec('SELECT last_insert_rowid()')[0]?.values[0]?.[0]);
}
