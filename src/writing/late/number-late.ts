import { parentUnnumbered, upsertHitsAnother } from '../../errors/refused-writes';
import type { Moment } from '../../format/dates/calendar';
import { returnUnstored } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import { isSkipped, mustFollowClock } from '../../issuing/model/request';
import { markCountersUnverified, markUnverifiedIfCommitFails } from '../../issuing/recovery';
import { findUniqueConflict } from '../../issuing/stored/unique-conflict';
import { scopeNotStorable } from '../../series/columns/scope-field';
import { markTablesStale } from '../../series/introspect';
import { needsMoment, type TableSeries } from '../../series/series';
import { NumberedTable, idOfRow, type StoredRow } from '../../series/table/numbered-table';
import { isSameText, writeNumbers, type NumberChange } from '../../series/table/write-numbers';
import { groupBy } from '../../support/collections';
import { restartToLoadRules } from '../model/call';
import { openRequests, type Cell, type Waiting } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import { decide } from '../plan/decide';
import { updateInOneStatement } from '../statements/inline-insert';
import { rereadGenerated } from '../statements/returned-rows';
import { withoutTwins } from './aliases';
import { viewAsStored } from './load-parents';
import { locate, type Located } from './locate';

/**
 * The one way in which a row that is already in its table gets its number: read the stored row, take
 * the number, write it, and confirm it. A row that is still waiting afterwards is left to the commit.
 * With `isLate`, time has passed since the rows were written, so they may have been changed or deleted.
 */
export async function numberLate(
  changes: ChangeSet,
  cells: readonly Cell[],
  { isLate = false } = {},
): Promise<void> {
  const isUpsert = cells.some(({ mayBeAbsent }) => mayBeAbsent);
  const [distinct, twins] = withoutTwins(await locate(changes, cells, isLate), isLate);
  restartToLoadRules(
    changes.call.rules,
    distinct.flatMap(([{ series }, { scope, oddScope }]) =>
      oddScope || changes.defers(series) ? [] : { series, scope },
    ),
  );
  // A row that prints its parent's number goes after that parent.
  for (let waiting = distinct; waiting.length > 0;) {
    const lacks = await viewAsStored(changes.task, waiting, isLate);
    const prints = ([cell]: Located) =>
      lacks.get(cell) === 'printed' && !isSkipped(cell.series, cell);
    let ready = waiting.filter(([cell]) => !lacks.has(cell));
    if (ready.length === 0) ready = waiting.filter((one) => !prints(one));
    if (ready.length === 0) return leaveToCommit(changes, waiting);
    await number(changes, ready, isUpsert);
    const done = new Set(ready);
    waiting = waiting.filter((one) => !done.has(one));
  }
  for (const [twin, first] of twins) {
    if (first.stage.is === 'waiting') continue;
    twin.keep(first.text);
    changes.edits.setOnEntity(twin);
  }
}

function leaveToCommit(changes: ChangeSet, located: Located[]): void {
  for (const [cell, stored] of located) {
    if (!changes.canDefer) throw parentUnnumbered(cell.series.subject);
    cell.wait({ ...cell.stage, awaitsParent: false, stale: stored.text });
  }
}

async function number(changes: ChangeSet, located: Located[], isUpsert: boolean): Promise<void> {
  const stamped = new Set<Cell>();
  for (const [cell, stored] of located) decideFromStored(changes, cell, stored, stamped);
  const settled = located.filter(([{ stage }]) => stage.is !== 'waiting');
  const cells = settled.map(([cell]) => cell);
  const requests = cells.flatMap(({ fresh }) => fresh ?? []);
  try {
    if (stamped.size > 0 || !(await updateInOneStatement(changes, settled)))
      await writeAll(changes, settled, stamped);
  } catch (error) {
    markCountersUnverified(changes.task, requests, error);
    markTablesStale(changes.task.db, cells, error);
    const printed = requests.filter(({ text }) => isUpsert && text !== undefined);
    const held = await findUniqueConflict(changes.task.db, printed, true).catch(() => undefined);
    throw held ? upsertHitsAnother(held.series.subject, held.text) : error;
  }
  markUnverifiedIfCommitFails(changes.task, requests);
  await rereadGenerated(
    changes,
    settled.filter(([{ fresh }]) => fresh),
  );
  for (const cell of cells) {
    changes.edits.setOnEntity(cell);
    const { series, layout } = cell.fresh ?? {};
    if (stamped.has(cell) && series?.dateColumn && layout?.moment)
      changes.edits.stamp(cell.entity, series.dateColumn, layout.moment);
  }
}

async function writeAll(
  { task }: ChangeSet,
  settled: Located[],
  stamped: Set<Cell>,
): Promise<void> {
  const allocations = await issue(task, openRequests(settled.map(([cell]) => cell)));
  try {
    for (const [series, some] of groupBy(settled, ([cell]) => cell.series)) {
      const changes = some.flatMap(([cell, stored]) => changeOf(cell, stored, stamped.has(cell)));
      await writeNumbers(new NumberedTable(task.db, series), changes);
    }
  } catch (error) {
    // The caller of assign() may catch this and go on.
    await returnUnstored(task, allocations, error);
    throw error;
  }
}

function changeOf(cell: Cell, { key, text: from }: StoredRow, isStamped: boolean): NumberChange[] {
  if (isSameText(from, cell.text)) return [];
  const { series, layout } = cell.fresh ?? {};
  const date =
    isStamped && layout?.moment ? series?.dateColumn?.toStored(layout.moment) : undefined;
  return [{ key, from, to: cell.text, date }];
}

function decideFromStored(
  changes: ChangeSet,
  cell: Cell,
  stored: StoredRow,
  stamped: Set<Cell>,
): void {
  const { series } = cell;
  const stage = cell.stage as Waiting;
  const { given, placeholder, stale, stamp } = stage;
  const { scope, oddScope, text } = stored;
  if (oddScope) throw scopeNotStorable(series.subject, oddScope.name, oddScope.value);
  // Noting a supplied number would lock its counter, so that waits for the commit too.
  if (cell.key && changes.defers(series)) return cell.wait({ ...stage, awaitsParent: false });

  const isNumber =
    text !== undefined && text !== placeholder && !changes.task.placeholders.has(series, text);
  const held = isNumber && text !== stale ? text : undefined;
  decide(changes, cell, {
    stored: held,
    given: given === undefined ? undefined : held,
    scope,
    hasMoved: false,
    mustWait: false,
    date(ruled) {
      const moment = storedDate(series, ruled, stored, stamp);
      if (moment === 'clock') stamped.add(cell);
      return moment;
    },
  });
  if (cell.stage.is === 'issued' && isNumber && (cell.stage.request.isSupplied || text === stale))
    cell.stage.request.storedIn = idOfRow(series, stored);
}

/** A date that the library stamped is stamped again, so that it does not fall behind a lower number's. */
function storedDate(
  base: TableSeries,
  ruled: TableSeries,
  { date }: StoredRow,
  stamp: number | undefined,
): Moment | 'clock' | undefined {
  if (!ruled.dateColumn || !needsMoment(ruled)) return undefined;
  if (date === null && ruled.dateColumn.defaultsToNow) return 'clock';
  const isStamp = stamp !== undefined && base.dateColumn?.fromStored(date).toMillis() === stamp;
  return isStamp && mustFollowClock(ruled) ? 'clock' : ruled.dateColumn.fromStored(date);
}
