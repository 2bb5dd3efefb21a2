import type { QueryResult } from 'typeorm';
import {
  columnLeftOut,
  scopeUnknownOutsideTransaction,
  upsertOverwrites,
  upsertPartsValue,
} from '../../errors/refused-writes';
import type { TableSeries } from '../../series/series';
import { TableSql } from '../../series/table/table-sql';
import type { Task } from '../../session/task';
import { zip } from '../../support/collections';
import { insertedKeys, type KeyReader } from '../../typeorm/inserted-keys';
import type { Statement } from '../../typeorm/statement';
import type { Cell } from '../model/cell';
import type { CarriedCell, StatementChanges } from '../model/statement-changes';
import { getsParentLater, isCascaded } from '../plan/scope';
import { closeGaps, findMisplaced } from './close-gaps';
import { insertInline } from './inline-insert';
import { mayGetAnothersNumber } from './returned-rows';
import { sendWrite } from './send-write';
import { stampDate } from './stamp-date';
import { adjustUpsert, refuseTakenNumbers } from './upsert';
import type { Verb } from './verb';

// An INSERT can do less than it was asked without an error: an upsert leaves rows out, and a
// trigger may drop a row or move it to another scope. TypeORM's keys for the new rows are not
// always right either. So this verb notes what is certain of each row, and asks the table about the
// rest.

export const INSERT: Verb = {
  adjustPlan,
  sendInline: insertInline,
  send,
  isInDoubt,
  verify,
  updateEntities,
};

async function adjustPlan(changes: StatementChanges): Promise<void> {
  const { task, statement } = changes;
  for (const cell of changes.cells) {
    changes.edits.expectGeneratedKey(cell);
    refuseUnwritable(statement, cell);
    const { valueColumn, subject } = cell.series;
    if (valueColumn && !statement.tieColumns(cell.column, valueColumn.metadata))
      throw upsertPartsValue(subject);
    if (cell.wanted && statement.isPlain && mustInsertFirst(task, cell.series)) cell.wait();
  }
  if (statement.isUpsert) await adjustUpsert(changes);
}

function refuseUnwritable(statement: Statement, { series, stage, column, wanted }: Cell): void {
  const needsNumber = stage.is === 'waiting' ? stage.given === undefined : wanted !== undefined;
  if (needsNumber && !statement.lists(column)) throw columnLeftOut(series.subject);
  if ((needsNumber || stage.is === 'kept') && statement.isUpsert && statement.overwrites(column))
    throw upsertOverwrites(series.subject);
}

/**
 * On MySQL, a transaction that has rolled back to a savepoint keeps a lock on the end of the table.
 * With `assign: 'commit'` it asks for the counter only later. An INSERT that held the counter while
 * it waited for that lock would deadlock with it.
 */
function mustInsertFirst({ db, inCallerTransaction }: Task, series: TableSeries): boolean {
  if (!series.waitsForCommit || inCallerTransaction || db.dialect.flavor !== 'mysql') return false;
  return new TableSql(db, series).acceptsLateNumbers;
}

async function send(changes: StatementChanges): Promise<QueryResult> {
  const { task, statement, cells, carried } = changes;
  if (statement.isUpsert) await refuseTakenNumbers(changes);
  for (const one of carried) if (one.cell.stage.is !== 'kept') stampDate(changes, one);
  // Such rows need further statements, which must be in one transaction with the INSERT.
  const needsKeys = cells.some((cell) => cell.waiting || mayBeMoved(task, cell));
  if (needsKeys) await task.begin();
  const readKeys = needsKeys ? insertedKeys(statement) : undefined;

  for (const one of carried) fillIn(changes, one, readKeys !== undefined);
  const result = await sendWrite(changes);
  noteKeys(changes, result, readKeys);
  return result;
}

function fillIn(changes: StatementChanges, carried: CarriedCell, hasKey: boolean): void {
  const { statement, edits } = changes;
  const { cell, values } = carried;
  if (cell.waiting) prepareToWait(changes, carried, hasKey);
  changes.fillWaitingValue(cell);
  if (!isLeftToDefault(statement, cell)) cell.writeTo(values);
  cell.writeValueTo(values);
  // With sql.js, TypeORM goes on to the caller's hooks as soon as the statement has run.
  if (statement.isDirect && !hidesPlaceholder(cell)) edits.setOnEntity(cell);
}

