import type { QueryResult } from 'typeorm';
import {
  columnLeftOut,
  scopeUnknownOutsideTransaction,
  upsertHitsAnother,
  upsertOverwrites,
} from '../../errors/refused-writes';
import { firstHeld, numberKeysOf } from '../../issuing/stored/unique-conflict';
import { TableSql } from '../../series/table/table-sql';
import { insertedKeys } from '../../typeorm/inserted-keys';
import type { Statement } from '../../typeorm/statement';
import { finish } from '../late/number-late';
import type { CallRow } from '../model/call';
import type { Row, Waiting } from '../model/cell';
import type { Write } from '../model/change-set';
import { awaitsParent, isCascaded, scopeOfInsert } from '../plan/scope';
import { Writer } from '../unit-of-work';
import type { Kind } from '../write-statement';
import { closeGaps, findMisplaced } from './close-gaps';
import { insertInOneStatement } from './inline-insert';
import { mayGetAnothersNumber } from './returned-rows';
import { prepareForDrafts } from './upsert';

export const INSERT: Kind = {
  scopeOf([row, values], statement) {
    const scope = scopeOfInsert(statement, row, values);
    if (row.call.unsent.size > 1) {
      row.series.scope.forEach((field, at) => {
        const value = scope[at];
        if (typeof value === 'string') row.call.parents.learn(field, row.entity, value);
      });
    }
    return scope;
  },

  prepare(write, statement, sent) {
    for (const [row] of sent) {
      write.changes.expectGeneratedKey(row);
      refuseWrongNumber(statement, row);
      const isLate =
        (statement.isPlain && countsLast(write, row)) ||
        (statement.isUpsert && isSaferLate(write, row));
      if (row.fresh && isLate) row.wait({});
    }
    if (statement.isUpsert) return prepareForDrafts(write, statement, sent).then(() => undefined);
    return insertInOneStatement(write, statement, sent);
  },

  async send(write, statement, sent) {
    const { step, rows, changes } = write;
    if (statement.isUpsert) await refuseTakenNumbers(write);
    for (const [row, values] of sent) stampDate(write, row, values);
    const needsKeys = rows.some((row) => row.stage.is === 'waiting' || mayBeMoved(write, row));
    if (needsKeys) await step.begin();
    const keysIn = needsKeys ? insertedKeys(statement) : undefined;

    for (const [row, values] of sent) {
      if (row.stage.is === 'waiting')
        standIn(write, statement, [row, values], keysIn !== undefined);
      if (!isLeftToDefault(statement, row)) row.writeTo(values);
      // With sql.js, TypeORM goes on to the caller's hooks as soon as the statement has run.
      if (statement.isDirect && (!row.placeholder || row.column.isPrimary)) changes.show(row);
    }
    const result = await statement.send(step.db.runner);

    const count = result.affected ?? (result.records?.length || statement.values.length);
    const mayBeAbsent = statement.isUpsert || count < statement.values.length;
    const keys = mayBeAbsent ? undefined : keysIn?.(result);
    const places = keys && new Map(statement.values.map((values, at) => [values, keys[at]]));
    for (const [row, values] of sent) {
      const key = places?.get(values);
      row.key = key?.includes(undefined) ? undefined : key;
      row.mayBeAbsent = mayBeAbsent;
    }
    return result;
  },

  confirm(write, statement, result) {
    const { rows, step } = write;
    const needsTable = rows.some((row) => row.mayBeAbsent || mayBeMoved(write, row));
    const waitsInVain = step.ownsTransaction && rows.some(({ stage }) => stage.is === 'waiting');
    return needsTable || waitsInVain
      ? askTable(write).then(() => conclude(write, statement, result))
      : conclude(write, statement, result);
  },
};

function refuseWrongNumber(statement: Statement, { series, stage, column, fresh }: Row): void {
  const isWanted = stage.is === 'waiting' ? stage.given === undefined : fresh !== undefined;
  if (isWanted && !statement.lists(column)) throw columnLeftOut(series.subject);
  if ((isWanted || stage.is === 'kept') && statement.isUpsert && statement.overwrites(column))
    throw upsertOverwrites(series.subject);
}

/**
 * On MySQL, a rollback to a savepoint leaves a lock on the end of the table. With `assign: 'commit'` its
 * holder has yet to ask for the counter, so an INSERT must not hold that while it waits.
 */
function countsLast({ step }: Write, { series }: Row): boolean {
  if (!series.waitsForCommit || step.isInCallers || step.db.dialect.flavor !== 'mysql')
    return false;
  return new TableSql(step.db, series).acceptsLateNumbers;
}

