import { objectTwice } from '../errors/refused-writes';
import type { Request } from '../issuing/request';
import { inIsoSpelling } from '../series/document-date';
import { UNSETTLED } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { isSurveyed, survey } from '../series/survey';
import { NO_FILLS, fillsFor } from '../series/view';
import { addOnce, groupBy } from '../support/collections';
import { andThen, inOrder, type Eventually } from '../support/eventually';
import type { Hook } from '../typeorm/calls';
import { Call } from './call';
import type { CallWrite } from './call-write';
import { checkSupplied, givenNumber } from './decide';
import { planInsert } from './plan-insert';
import { planUpdates, type Update } from './plan-update';
import { Row, openRequests } from './row';

/** What a call writes besides new rows. */
interface Others {
  updates: Update[];
  /** What `update()` sets. */
  valueSets: [TableSeries, object][];
}

/** Gives each row its stage, and returns the requests that are to be issued before TypeORM writes. */
export function plan(write: CallWrite, hooks: readonly Hook[]): Eventually<Request[]> {
  const { db, runtime } = write.session;
  const call = new Call(runtime.dataSource, hooks);
  const others = readHooks(write, hooks);
  const hasOthers = others.updates.length + others.valueSets.length > 0;
  if (hasOthers || !write.series.every((series) => isSurveyed(db, series)))
    return planAll(write, call, others);
  return andThen(planInserts(write, call), () => openRequests(write.rows));
}

/** The long way, for a call that needs to ask the database first. */
async function planAll(
  write: CallWrite,
  call: Call,
  { updates, valueSets }: Others,
): Promise<Request[]> {
  const { db } = write.session;
  for (const series of [...write.series, ...valueSets.map(([one]) => one)]) {
    if (isSurveyed(db, series)) continue;
    call.pin(write.rows);
    await survey(db, series);
  }
  const inserted = planInserts(write, call);
  if (inserted) await inserted;
  for (const [series, some] of groupBy(updates, ({ row }) => row.series))
    await planUpdates(write, call, series, some);
  const requests = openRequests(write.rows);
  for (const [series, values] of valueSets) await planValues(write, series, values, requests);
  return requests;
}

function planInserts(write: CallWrite, call: Call): Eventually<void> {
  const delayed: string[] = [];
  return inOrder(write.rows, (row) => {
    respellDates(write, row);
    if (row.origin === 'insert') return planInsert(write, call, row, delayed);
  });
}

/** Sets the numbers, and the dates that go with them, on the entities. */
export function show(write: CallWrite): void {
  for (const row of write.rows) {
    if (row.series.dateColumn?.defaultsToNow || row.series.declaration.perScope) stamp(write, row);
    write.changes.show(row);
  }
}

/** Makes a row of each numbered property of each entity. */
function readHooks(write: CallWrite, hooks: readonly Hook[]): Others {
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
