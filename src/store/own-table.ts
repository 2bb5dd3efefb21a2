import { missingTable } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { bareTableName } from '../typeorm/compat';
import type { Database } from './database';
import type { Tables } from './tables';

/** Awaits statements on one of the library's tables, and explains it if the table is not there. */
export function onOwnTable<Result>(
  db: Database,
  subject: Subject,
  table: keyof Tables,
  statements: Promise<Result>,
): Promise<Result> {
  return statements.catch((error: unknown) => {
    throw explained(db, subject, table, error);
  });
}

export function explained(
  db: Database,
  subject: Subject,
  table: keyof Tables,
  error: unknown,
): unknown {
  const { metadata } = db.tables[table];
  const isMissing =
    db.failureOf(error) === 'missing-table' && String(error).includes(bareTableName(metadata));
  return isMissing ? missingTable(subject, metadata.tablePath, error) : error;
}
