import type { QueryRunner } from 'typeorm';
import { whenAwaited } from './awaited-promise';
import { dataSourceOf } from './compat';

/**
 * Makes this one runner finish `work` before it gives its connection back.
 *
 * Assumes "release": outside a transaction, TypeORM releases the runner as soon as any hook rejects,
 * and a connection that is still being opened then never returns to the pool.
 */
export function beforeRelease(runner: QueryRunner, work: () => Promise<unknown> | undefined): void {
  const release = runner.release.bind(runner);
  runner.release = () => work()?.then(release, release) ?? release();
}

/** The parts of a better-sqlite3 connection that answer at once. */
interface Handle {
  inTransaction: boolean;
  prepare(sql: string): { all(...parameters: unknown[]): unknown[] };
}

/** Assumes "handle": the better-sqlite3 driver keeps its connection in `databaseConnection`. */
export function handleOf(runner: QueryRunner): Handle | undefined {
  const { driver, options } = dataSourceOf(runner);
  return options.type === 'better-sqlite3'
    ? (driver as unknown as { databaseConnection: Handle }).databaseConnection
    : undefined;
}

/** Whether no statement of this driver can be under way between two ticks. */
export function isSynchronous(runner: QueryRunner): boolean {
  return ['better-sqlite3', 'sqljs'].includes(dataSourceOf(runner).options.type);
}

/** One for each better-sqlite3 connection. */
const probed = new WeakMap<QueryRunner, boolean>();

/** Assumes "awaited query hooks": every driver waits for `beforeQuery`, but for better-sqlite3 in some versions. */
export function awaitsQueryHooks(runner: QueryRunner): boolean {
  return probed.get(runner) ?? true;
}

/** Finds that out, the first time. Return the result from the hook. */
export function probeQueryHooks(runner: QueryRunner): Promise<void> | undefined {
  if (probed.has(runner) || !handleOf(runner)) return undefined;
  probed.set(runner, false);
  let isInTime = true;
  void (async () => {})().then(() => (isInTime = false));
  return whenAwaited((resolve) => {
    probed.set(runner, isInTime);
    resolve();
  });
}

/** What an INSERT's RETURNING gave, if it gave one row for each that was sent. */
export function returnedRows(result: unknown, count: number): Record<string, unknown>[] {
  const rows = (result as { rows?: unknown }).rows ?? result;
  return Array.isArray(rows) && rows.length === count ? (rows as Record<string, unknown>[]) : [];
}

/**
 * The auto-increment keys of the rows that an INSERT has just written, where they are certain.
 *
 * Assumes "insert id": `afterQuery` passes on what MySQL and SQLite report. SQLite's rows are
 * consecutive, because it has one writer.
 */
export function insertedIds(runner: QueryRunner, result: unknown, count: number): unknown[] {
  const { driver, options } = dataSourceOf(runner);
  if (options.type === 'mysql' || options.type === 'mariadb') {
    const { insertId } = result as { insertId?: unknown };
    return count === 1 && insertId ? [insertId] : [];
  }
  const { databaseConnection } = driver as {
    databaseConnection?: { exec(sql: string): { values: unknown[][] }[] };
  };
  const last =
    options.type === 'sqljs'
      ? databaseConnection?.exec('SELECT last_insert_rowid()')[0]?.values[0]?.[0]
      : result;
  if (!Number.isSafeInteger(last)) return [];
  return Array.from({ length: count }, (_, at) => Number(last) - count + 1 + at);
}