/** A row that gets no number is inserted as the caller gave it. */
function isLeftToDefault(statement: Statement, { stage, column, entity }: Cell): boolean {
  return statement.isDirect && stage.is === 'kept' && column.getEntityValue(entity) === undefined;
}

/** An entity shows its placeholder only if that is part of its key, by which TypeORM finds the row. */
const hidesPlaceholder = ({ placeholder, column }: Cell) => !!placeholder && !column.isPrimary;

/**
 * A waiting cell's row holds NULL if its column allows that and its key is certain. Otherwise it
 * holds a placeholder, by which it can be found.
 */
function prepareToWait(changes: StatementChanges, carried: CarriedCell, hasKey: boolean): void {
  const { task, statement, cells } = changes;
  const { cell } = carried;
  const { series } = cell;
  const awaitsParent = !statement.isDirect && getsParentLater(carried);
  cell.wait({ awaitsParent });
  // Among several rows, one that a trigger drops makes the keys of all uncertain.
  const isKeyCertain = hasKey && !(cells.length > 1 && hasBeforeTriggers(task, series));
  if (cell.waiting?.given !== undefined || (isKeyCertain && series.column.isNullable)) return;

  // The task's own COMMIT would store the placeholder for good.
  if (awaitsParent && !task.inCallerTransaction)
    throw scopeUnknownOutsideTransaction(series.subject);
  cell.wait({ placeholder: changes.takePlaceholder(series.column) });
}

/** Notes on each cell whether its row may have been left out, and otherwise its key if that is needed. */
function noteKeys(
  { statement, carried }: StatementChanges,
  result: QueryResult,
  readKeys: KeyReader | undefined,
): void {
  const rowsSent = statement.values.length;
  const rowsStored = result.affected ?? (result.records?.length || rowsSent);
  const mayBeAbsent = statement.isUpsert || rowsStored < rowsSent;
  const keys =
    !mayBeAbsent && readKeys ? new Map(zip(statement.values, readKeys(result))) : undefined;
  for (const { cell, values } of carried) {
    const key = keys?.get(values);
    cell.key = key?.includes(undefined) ? undefined : key;
    cell.mayBeAbsent = mayBeAbsent;
  }
}

function hasBeforeTriggers({ db }: Task, { metadata }: TableSeries): boolean {
  return db.schema.shapes.get(metadata)?.triggers === 'before';
}

/** A trigger may store a row in another scope than the one that it was numbered in. */
function mayBeMoved(task: Task, { series, wanted }: Cell): boolean {
  return !!wanted && series.scope.length > 0 && hasBeforeTriggers(task, series);
}

function isInDoubt({ task, cells }: StatementChanges): boolean {
  return cells.some((cell) => (cell.wanted && cell.mayBeAbsent) || mayBeMoved(task, cell));
}

async function verify(changes: StatementChanges): Promise<void> {
  const { task, cells } = changes;
  const present = cells.filter((cell) => !cell.mayBeAbsent && mayBeMoved(task, cell));
  const misplaced = await findMisplaced(task.db, present);
  if (misplaced.length > 0 || cells.some(({ mayBeAbsent, wanted }) => mayBeAbsent && wanted))
    await closeGaps(changes, misplaced);
}

function updateEntities(
  { cells, edits, setAfterHook, statement }: StatementChanges,
  result: QueryResult,
): void {
  for (const cell of cells) {
    const { wanted, column } = cell;
    // TypeORM puts a parent's key on a cascaded row only at the end of the call. Its number comes
    // with that.
    const showsScopeLater = wanted && !column.isPrimary && isCascaded(cell, wanted.scope);
    if (cell.stage.is !== 'kept') edits.expectMerge(cell);
    if (hidesPlaceholder(cell)) edits.clearOnEntity(cell);
    else if (showsScopeLater) setAfterHook.push(cell);
    else edits.setOnEntity(cell);
    if (mayGetAnothersNumber(cell, statement, result)) setAfterHook.push(cell);
  }
}
