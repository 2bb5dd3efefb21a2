import type { QueryResult } from 'typeorm';
import { dataSourceOf, type Column } from './compat';
import type { Statement } from './statement';

/** Gives the primary key of each row that an INSERT has just written, ready to bind. */
export type KeyReader = (result: QueryResult) => unknown[][];

/** One part of the primary key of each row that an INSERT has just written. */
type KeyPart = (result: QueryResult) => unknown[];

/**
 * Returns `undefined` where the keys of the new rows will not be certain. TypeORM's own are guesses
 * after a conflict, and for several rows on MySQL and sql.js.
 */
export function insertedKeys(statement: Statement): KeyReader | undefined {
  const { primaryColumns } = statement.metadata;
  const parts = primaryColumns.flatMap((column) => partOf(statement, column) ?? []);
  if (statement.isUpsert || parts.length < primaryColumns.length) return undefined;
  return (result) => {
    const columns = parts.map((part) => part(result));
    return statement.values.map((_, at) => columns.map((values) => values[at]));
  };
}

function partOf(statement: Statement, column: Column): KeyPart | undefined {
  const { driver } = dataSourceOf(statement.runner);
  const isReturned =
    driver.isReturningSqlSupported('insert') && statement.reloaded.includes(column);
  if (column.isGenerated && isReturned)
    return ({ records }) => records.map((row: Record<string, unknown>) => row[column.databaseName]);

  const given = () =>
    statement.values.map((one): unknown => column.getEntityValue(one) ?? undefined);
  if (storesAsGiven(statement, column, given()))
    return () => given().map((one): unknown => driver.preparePersistentValue(one, column));
  return given().every((one) => one === undefined) ? generatedPartOf(statement, column) : undefined;
}

/** PostgreSQL's builder ignores a value for a serial column, and MySQL takes 0 to mean the next one. */
function storesAsGiven(statement: Statement, column: Column, given: unknown[]): boolean {
  const isAutoIncrement = column.generationStrategy === 'increment';
  const isIgnored = isAutoIncrement && dataSourceOf(statement.runner).options.type === 'postgres';
  if (!column.isInsert || !statement.lists(column) || isIgnored) return false;
  return given.every(
    (one) => one !== undefined && typeof one !== 'function' && !(isAutoIncrement && one === 0),
  );
}

/** For a key that TypeORM or the database makes up, and that the statement does not return. */
function generatedPartOf(statement: Statement, column: Column): KeyPart | undefined {
  const { driver, options } = dataSourceOf(statement.runner);
  const { values } = statement;
  if (options.type === 'postgres') return undefined;
  if (column.generationStrategy === 'uuid' && !driver.isUUIDGenerationSupported())
    return () => values.map((_, at): unknown => column.getEntityValue(statement.madeUp[at] ?? {}));
  if (column.generationStrategy !== 'increment') return undefined;
  // SQLite has one writer, so its rows are consecutive.
  if (options.type !== 'mysql' && options.type !== 'mariadb')
    return (result) =>
      values.map((_, at) => selectLastRowid(statement, result) - values.length + 1 + at);
  const reportsId =
    values.length === 1 && (!driver.isReturningSqlSupported('insert') || statement.isPlain);
  return reportsId ? ({ raw }) => [(raw as { insertId?: unknown }).insertId] : undefined;
}

function selectLastRowid({ runner }: Statement, { raw }: QueryResult): number {
  const { driver, options } = dataSourceOf(runner);
  if (options.type !== 'sqljs') return Number(raw);
  const { databaseConnection } = driver as unknown as {
    databaseConnection: { exec(sql: string): { values: unknown[][] }[] };
  };
  return Number(databaseConnection.exec('SELECT last_insert_rowid()')[0]?.values[0]?.[0]);
}
