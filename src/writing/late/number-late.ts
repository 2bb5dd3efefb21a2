import { parentUnnumbered, upsertHitsAnother } from '../../errors/refused-writes';
import type { Moment } from '../../format/dates/calendar';
import { returnUnstored } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import { isSkipped, mustFollowClock } from '../../issuing/model/request';
import { suspect, suspectIfCommitFails } from '../../issuing/recovery';
import { firstHeld } from '../../issuing/stored/unique-conflict';
import { unkept } from '../../series/columns/scope-field';
import { doubtTables } from '../../series/introspect';
import { needsMoment, type TableSeries } from '../../series/series';
import { NumberedTable, idOfRow, type StoredRow } from '../../series/table/numbered-table';
import { isSame, writeNumbers, type Change } from '../../series/table/write-numbers';
import { groupBy } from '../../support/collections';
import { pauseForRules } from '../model/call';
import { openRequests, type Row, type Waiting } from '../model/cell';
import type { Write } from '../model/change-set';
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
export async function finish(
  write: Write,
  rows: readonly Row[],
  { isLate = false } = {},
): Promise<void> {
  const isUpsert = rows.some(({ mayBeAbsent }) => mayBeAbsent);
  const [distinct, twins] = withoutTwins(await locate(write, rows, isLate), isLate);
  pauseForRules(
    write.call.rules,
    distinct.flatMap(([{ series }, { scope, oddScope }]) =>
      oddScope || write.defers(series) ? [] : { series, scope },
    ),
  );
  // A row that prints its parent's number goes after that parent.
  for (let waiting = distinct; waiting.length > 0;) {
    const lacks = await viewAsStored(write.step, waiting, isLate);
    const prints = ([row]: Located) => lacks.get(row) === 'printed' && !isSkipped(row.series, row);
    let ready = waiting.filter(([row]) => !lacks.has(row));
    if (ready.length === 0) ready = waiting.filter((one) => !prints(one));
    if (ready.length === 0) return leaveToCommit(write, waiting);
    await number(write, ready, isUpsert);
    const done = new Set(ready);
    waiting = waiting.filter((one) => !done.has(one));
  }
  for (const [twin, first] of twins) {
    if (first.stage.is === 'waiting') continue;
    twin.keep(first.text);
    write.changes.show(twin);
  }
}

function leaveToCommit(write: Write, located: Located[]): void {
  for (const [row, stored] of located) {
    if (!write.canDefer) throw parentUnnumbered(row.series.subject);
    row.wait({ ...row.stage, awaitsParent: false, stale: stored.text });
  }
}

async function number(write: Write, located: Located[], isUpsert: boolean): Promise<void> {
  const stamped = new Set<Row>();
  for (const [row, stored] of located) decideFromStored(write, row, stored, stamped);
  const settled = located.filter(([{ stage }]) => stage.is !== 'waiting');
  const rows = settled.map(([row]) => row);
  const requests = rows.flatMap(({ fresh }) => fresh ?? []);
  try {
    if (stamped.size > 0 || !(await updateInOneStatement(write, settled)))
      await writeAll(write, settled, stamped);
  } catch (error) {
    suspect(write.step, requests, error);
    doubtTables(write.step.db, rows, error);
    const printed = requests.filter(({ text }) => isUpsert && text !== undefined);
    const held = await firstHeld(write.step.db, printed, true).catch(() => undefined);
    throw held ? upsertHitsAnother(held.series.subject, held.text) : error;
  }
  suspectIfCommitFails(write.step, requests);
  await rereadGenerated(
    write,
    settled.filter(([{ fresh }]) => fresh),
  );
  for (const row of rows) {
    write.changes.show(row);
    const { series, layout } = row.fresh ?? {};
    if (stamped.has(row) && series?.dateColumn && layout?.moment)
      write.changes.stamp(row.entity, series.dateColumn, layout.moment);
  }
}

async function writeAll({ step }: Write, settled: Located[], stamped: Set<Row>): Promise<void> {
  const receipts = await issue(step, openRequests(settled.map(([row]) => row)));
  try {
    for (const [series, some] of groupBy(settled, ([row]) => row.series)) {
      const changes = some.flatMap(([row, stored]) => changeOf(row, stored, stamped.has(row)));
      await writeNumbers(new NumberedTable(step.db, series), changes);
    }
  } catch (error) {
    // The caller of assign() may catch this and go on.
    await returnUnstored(step, receipts, error);
    throw error;
  }
}

function changeOf(row: Row, { key, text: from }: StoredRow, isStamped: boolean): Change[] {
  if (isSame(from, row.text)) return [];
  const { series, layout } = row.fresh ?? {};
  const date =
    isStamped && layout?.moment ? series?.dateColumn?.toStored(layout.moment) : undefined;
  return [{ key, from, to: row.text, date }];
}

function decideFromStored(write: Write, row: Row, stored: StoredRow, stamped: Set<Row>): void {
  const { series } = row;
  const stage = row.stage as Waiting;
  const { given, placeholder, stale, stamp } = stage;
  const { scope, oddScope, text } = stored;
  if (oddScope) throw unkept(series.subject, oddScope.name, oddScope.value);
  // Noting a supplied number would lock its counter, so that waits for the commit too.
  if (row.key && write.defers(series)) return row.wait({ ...stage, awaitsParent: false });

  const isNumber =
    text !== undefined && text !== placeholder && !write.step.placeholders.has(series, text);
  const held = isNumber && text !== stale ? text : undefined;
  decide(write, row, {
    stored: held,
    given: given === undefined ? undefined : held,
    scope,
    hasMoved: false,
    mustWait: false,
    date(ruled) {
      const moment = storedDate(series, ruled, stored, stamp);
      if (moment === 'clock') stamped.add(row);
      return moment;
    },
  });
  if (row.stage.is === 'issued' && isNumber && (row.stage.request.isSupplied || text === stale))
    row.stage.request.storedIn = idOfRow(series, stored);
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
