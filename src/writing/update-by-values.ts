import type { QueryResult } from 'typeorm';
import { unseenMove } from '../errors/refused-writes';
import { issue } from '../issuing/issue';
import { returnUnstored } from '../issuing/receipts';
import { UNSETTLED } from '../series/scope-field';
import type { TableSeries } from '../series/series';
import { survey } from '../series/survey';
import { NO_FILLS } from '../series/view';
import type { ScopeTexts } from '../store/keys';
import { without, type Statement } from '../typeorm/statement';
import { Call, pauseForRules } from './call';
import { checkSupplied, givenNumber } from './decide';
import { Writer } from './writer';

/** An UPDATE that holds no entity of a `save()`: the caller's own `update()`, or a parent's by key. */
export function updateByValues(statement: Statement): Promise<QueryResult> {
  const writer = Writer.existing(statement.runner);
  const [values = {}] = statement.values;
  if (writer && statement.isByKeyAlone) refuseUnseenMove(writer, statement, values);
  if (!writer || !statement.isDirect || !writer.heard?.has(values))
    return statement.send(statement.runner);

  const { session } = writer;
  const supplied: [TableSeries, string][] = [];
  for (const series of session.runtime.catalog.seriesOf(statement.metadata)) {
    const held: unknown = series.column.metadata.getEntityValue(values);
    if (held !== undefined && series.declaration.supplied === 'replace')
      ignoreNumber(statement, series);
    const given = typeof held === 'function' ? undefined : givenNumber(session, series, values);
    checkSupplied(series, given);
    if (given !== undefined) supplied.push([series, given]);
  }
  return supplied.length > 0
    ? noteSupplied(writer, statement, values, supplied)
    : statement.send(statement.runner);
}

function refuseUnseenMove(writer: Writer, { metadata }: Statement, values: object): void {
  for (const series of writer.unseen.filter((one) => one.metadata === metadata)) {
    // A row that is taken out of its parent keeps its number, outside every parent's run.
    if (series.scope.every((field) => (field.read(values) ?? null) === null)) continue;
    writer.unseen = [];
    throw unseenMove(series.subject);
  }
}

/** An UPDATE needs something to set, so a number that stands alone is set to itself. */
function ignoreNumber(statement: Statement, { column, metadata }: TableSeries): void {
  const values = without(statement.values[0] as object, column.metadata);
  if (metadata.columns.every((one) => one.getEntityValue(values) === undefined))
    column.metadata.setEntityValue(values, () => column.quotedName);
  statement.replaceValues(values);
}

/** `update()` shows no row. A number that it sets is noted if its values also give the run. */
function noteSupplied(
  { session }: Writer,
  statement: Statement,
  values: object,
  supplied: [TableSeries, string][],
) {
  const call = new Call(session);
  const { subject } = supplied[0]?.[0] as TableSeries;
  return session.step({ subject, ownsRunner: statement.ownsRunner }, async (step) => {
    await survey(
      step,
      supplied.map(([series]) => series),
    );
    const view = { entity: values, fills: NO_FILLS };
    const requests = supplied.flatMap(([series, text]) => {
      const read = series.scope.map((field) => field.read(values));
      const scope =
        read.includes(undefined) || read.includes(UNSETTLED) ? undefined : (read as ScopeTexts);
      if (!scope && series.declaration.perScope) return [];
      if (scope) pauseForRules(call.rules, [{ series, scope }]);
      const ruled = scope ? call.rules.of(series, scope) : series;
      const hasPeriod = call.requests.read(ruled, view, text).period !== undefined;
      return hasPeriod && scope ? call.requests.supplied(ruled, view, scope, text) : [];
    });
    const receipts = await issue(step, requests);
    return statement.send(step.db.runner).catch(async (error: unknown) => {
      if (step.isInCallers) await returnUnstored(step, receipts, error);
      throw error;
    });
  });
}
