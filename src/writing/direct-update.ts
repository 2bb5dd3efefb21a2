import type { QueryResult } from 'typeorm';
import { unseenMove } from '../errors/refused-writes';
import { numberCleared } from '../errors/write-errors';
import { releaseAfterFailure, releaseUnstored } from '../issuing/counters/release';
import { issue } from '../issuing/issue';
import type { Request } from '../issuing/model/request';
import { introspect } from '../series/introspect';
import { NO_OVERLAY } from '../series/overlay';
import type { TableSeries } from '../series/series';
import { TableSql } from '../series/table/table-sql';
import type { Session } from '../session/session';
import { isNonEmpty, type NonEmpty } from '../support/collections';
import { isBlank } from '../support/spelling';
import type { Statement } from '../typeorm/statement';
import { setsAnything, without } from '../typeorm/update-values';
import { clearValue, setValue } from './direct-value';
import { Call } from './model/call';
import { restartToLoadRules } from './model/load-rules';
import { givenNumber, refuseIfSupplied } from './plan/decide';
import { isComplete } from './plan/scope';
import { UnitOfWork } from './unit-of-work';

// Some UPDATEs carry no entity of a `save()`: the caller's own `update()`, and a parent's change of
// its children by key. They show no row, so the library numbers nothing in them. But they could set
// a number that a counter then issues again, take a number away, or move a row to another scope
// unseen. This file applies the `supplied` option to their values, and refuses what it cannot
// follow.

interface SuppliedNumber {
  series: TableSeries;
  text: string;
}

export async function writeDirectUpdate(statement: Statement): Promise<QueryResult> {
  const work = UnitOfWork.existing(statement.runner);
  const [values = {}] = statement.values;
  if (work && statement.isByKeyAlone) refuseMoveByParent(work, statement, values);
  if (!work || !statement.isDirect || !work.isDirectUpdate(values))
    return statement.send(statement.runner);

  const { session } = work;
  const call = new Call(session);
  const supplied: SuppliedNumber[] = [];
  for (const series of session.runtime.catalog.seriesOf(statement.metadata)) {
    const value: unknown = series.column.metadata.getEntityValue(values);
    if (value === undefined) continue;
    if (series.declaration.supplied === 'replace') {
      ignoreNumber(statement, series);
      continue;
    }
    const isSql = typeof value === 'function';
    const text = isSql ? undefined : givenNumber(call, series, values);
    refuseIfSupplied(call, series, text);
    if (series.declaration.supplied === 'keep') noteChange(session, series, values, text);
    else if (!isSql) await refuseClearing(session, statement, series);
    if (text !== undefined) supplied.push({ series, text });
    else clearValue(session, statement, series, isSql);
  }
  return isNonEmpty(supplied)
    ? sendWithSupplied(call, statement, values, supplied)
    : statement.send(statement.runner);
}

function refuseMoveByParent(work: UnitOfWork, { metadata }: Statement, values: object): void {
  for (const series of work.seriesMovedByParent(metadata)) {
    // A row that is taken out of its parent keeps its number, outside every parent's run.
    if (series.scope.every((field) => (field.read(values) ?? null) === null)) continue;
    work.endMoveByParent();
    throw unseenMove(series.subject);
  }
}

/** An UPDATE needs something to set, so a number that stands alone is set to itself. */
function ignoreNumber(statement: Statement, { column, valueColumn, metadata }: TableSeries): void {
  const [given = {}] = statement.values;
  const values = [column, valueColumn].reduce(
    (rest, one) => (one ? without(rest, one.metadata) : rest),
    given,
  );
  if (!setsAnything(metadata, values)) statement.setBySql(column.metadata, column.quotedName);
  statement.replaceValues(values);
}

/** The caller may be moving numbers out of the way, and mean to save them again. See `chosen-number.ts`. */
function noteChange(
  { runtime, transaction }: Session,
  series: TableSeries,
  values: object,
  text: string | undefined,
): void {
  if (text === undefined) return runtime.seenNumbers.forget(series.column);
  transaction.noteUpdateTo(series.columnPath, text);
  runtime.seenNumbers.forgetIfChanged(values, series.column);
}

/** Under `supplied: 'reject'`, a draft's values may say that it has no number, but nobody may take a number away. */
async function refuseClearing(
  { placeholders, db }: Session,
  statement: Statement,
  series: TableSeries,
): Promise<void> {
  if (statement.hasTableExpressions) throw numberCleared(series.subject, undefined);
  const selection = `${series.column.quotedName} AS numbering_value`;
  for (const row of await statement.readRowsBefore(statement.runner, selection)) {
    const text = String((row.numbering_value as string | number | null) ?? '');
    if (!isBlank(text) && !placeholders.has(series, text))
      throw numberCleared(series.subject, text);
  }
  // Another transaction may number one of these rows before the UPDATE reaches it.
  clearOnlyBlanks(statement, new TableSql(db, series));
}

function clearOnlyBlanks(statement: Statement, table: TableSql): void {
  const { metadata: column, quotedName } = table.series.column;
  const [given = {}] = statement.values;
  const bind = (value: unknown) => statement.bind(value);
  const isUnnumbered = table.lacksNumber()(bind);
  const blank = bind(column.getEntityValue(given, true) ?? null);
  statement.setBySql(column, `CASE WHEN ${isUnnumbered} THEN ${blank} ELSE ${quotedName} END`);
}

/** Raises the counters to the supplied numbers, and lowers them again if the UPDATE stores nothing. */
function sendWithSupplied(
  call: Call,
  statement: Statement,
  values: object,
  supplied: NonEmpty<SuppliedNumber>,
): Promise<QueryResult> {
  const options = { subject: supplied[0].series.subject, ownsRunner: statement.ownsRunner };
  return call.session.runTask(options, async (task) => {
    await introspect(
      task,
      supplied.map(({ series }) => series),
    );
    for (const number of supplied) await setValue(task, call.rules, statement, number);
    const requests = supplied.flatMap((number) => requestForSupplied(call, values, number) ?? []);
    const allocations = await issue(task, requests);
    let result: QueryResult;
    try {
      result = await statement.send(task.db.runner);
    } catch (error) {
      await releaseAfterFailure(task, allocations, error);
      throw error;
    }
    if (result.affected === 0) await releaseUnstored(task.db, allocations);
    return result;
  });
}

/** A counter can learn of the number only if the UPDATE's values also give its scope and its period. */
function requestForSupplied(
  { rules, requests }: Call,
  values: object,
  { series, text }: SuppliedNumber,
): Request | undefined {
  const view = { entity: values, overlay: NO_OVERLAY };
  const scope = series.scope.map((field) => field.read(values));
  if (!isComplete(scope)) {
    // Reading the number still refuses one beyond the maximum.
    if (!series.declaration.perScope) requests.read(series, view, text);
    return undefined;
  }
  restartToLoadRules(rules, [{ series, scope }]);
  const ruled = rules.of(series, scope);
  const { period } = requests.read(ruled, view, text);
  return period === undefined ? undefined : requests.supplied(ruled, view, scope, text);
}
