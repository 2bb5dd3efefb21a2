import { lowerCounter } from '../../issuing/counters/release';
import { issueInline } from '../../issuing/inline';
import { mayMoveInline } from '../../issuing/inline-move';
import { TableSql } from '../../series/table/table-sql';
import type { Task } from '../../session/task';
import { INLINE_VALUE } from '../../store/dialects/postgres-inline';
import type { Bind } from '../../store/sql';
import type { DecidedRow } from './decide-from-row';
import { travelsWithCommit, type Committing } from './one-trip';

/**
 * On PostgreSQL, numbers a single stored row with one statement, which moves the counter too.
 * Returns false if that cannot be done, and then no counter has moved.
 */
export async function updateInline(
  task: Task,
  decided: DecidedRow[],
  committing: Committing | undefined,
): Promise<boolean> {
  const [only] = decided;
  const request = only?.cell.wanted;
  if (!request || decided.length > 1 || only.isStamped || request.storedIn) return false;
  if (!mayMoveInline(task, request.series)) return false;
  const { series } = only.cell;
  const table = new TableSql(task.db, series);
  // An AFTER trigger could still undo the UPDATE, and only `writeNumbers` reads the row again.
  if (table.shape?.triggers !== 'none') return false;

  const value = table.valueColumn ? `, ${table.valueColumn.quotedName} = ${INLINE_VALUE}` : '';
  const update = (number: string, bind: Bind) =>
    `UPDATE ${table.quotedTable} SET ${series.column.quotedName} = ${number}${value} ` +
    `FROM numbering_counted WHERE ${table.hasKey(only.row.key)(bind)}`;
  const takesCommit = committing && travelsWithCommit(committing, table, only.cell, request);
  const commit = takesCommit ? committing.commit : undefined;
  const outcome = await issueInline(task, request, update, { commit });
  if (!outcome) return false;
  if (outcome.returned) return true;

  // The counter has moved, but the UPDATE found no row. The general path says why.
  await lowerCounter(task.db, outcome.allocation);
  request.isIssued = false;
  return false;
}
