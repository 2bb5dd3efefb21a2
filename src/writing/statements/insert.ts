import type { QueryResult } from 'typeorm';
import {
  columnLeftOut,
  scopeUnknownOutsideTransaction,
  upsertHitsAnother,
  upsertOverwrites,
} from '../../errors/refused-writes';
import { findUniqueConflict, numberKeysOf } from '../../issuing/stored/unique-conflict';
import { TableSql } from '../../series/table/table-sql';
import { insertedKeys } from '../../typeorm/inserted-keys';
import type { Statement } from '../../typeorm/statement';
import { numberLate } from '../late/number-late';
import type { CallCell } from '../model/call';
import type { Cell, Waiting } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import { awaitsParent, isCascaded, scopeOfInsert } from '../plan/scope';
import { UnitOfWork } from '../unit-of-work';
import type { Verb } from '../write-statement';
import { closeGaps, findMisplaced } from './close-gaps';
import { insertInOneStatement } from './inline-insert';
import { mayGetAnothersNumber } from './returned-rows';
import { prepareForDrafts } from './upsert';

export const INSERT: Verb = {
  scopeOf([cell, values], statement) {
    const scope = scopeOfInsert(statement, cell, values);
    if (cell.call.unsent.size > 1) {
      cell.series.scope.forEach((field, at) => {
        const value = scope[at];
        if (typeof value === 'string') cell.call.parents.learn(field, cell.entity, value);
      });
    }
    return scope;
  },

  prepare(changes, statement, sent) {
    for (const [cell] of sent) {
      changes.edits.expectGeneratedKey(cell);
      refuseWrongNumber(statement, cell);
      const isLate =
        (statement.isPlain && countsLast(changes, cell)) ||
        (statement.isUpsert && isSaferLate(changes, cell));
      if (cell.fresh && isLate) cell.wait({});
    }
    if (statement.isUpsert) return prepareForDrafts(changes, statement, sent).then(() => undefined);
    return insertInOneStatement(changes, statement, sent);
  },

  async send(changes, statement, sent) {
    const { task, cells, edits } = changes;
    if (statement.isUpsert) await refuseTakenNumbers(changes);
    for (const [cell, values] of sent) stampDate(changes, cell, values);
    const needsKeys = cells.some(
      (cell) => cell.stage.is === 'waiting' || mayBeMoved(changes, cell),
    );
    if (needsKeys) await task.begin();
    const keysIn = needsKeys ? insertedKeys(statement) : undefined;

    for (const [cell, values] of sent) {
      if (cell.stage.is === 'waiting')
        standIn(changes, statement, [cell, values], keysIn !== undefined);
      if (!isLeftToDefault(statement, cell)) cell.writeTo(values);
      // With sql.js, TypeORM goes on to the caller's hooks as soon as the statement has run.
      if (statement.isDirect && (!cell.placeholder || cell.column.isPrimary))
        edits.setOnEntity(cell);
    }
    const result = await statement.send(task.db.runner);

    const count = result.affected ?? (result.records?.length || statement.values.length);
    const mayBeAbsent = statement.isUpsert || count < statement.values.length;
    const keys = mayBeAbsent ? undefined : keysIn?.(result);
    const places = keys && new Map(statement.values.map((values, at) => [values, keys[at]]));
    for (const [cell, values] of sent) {
      const key = places?.get(values);
      cell.key = key?.includes(undefined) ? undefined : key;
      cell.mayBeAbsent = mayBeAbsent;
    }
    return result;
  },

  confirm(changes, statement, result) {
    const { cells, task } = changes;
    const needsTable = cells.some((cell) => cell.mayBeAbsent || mayBeMoved(changes, cell));
    const waitsInVain = task.ownsTransaction && cells.some(({ stage }) => stage.is === 'waiting');
    return needsTable || waitsInVain
      ? askTable(changes).then(() => conclude(changes, statement, result))
      : conclude(changes, statement, result);
  },
};

function refuseWrongNumber(statement: Statement, { series, stage, column, fresh }: Cell): void {
  const isWanted = stage.is === 'waiting' ? stage.given === undefined : fresh !== undefined;
  if (isWanted && !statement.lists(column)) throw columnLeftOut(series.subject);
  if ((isWanted || stage.is === 'kept') && statement.isUpsert && statement.overwrites(column))
    throw upsertOverwrites(series.subject);
}

/**
 * On MySQL, a rollback to a savepoint leaves a lock on the end of the table. With `assign: 'commit'` its
 * holder has yet to ask for the counter, so an INSERT must not hold that while it waits.
 */
function countsLast({ task }: ChangeSet, { series }: Cell): boolean {
  if (!series.waitsForCommit || task.inCallerTransaction || task.db.dialect.flavor !== 'mysql')
    return false;
  return new TableSql(task.db, series).acceptsLateNumbers;
}

