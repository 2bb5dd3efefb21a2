import type { QueryRunner } from 'typeorm';
import { dataSourceOf } from './compat';

// What the drivers' own connections can tell or do, which TypeORM does not pass on.

/** Whether a transaction is open, where the driver knows that without a statement. */
export async function askDriverIfInTransaction(runner: QueryRunner): Promise<boolean | undefined> {
  const connection = (await runner.connect()) as {
    inTransaction?: boolean;
    getTransactionStatus?(): string | null;
  };
  const status = connection.getTransactionStatus?.();
  return status ? status !== 'I' : connection.inTransaction;
}

/** Whether a runner that has connected talks to a server through pg, and not to an in-memory PostgreSQL. */
export function hasPgClient(runner: QueryRunner): boolean {
  const { databaseConnection = {} } = runner as { databaseConnection?: object };
  return 'connectionParameters' in databaseConnection;
}

/** Keeps a connection whose transaction may still be open from returning to the pool. It never throws. */
export async function discardConnection(runner: QueryRunner): Promise<void> {
  if (!runner.isReleased) await close(runner).catch(() => undefined);
}

async function close(runner: QueryRunner): Promise<void> {
  const connection = (await runner.connect()) as { destroy?(): void; end(): Promise<void> };
  if (dataSourceOf(runner).options.type !== 'postgres') return connection.destroy?.();
  // The pool of an in-memory PostgreSQL is its only connection.
  if (hasPgClient(runner)) await connection.end();
}
