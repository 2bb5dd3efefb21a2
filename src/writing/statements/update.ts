import type { QueryResult } from 'typeorm';
import { numberNotKept } from '../../errors/refused-writes';
import { NumberedTable } from '../../series/table/numbered-table';
import { isSameText } from '../../series/table/write-numbers';
import { remove } from '../../support/collections';
import { passOverUpdate } from '../../typeorm/seams/idle-updates';
import type { Statement } from '../../typeorm/statement';
import { setsAnything, without } from '../../typeorm/update-values';
import { numberLate } from '../late/number-late';
import type { CallCell } from '../model/call';
import { EntityEdits } from '../model/entity-edits';
import { seenNumber } from '../plan/chosen-number';
import { needsStoredRow } from '../plan/plan-update';
import { scopeOfUpdate } from '../plan/scope';
import { UnitOfWork } from '../unit-of-work';
import { writeStatement, type Sent, type Verb } from '../write-statement';

const scopeOf = ([cell, values]: Sent) =>
  scopeOfUpdate(
    cell,
    cell.series.scope.map((field) => field.readSet(values)),
  );

/** The UPDATE of one entity that `save()` has found changed. */
export function update(statement: Statement, sent: Sent[]): Promise<QueryResult> {
  const { session } = UnitOfWork.of(statement.runner);
  const needsStep = (one: Sent) =>
    one[0].stored !== undefined || needsStoredRow([one[0], scopeOf(one)]);
  if (sent.some(needsStep)) return writeStatement(statement, sent, UPDATE);
  const edits = new EntityEdits(session.runtime.seenNumbers);
  for (const [cell] of sent) {
    cell.call.unsent.delete(cell);
    // An old or partial copy gets the stored number.
    cell.keep(seenNumber(cell));
    edits.setOnEntity(cell);
  }
  if (!edits.isEmpty) session.transaction.onEnd(edits);
  return sendChanges(
    statement,
    sent.map(([cell]) => cell),
    statement.runner,
  );
}

const UPDATE: Verb = {
  scopeOf,
  prepare: () => undefined,

  async send(changes, statement, sent) {
    const unchanged: CallCell[] = [];
    for (const [cell, values] of sent) {
      const { stage, series, entity } = cell;
      const moment = cell.fresh || stage.is === 'waiting' ? changes.stampFor(cell) : undefined;
      const { dateColumn } = cell.fresh?.series ?? series;
      if (moment && dateColumn)
        for (const one of [entity, values]) changes.edits.stamp(one, dateColumn, moment);
      if (stage.is === 'waiting' && !stage.placeholder) {
        const placeholder = series.column.isNullable ? undefined : changes.placeholderFor(cell);
        cell.wait({ placeholder, stamp: moment && dateColumn?.read(entity).toMillis() });
      }
      if (!cell.stored || isSameText(cell.text, cell.stored.text)) unchanged.push(cell);
      else cell.writeTo(values);
    }
    return sendChanges(statement, unchanged, changes.task.db.runner);
  },

  async confirm(changes, _, { affected }) {
    const { task, cells, edits, call } = changes;
    for (const cell of cells.filter(({ fresh }) => fresh)) {
      const table = new NumberedTable(task.db, cell.series);
      // A trigger or a policy can turn an UPDATE into nothing without an error.
      if (affected === 1 && table.shape?.triggers === 'none') continue;
      const [stored] = await table.findByKeys([cell.key as unknown[]], {
        lock: task.db.dialect.latestRows !== '',
      });
      if (!isSameText(stored?.text, cell.text)) throw numberNotKept(cell.series.subject, cell.text);
    }
    const waiting = () => cells.filter(({ stage }) => stage.is === 'waiting');
    if (task.ownsTransaction && waiting().length > 0) await numberLate(changes, waiting());
    for (const cell of cells) {
      if (cell.placeholder) edits.set(cell.entity, cell.column, null);
      else edits.setOnEntity(cell);
    }
    UnitOfWork.of(call.session.runner).written(changes, waiting());
  },
};

/** Sends the UPDATE without the numbers that stay, unless that leaves it nothing to set. */
async function sendChanges(
  statement: Statement,
  unchanged: CallCell[],
  runner: Statement['runner'],
): Promise<QueryResult> {
  const values = unchanged.reduce(
    (rest, { column }) => without(rest, column),
    statement.values[0] as object,
  );
  for (const { hook, column } of unchanged) remove(hook.changedColumns ?? [], column);
  statement.replaceValues(values);
  if (setsAnything(statement.metadata, values)) return statement.send(runner);
  const [{ entity, hook }] = unchanged as [CallCell];
  passOverUpdate(statement.runner, statement.metadata, entity, hook.snapshot as object);
  return statement.drop();
}
