import { objectTwice } from '../errors/refused-writes';
import { issue } from '../issuing/issue';
import type { Request } from '../issuing/request';
import { inIsoSpelling } from '../series/document-date';
import { UNSETTLED } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { isSurveyed, survey } from '../series/survey';
import { NO_FILLS, fillsFor } from '../series/view';
import { addOnce, groupBy } from '../support/collections';
import type { Hook } from '../typeorm/calls';
import { Call } from './call';
import type { CallWrite } from './call-write';
import { checkSupplied, givenNumber } from './decide';
import { planInsert } from './plan-insert';
import { planUpdates, type Update } from './plan-update';
import { Row, openRequests } from './row';

/** Does all that can be done before TypeORM writes, and leaves the numbers on the entities. */
export async function plan(write: CallWrite, hooks: readonly Hook[]): Promise<void> {
  const { db, runtime } = write.session;
  const call = new Call(runtime.dataSource, hooks);
  const { updates, valueSets } = readHooks(write, hooks);
  for (const series of valueSets.length > 0
    ? [...write.series, ...valueSets.map(([one]) => one)]
    : write.series) {
    if (isSurveyed(db, series)) continue;
    call.pin(write.rows);
    await survey(db, series);
  }

  /** Generators in which a row waits, so that later rows must wait behind it. */
  const delayed: string[] = [];
  for (const row of write.rows) {
    respellDates(write, row);
    const planned = row.origin === 'insert' ? planInsert(write, call, row, delayed) : undefined;
    if (planned) await planned;
  }
  if (updates.length > 0) {
    for (const [series, some] of groupBy(updates, ({ row }) => row.series))
      await planUpdates(write, call, series, some);
  }
  const requests = openRequests(write.rows);
  for (const [series, values] of valueSets) await planValues(write, series, values, requests);

  write.receipts = await issue(write.session, requests);
  for (const row of write.rows) {
    if (row.series.dateColumn?.defaultsToNow || row.series.declaration.perScope) stamp(write, row);
    write.changes.show(row);
  }
}

/** Makes a row of each numbered property of each entity. `valueSets` are what `update()` sets. */
function readHooks(write: CallWrite, hooks: readonly Hook[]) {
  const { catalog } = write.session.runtime;
  const updates: Update[] = [];
  const valueSets: [TableSeries, object][] = [];
  const inserted = hooks.length > 1 ? new Set<object>() : undefined;

  for (const hook of hooks) {
    const { isInsert, entity, snapshot } = hook;
    const allSeries = catalog.seriesOf(hook.metadata);
    if (
      isInsert &&
      entity &&
      allSeries[0] &&
      inserted &&
      inserted.size === inserted.add(entity).size
    )
      throw objectTwice(allSeries[0].subject);
    for (const series of allSeries) {
      if (!entity) {
        if (parentCanSetScope(series)) addOnce(write.unseen, series);
      } else if (isInsert || snapshot) {
        const row = new Row(
          series,
          entity,
          fillsFor(series, entity, snapshot),
          isInsert ? 'insert' : 'update',
        );
        write.add(row);
        if (snapshot) updates.push({ row, hook, snapshot });
      } else if (series.column.metadata.getEntityValue(entity) !== undefined)
        valueSets.push([series, entity]);
    }
  }
  return { updates, valueSets };
}

/** Engines and drivers differ on a date such as `5 Mar 2026`, but agree on ISO 8601. */
function respellDates({ changes }: CallWrite, { series, entity }: Row): void {
  for (const { column, kind } of series.temporalColumns) {
    const iso = column.transformer ? undefined : inIsoSpelling(column.getEntityValue(entity), kind);
    if (iso !== undefined) changes.set(entity, column, iso);
  }
}

function stamp(write: CallWrite, row: Row): void {
  const { stage, origin } = row;
  if (stage.is === 'issued' && (origin === 'insert' || row.fresh)) write.stampDate(row);
  if (stage.is === 'waiting' && (origin === 'insert' || !stage.expected))
    row.wait({ ...stage, stamp: write.stampDate(row) });
}

/** `update()` shows no row. A number that it sets is noted if its values also give the run. */
async function planValues(
  write: CallWrite,
  series: TableSeries,
  values: object,
  supplied: Request[],
) {
  const { metadata, quotedName } = series.column;
  if (series.declaration.supplied === 'replace') {
    // An UPDATE needs something to set, so a number that stands alone is set to itself.
    const isAlone = series.metadata.columns.every(
      (one) => one === metadata || one.getEntityValue(values) === undefined,
    );
    return metadata.setEntityValue(values, isAlone ? () => quotedName : undefined);
  }
  if (typeof metadata.getEntityValue(values) === 'function') return;
  const given = givenNumber(write, series, values);
  if (given === undefined) return;
  checkSupplied(series, given);

  const read = series.scope.map((field) => field.read(values));
  const scope =
    read.includes(undefined) || read.includes(UNSETTLED) ? undefined : (read as (string | null)[]);
  if (!scope && series.declaration.perScope) return;
  const ruled = scope ? await write.ruled(series, scope) : series;
  const view = { entity: values, fills: NO_FILLS };
  if (write.requests.read(ruled, view, given).period !== undefined && scope)
    supplied.push(write.requests.supplied(ruled, view, scope, given));
}