/**
 * On MySQL, only a locking read could see past an old snapshot whether a number is taken, and it would
 * lock other scopes' gaps. An UPDATE after the upsert has the unique index say so instead.
 */
function isSaferLate({ step }: Write, { series }: Row): boolean {
  if (!step.mayBeStale || !step.db.dialect.latestRows || !series.column.canChange) return false;
  const table = new TableSql(step.db, series);
  return (
    numberKeysOf(table).length > 0 && !table.shape?.hasChecks && table.shape?.triggers !== 'some'
  );
}

/** A conflict on the number itself would raise no error. */
async function refuseTakenNumbers({ step, freshRequests }: Write): Promise<void> {
  const held = await firstHeld(step.db, freshRequests, step.mayBeStale);
  if (held) throw upsertHitsAnother(held.series.subject, held.text);
}

/** A row that gets no number is inserted as the caller gave it. */
function isLeftToDefault(statement: Statement, { stage, column, entity }: Row): boolean {
  return statement.isDirect && stage.is === 'kept' && column.getEntityValue(entity) === undefined;
}

function stampDate(write: Write, row: Row, values: object): void {
  const { stage, series, entity } = row;
  const dateColumn = (stage.is === 'issued' ? stage.request.series : series).dateColumn;
  if (!dateColumn?.defaultsToNow || stage.is === 'kept') return;
  const moment = write.stampFor(row);
  if (!moment) return;
  write.changes.stamp(entity, dateColumn, moment);
  dateColumn.metadata.setEntityValue(values, dateColumn.toProperty(moment));
  if (stage.is === 'waiting') row.wait({ ...stage, stamp: dateColumn.read(values).toMillis() });
}

/** A waiting row holds NULL if its key will find it again, and otherwise a placeholder. */
function standIn(
  write: Write,
  statement: Statement,
  [row, values]: [CallRow, object],
  hasKey: boolean,
): void {
  const { series } = row;
  const stage = {
    ...(row.stage as Waiting),
    awaitsParent: !statement.isDirect && awaitsParent(row, values),
  };
  const canBeNull = hasKey && series.column.isNullable && !mayBeDropped(write, row);
  if (stage.given !== undefined || canBeNull) return row.wait(stage);
  // The step's commit would store the placeholder.
  if (stage.awaitsParent && !write.step.isInCallers)
    throw scopeUnknownOutsideTransaction(series.subject);
  row.wait({ ...stage, placeholder: write.placeholderFor(row) });
}

/** Among several rows, one that a trigger drops makes the keys of all uncertain. */
function mayBeDropped({ step, rows }: Write, { series }: Row): boolean {
  return rows.length > 1 && step.db.answers.shapes.get(series.metadata)?.triggers === 'some';
}

/** A trigger may store a row in another scope than the one that it was numbered in. */
function mayBeMoved({ step }: Write, { series, fresh }: Row): boolean {
  return (
    !!fresh &&
    series.scope.length > 0 &&
    step.db.answers.shapes.get(series.metadata)?.triggers === 'some'
  );
}

async function askTable(write: Write<CallRow>): Promise<void> {
  const { step, rows, call } = write;
  const misplaced = await findMisplaced(
    write,
    rows.filter((row) => !row.mayBeAbsent && mayBeMoved(write, row)),
  );
  if (misplaced.length > 0 || rows.some(({ mayBeAbsent, fresh }) => mayBeAbsent && fresh))
    await closeGaps(
      write,
      await Writer.of(call.session.runner).reservations.settle(step),
      misplaced,
    );
  const due = rows.filter(({ stage }) => stage.is === 'waiting' && !stage.awaitsParent);
  if (step.ownsTransaction && due.length > 0) await finish(write, due);
}

function conclude(write: Write<CallRow>, statement: Statement, result: QueryResult): undefined {
  const { rows, changes, unshown, call } = write;
  for (const row of rows) {
    if (row.stage.is !== 'kept') changes.expectMerge(row);
    if (row.placeholder && !row.column.isPrimary) changes.hide(row);
    // TypeORM puts a parent's key on a cascaded row only at the end of the call, and its number comes with that.
    else if (row.fresh && !row.column.isPrimary && isCascaded(row, row.fresh.scope))
      unshown.push(row);
    else changes.show(row);
    if (mayGetAnothersNumber(row, statement, result)) unshown.push(row);
  }
  Writer.of(call.session.runner).written(
    write,
    rows.filter(({ stage }) => stage.is === 'waiting'),
  );
  return undefined;
}
