import type { QueryResult } from 'typeorm';
import { numberNotKept } from '../../errors/refused-writes';
import { NumberedTable } from '../../series/table/numbered-table';
import { isSame } from '../../series/table/write-numbers';
import { remove } from '../../support/collections';
import { passOverUpdate } from '../../typeorm/seams/idle-updates';
import type { Statement } from '../../typeorm/statement';
import { setsAnything, without } from '../../typeorm/update-values';
import { finish } from '../late/number-late';
import type { CallRow } from '../model/call';
import { EntityChanges } from '../model/entity-edits';
import { seenNumber } from '../plan/chosen-number';
import { needsStoredRow } from '../plan/plan-update';
import { scopeOfUpdate } from '../plan/scope';
import { Writer } from '../unit-of-work';
import { send, type Kind, type Sent } from '../write-statement';

const scopeOf = ([row, values]: Sent) =>
  scopeOfUpdate(
    row,
    row.series.scope.map((field) => field.readSet(values)),
  );

/** The UPDATE of one entity that `save()` has found changed. */
export function update(statement: Statement, sent: Sent[]): Promise<QueryResult> {
  const { session } = Writer.of(statement.runner);
  const needsStep = (one: Sent) =>
    one[0].stored !== undefined || needsStoredRow([one[0], scopeOf(one)]);
  if (sent.some(needsStep)) return send(statement, sent, UPDATE);
  const changes = new EntityChanges(session.runtime.seenNumbers);
  for (const [row] of sent) {
    row.call.unsent.delete(row);
    // An old or partial copy gets the stored number.
    row.keep(seenNumber(row));
    changes.show(row);
  }
  if (!changes.isEmpty) session.transaction.record(changes);
  return sendChanges(
    statement,
    sent.map(([row]) => row),
    statement.runner,
  );
}

const UPDATE: Kind = {
  scopeOf,
  prepare: () => undefined,

  async send(write, statement, sent) {
    const unchanged: CallRow[] = [];
    for (const [row, values] of sent) {
      const { stage, series, entity } = row;
      const moment = row.fresh || stage.is === 'waiting' ? write.stampFor(row) : undefined;
      const { dateColumn } = row.fresh?.series ?? series;
      if (moment && dateColumn)
        for (const one of [entity, values]) write.changes.stamp(one, dateColumn, moment);
      if (stage.is === 'waiting' && !stage.placeholder) {
        const placeholder = series.column.isNullable ? undefined : write.placeholderFor(row);
        row.wait({ placeholder, stamp: moment && dateColumn?.read(entity).toMillis() });
      }
      if (!row.stored || isSame(row.text, row.stored.text)) unchanged.push(row);
      else row.writeTo(values);
    }
    return sendChanges(statement, unchanged, write.step.db.runner);
  },

  async confirm(write, _, { affected }) {
    const { step, rows, changes, call } = write;
    for (const row of rows.filter(({ fresh }) => fresh)) {
      const table = new NumberedTable(step.db, row.series);
      // A trigger or a policy can turn an UPDATE into nothing without an error.
      if (affected === 1 && table.shape?.triggers === 'none') continue;
      const [stored] = await table.findByKeys([row.key as unknown[]], {
        lock: step.db.dialect.latestRows !== '',
      });
      if (!isSame(stored?.text, row.text)) throw numberNotKept(row.series.subject, row.text);
    }
    const waiting = () => rows.filter(({ stage }) => stage.is === 'waiting');
    if (step.ownsTransaction && waiting().length > 0) await finish(write, waiting());
    for (const row of rows) {
      if (row.placeholder) changes.set(row.entity, row.column, null);
      else changes.show(row);
    }
    Writer.of(call.session.runner).written(write, waiting());
  },
};

/** Sends the UPDATE without the numbers that stay, unless that leaves it nothing to set. */
async function sendChanges(
  statement: Statement,
  unchanged: CallRow[],
  runner: Statement['runner'],
): Promise<QueryResult> {
  const values = unchanged.reduce(
    (rest, { column }) => without(rest, column),
    statement.values[0] as object,
  );
  for (const { hook, column } of unchanged) remove(hook.changedColumns ?? [], column);
  statement.replaceValues(values);
  if (setsAnything(statement.metadata, values)) return statement.send(runner);
  const [{ entity, hook }] = unchanged as [CallRow];
  passOverUpdate(statement.runner, statement.metadata, entity, hook.snapshot as object);
  return statement.drop();
}
