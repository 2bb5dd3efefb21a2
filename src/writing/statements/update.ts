import type { QueryResult } from 'typeorm';
import { NumberedTable } from '../../series/table/numbered-table';
import { confirmNumbers, isSameContents } from '../../series/table/write-numbers';
import { addOnce, isNonEmpty, remove, type NonEmpty } from '../../support/collections';
import { required } from '../../support/required';
import { passOverUpdate } from '../../typeorm/seams/idle-updates';
import type { Statement } from '../../typeorm/statement';
import { setsAnything, without } from '../../typeorm/update-values';
import type { CallCell } from '../model/call';
import { EntityEdits } from '../model/entity-edits';
import type { CarriedCell, StatementChanges } from '../model/statement-changes';
import { loadedOf } from '../plan/chosen-number';
import { needsStoredRow } from '../plan/plan-update';
import { scopeOfUpdate } from '../plan/scope';
import { sendWrite } from './send-write';
import { stampDate } from './stamp-date';
import type { Verb } from './verb';

// The sentinel makes TypeORM send the number column with every UPDATE of a numbered entity. If an
// old copy of the entity wrote its number back, it could undo a newer one. So a number that stays
// is taken out of the statement, and only one that changes is sent.

/** The UPDATE of one entity that `save()` has found changed. */
export const UPDATE: Verb = { send, isInDoubt, verify, updateEntities };

/** Whether the UPDATE may change a number. All others go to `updateKeepingNumbers`, and need no task. */
export function mayChangeNumber(carried: CarriedCell): boolean {
  const { cell } = carried;
  return cell.lockedRow !== undefined || needsStoredRow({ cell, scope: scopeOfUpdate(carried) });
}

export function updateKeepingNumbers(
  statement: Statement,
  carried: NonEmpty<CarriedCell>,
): Promise<QueryResult> {
  const { runtime, transaction } = carried[0].cell.call.session;
  const cells = carried.map(({ cell }) => cell);
  const edits = new EntityEdits(runtime.seenNumbers);
  for (const cell of cells) {
    cell.call.unsent.delete(cell);
    // An old or partial copy of the entity gets the stored number.
    cell.keep(loadedOf(cell));
    edits.setOnEntity(cell);
  }
  if (!edits.isEmpty) transaction.onEnd(edits);
  return sendWithout(cells, statement, () => statement.send(statement.runner));
}

function send(changes: StatementChanges): Promise<QueryResult> {
  const unchanged: CallCell[] = [];
  for (const carried of changes.carried) {
    const { cell } = carried;
    if (cell.wanted || cell.waiting) stampDate(changes, carried);
    const needsPlaceholder = cell.waiting && !cell.placeholder && !cell.series.column.isNullable;
    if (needsPlaceholder) cell.wait({ placeholder: changes.takePlaceholder(cell.series.column) });
    changes.fillWaitingValue(cell);
    if (!cell.lockedRow || isSameContents(cell.series, cell, cell.lockedRow)) unchanged.push(cell);
    else fillIn(carried);
  }
  return sendWithout(unchanged, changes.statement, () => sendWrite(changes));
}

function fillIn({ cell, values }: CarriedCell): void {
  cell.writeTo(values);
  cell.writeValueTo(values);
  // This is TypeORM's own list, so other subscribers hear of the new value too.
  for (const column of cell.columns) addOnce(cell.hook.changedColumns ?? [], column);
}

/** Sends the UPDATE without these cells' columns, or drops it if that leaves it nothing to set. */
async function sendWithout(
  unchanged: CallCell[],
  statement: Statement,
  sendRest: () => Promise<QueryResult>,
): Promise<QueryResult> {
  let [values = {}] = statement.values;
  for (const { hook, columns } of unchanged) {
    values = columns.reduce(without, values);
    // Other subscribers must not hear that the number has changed.
    for (const column of columns) remove(hook.changedColumns ?? [], column);
  }
  statement.replaceValues(values);
  if (!isNonEmpty(unchanged) || setsAnything(statement.metadata, values)) return sendRest();
  const [{ entity, snapshot }] = unchanged;
  passOverUpdate(statement.runner, statement.metadata, entity, snapshot);
  return statement.drop();
}

function isInDoubt({ cells }: StatementChanges): boolean {
  return cells.some(({ wanted }) => wanted);
}

async function verify({ task, cells }: StatementChanges, { affected }: QueryResult): Promise<void> {
  for (const cell of cells) {
    const { series, key, wanted } = cell;
    if (!wanted) continue;
    const change = { key: required(key, "an updated row's key"), to: cell };
    await confirmNumbers(new NumberedTable(task.db, series), [change], affected);
  }
}

function updateEntities({ cells, edits }: StatementChanges): void {
  for (const cell of cells) {
    if (cell.placeholder) for (const column of cell.columns) edits.set(cell.entity, column, null);
    else edits.setOnEntity(cell);
  }
}