/**
 * On MySQL, only a locking read could see past an old snapshot whether a number is taken, and it would
 * lock other scopes' gaps. An UPDATE after the upsert has the unique index say so instead.
 */
function isSaferLate({ task }: ChangeSet, { series }: Cell): boolean {
  if (!task.mayBeStale || !task.db.dialect.latestRows || !series.column.canChange) return false;
  const table = new TableSql(task.db, series);
  return (
    numberKeysOf(table).length > 0 && !table.shape?.hasChecks && table.shape?.triggers !== 'some'
  );
}

/** A conflict on the number itself would raise no error. */
async function refuseTakenNumbers({ task, freshRequests }: ChangeSet): Promise<void> {
  const held = await findUniqueConflict(task.db, freshRequests, task.mayBeStale);
  if (held) throw upsertHitsAnother(held.series.subject, held.text);
}

/** A row that gets no number is inserted as the caller gave it. */
function isLeftToDefault(statement: Statement, { stage, column, entity }: Cell): boolean {
  return statement.isDirect && stage.is === 'kept' && column.getEntityValue(entity) === undefined;
}

function stampDate(changes: ChangeSet, cell: Cell, values: object): void {
  const { stage, series, entity } = cell;
  const dateColumn = (stage.is === 'issued' ? stage.request.series : series).dateColumn;
  if (!dateColumn?.defaultsToNow || stage.is === 'kept') return;
  const moment = changes.stampFor(cell);
  if (!moment) return;
  changes.edits.stamp(entity, dateColumn, moment);
  dateColumn.metadata.setEntityValue(values, dateColumn.toProperty(moment));
  if (stage.is === 'waiting') cell.wait({ ...stage, stamp: dateColumn.read(values).toMillis() });
}

/** A waiting row holds NULL if its key will find it again, and otherwise a placeholder. */
function standIn(
  changes: ChangeSet,
  statement: Statement,
  [cell, values]: [CallCell, object],
  hasKey: boolean,
): void {
  const { series } = cell;
  const stage = {
    ...(cell.stage as Waiting),
    awaitsParent: !statement.isDirect && awaitsParent(cell, values),
  };
  const canBeNull = hasKey && series.column.isNullable && !mayBeDropped(changes, cell);
  if (stage.given !== undefined || canBeNull) return cell.wait(stage);
  // The step's commit would store the placeholder.
  if (stage.awaitsParent && !changes.task.inCallerTransaction)
    throw scopeUnknownOutsideTransaction(series.subject);
  cell.wait({ ...stage, placeholder: changes.placeholderFor(cell) });
}

/** Among several rows, one that a trigger drops makes the keys of all uncertain. */
function mayBeDropped({ task, cells }: ChangeSet, { series }: Cell): boolean {
  return cells.length > 1 && task.db.schema.shapes.get(series.metadata)?.triggers === 'some';
}

/** A trigger may store a row in another scope than the one that it was numbered in. */
function mayBeMoved({ task }: ChangeSet, { series, fresh }: Cell): boolean {
  return (
    !!fresh &&
    series.scope.length > 0 &&
    task.db.schema.shapes.get(series.metadata)?.triggers === 'some'
  );
}

async function askTable(changes: ChangeSet<CallCell>): Promise<void> {
  const { task, cells, call } = changes;
  const misplaced = await findMisplaced(
    changes,
    cells.filter((cell) => !cell.mayBeAbsent && mayBeMoved(changes, cell)),
  );
  if (misplaced.length > 0 || cells.some(({ mayBeAbsent, fresh }) => mayBeAbsent && fresh))
    await closeGaps(
      changes,
      await UnitOfWork.of(call.session.runner).reservations.settle(task),
      misplaced,
    );
  const due = cells.filter(({ stage }) => stage.is === 'waiting' && !stage.awaitsParent);
  if (task.ownsTransaction && due.length > 0) await numberLate(changes, due);
}

function conclude(
  changes: ChangeSet<CallCell>,
  statement: Statement,
  result: QueryResult,
): undefined {
  const { cells, edits, setAfterHook, call } = changes;
  for (const cell of cells) {
    if (cell.stage.is !== 'kept') edits.expectMerge(cell);
    if (cell.placeholder && !cell.column.isPrimary) edits.clearOnEntity(cell);
    // TypeORM puts a parent's key on a cascaded row only at the end of the call, and its number comes with that.
    else if (cell.fresh && !cell.column.isPrimary && isCascaded(cell, cell.fresh.scope))
      setAfterHook.push(cell);
    else edits.setOnEntity(cell);
    if (mayGetAnothersNumber(cell, statement, result)) setAfterHook.push(cell);
  }
  UnitOfWork.of(call.session.runner).written(
    changes,
    cells.filter(({ stage }) => stage.is === 'waiting'),
  );
  return undefined;
}
