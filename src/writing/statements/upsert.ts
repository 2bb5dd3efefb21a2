import { upsertHitsAnother } from '../../errors/refused-writes';
import { findUniqueConflict, numberKeysOf } from '../../issuing/stored/unique-conflict';
import { inScope } from '../../series/error-scope';
import type { TableSeries } from '../../series/series';
import { NumberedTable } from '../../series/table/numbered-table';
import { TableSql } from '../../series/table/table-sql';
import type { Task } from '../../session/task';
import { groupBy } from '../../support/collections';
import { wantedRequestsOf } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import type { CarriedCell, StatementChanges } from '../model/statement-changes';
import { findConflicts, lockConflicts } from './conflicts';

// An upsert differs from a plain INSERT in two ways. If its number is taken, it raises no error,
// and overwrites that row or drops its own. And it locks the stored rows that it meets, in whatever
// order. This file guards against both, before the statement is sent.

export async function adjustUpsert(changes: StatementChanges): Promise<void> {
  for (const cell of changes.cells)
    if (cell.wanted && isSaferLate(changes.task, cell.series)) cell.wait();
  if (changes.task.db.dialect.rowLock === '') return;
  for (const [series, carried] of groupBy(changes.carried, ({ cell }) => cell.series))
    if (series.declaration.skip) await lockDrafts(changes, series, carried);
}

export async function refuseTakenNumbers({ task, cells }: ChangeSet): Promise<void> {
  const conflict = await findUniqueConflict(
    task.db,
    wantedRequestsOf(cells),
    task.mayHaveOldSnapshot,
  );
  if (conflict) throw inScope(upsertHitsAnother(conflict.series.subject, conflict.text), conflict);
}

/**
 * On MySQL, only a locking read could see past an old snapshot whether a number is taken, and it
 * would lock other scopes' gaps. If the number comes by an UPDATE after the upsert, the unique
 * index says so.
 */
function isSaferLate({ db, mayHaveOldSnapshot }: Task, series: TableSeries): boolean {
  if (!mayHaveOldSnapshot || !db.dialect.pastSnapshotClause || !series.column.canChange)
    return false;
  const table = new TableSql(db, series);
  const { shape } = table;
  return numberKeysOf(table).length > 0 && !shape?.hasChecks && shape?.triggers !== 'before';
}

/**
 * Whoever issues a draft locks its row, and then the counter. An upsert that took the counter first
 * would deadlock with that. So it first locks the drafts that it is going to meet. It leaves
 * numbered rows until later, since a transaction that holds the counter may go on to update those.
 */
async function lockDrafts(
  { task, statement }: StatementChanges,
  series: TableSeries,
  carried: CarriedCell[],
) {
  const requested = carried.filter(({ cell }) => cell.request);
  if (requested.length === 0) return;
  const table = new NumberedTable(task.db, series);
  const { conflicts, unmet } = await findConflicts(table, statement, carried);
  const drafts = conflicts.filter(({ row }) => row.text === undefined);
  if (drafts.length === 0) return;
  await task.begin();
  await lockConflicts(table, drafts);

  // If no numbered row is likely to be inserted, the cells wait. The upsert then takes no counter,
  // whose holder may be on its way to the same drafts.
  const needsNoNumber = requested.every(({ cell, values }) => cell.wanted && !unmet.has(values));
  // A waiting cell that meets a conflict is cleared, which would wipe a number that the caller
  // asked for.
  const canWait = !statement.hasReturning && acceptsPlaceholders(table);
  if (needsNoNumber && canWait) for (const { cell } of requested) cell.wait();
}

/** A constraint, a trigger or a generated column sees a row's values even if the row meets a conflict. */
function acceptsPlaceholders({ acceptsLateNumbers, shape, series }: NumberedTable): boolean {
  if (!shape || !acceptsLateNumbers) return false;
  const key = series.autoIncrementKey?.databaseName;
  return [...shape.columns].every(([name, { isComputed }]) => !isComputed || name === key);
}
