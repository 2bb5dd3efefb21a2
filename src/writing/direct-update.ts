import type { QueryResult } from 'typeorm';
import { unseenMove } from '../errors/refused-writes';
import { numberCleared } from '../errors/write-errors';
import { giveBackUnstored, returnUnstored } from '../issuing/counters/release';
import { issue } from '../issuing/issue';
import { UNSETTLED } from '../series/columns/scope-field';
import { introspect } from '../series/introspect';
import { NO_OVERLAY } from '../series/overlay';
import type { TableSeries } from '../series/series';
import { TableSql } from '../series/table/table-sql';
import type { ScopeTexts } from '../store/keys';
import { isBlank } from '../support/spelling';
import type { Statement } from '../typeorm/statement';
import { setsAnything, without } from '../typeorm/update-values';
import { Call, restartToLoadRules } from './model/call';
import { checkSupplied, givenNumber } from './plan/decide';
import { UnitOfWork } from './unit-of-work';

/** An UPDATE that holds no entity of a `save()`: the caller's own `update()`, or a parent's by key. */
export async function updateByValues(statement: Statement): Promise<QueryResult> {
  const work = UnitOfWork.existing(statement.runner);
  const [values = {}] = statement.values;
  if (work && statement.isByKeyAlone) refuseUnseenMove(work, statement, values);
  if (!work || !statement.isDirect || !work.directUpdates?.has(values))
    return statement.send(statement.runner);

  const { session } = work;
  const supplied: [TableSeries, string][] = [];
  for (const series of session.runtime.catalog.seriesOf(statement.metadata)) {
    const held: unknown = series.column.metadata.getEntityValue(values);
    if (held !== undefined && series.declaration.supplied === 'replace')
      ignoreNumber(statement, series);
    const given = typeof held === 'function' ? undefined : givenNumber(session, series, values);
    checkSupplied(series, given);
    if (given !== undefined) {
      supplied.push([series, given]);
      session.transaction.noteUpdateTo(series.columnPath, given);
      session.runtime.seenNumbers.forgetIfChanged(values, series.column);
    }
    const clears = held !== undefined && typeof held !== 'function' && given === undefined;
    if (clears && series.declaration.supplied === 'reject') await refuseClearing(statement, series);
    // The caller moves numbers out of the way, as before a reordering, and may mean to set them again.
    if (held !== undefined && given === undefined && series.declaration.supplied === 'keep')
      session.runtime.seenNumbers.forget(series.column);
  }
  return supplied.length > 0
    ? noteSupplied(work, statement, values, supplied)
    : statement.send(statement.runner);
}

function refuseUnseenMove(work: UnitOfWork, { metadata }: Statement, values: object): void {
  for (const series of work.movedByParent.filter((one) => one.metadata === metadata)) {
    // A row that is taken out of its parent keeps its number, outside every parent's run.
    if (series.scope.every((field) => (field.read(values) ?? null) === null)) continue;
    work.movedByParent = [];
    throw unseenMove(series.subject);
  }
}

/** A draft's values may say that it has no number, but nobody may take a number away. */
async function refuseClearing(statement: Statement, series: TableSeries): Promise<void> {
  if (statement.hasTableExpressions) throw numberCleared(series.subject, undefined);
  const { placeholders, db } = UnitOfWork.of(statement.runner).session;
  for (const value of await statement.readValuesBefore(series.column.quotedName)) {
    const text = value === null ? '' : String(value);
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

/** An UPDATE needs something to set, so a number that stands alone is set to itself. */
function ignoreNumber(statement: Statement, { column, metadata }: TableSeries): void {
  const values = without(statement.values[0] as object, column.metadata);
  if (!setsAnything(metadata, values)) statement.setBySql(column.metadata, column.quotedName);
  statement.replaceValues(values);
}

/** `update()` shows no row. A number that it sets is noted if its values also give the run. */
function noteSupplied(
  { session }: UnitOfWork,
  statement: Statement,
  values: object,
  supplied: [TableSeries, string][],
) {
  const call = new Call(session);
  const { subject } = supplied[0]?.[0] as TableSeries;
  return session.runTask({ subject, ownsRunner: statement.ownsRunner }, async (task) => {
    await introspect(
      task,
      supplied.map(([series]) => series),
    );
    const view = { entity: values, overlay: NO_OVERLAY };
    const requests = supplied.flatMap(([series, text]) => {
      const read = series.scope.map((field) => field.read(values));
      const scope =
        read.includes(undefined) || read.includes(UNSETTLED) ? undefined : (read as ScopeTexts);
      if (!scope && series.declaration.perScope) return [];
      if (scope) restartToLoadRules(call.rules, [{ series, scope }]);
      const ruled = scope ? call.rules.of(series, scope) : series;
      const hasPeriod = call.requests.read(ruled, view, text).period !== undefined;
      return hasPeriod && scope ? call.requests.supplied(ruled, view, scope, text) : [];
    });
    const allocations = await issue(task, requests);
    const result = await statement.send(task.db.runner).catch(async (error: unknown) => {
      if (task.inCallerTransaction) await returnUnstored(task, allocations, error);
      throw error;
    });
    if (result.affected === 0)
      for (const allocation of allocations.toReversed())
        await giveBackUnstored(task.db, allocation);
    return result;
  });
}
