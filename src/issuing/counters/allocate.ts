import type { History } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { countingOf, staticStart } from '../../series/series';
import type { Task } from '../../session/task';
import { deleteCounters, moveCounters, replaceCounter, valueAfter } from '../../store/counters';
import { isServerError, type Database } from '../../store/database';
import type { CounterMove, OnlyCounter } from '../../store/dialect';
import { groupsOf, isNonEmpty, joined, zip, type NonEmpty } from '../../support/collections';
import { clampToCounter, higher } from '../../support/integers';
import { headMove, headValue, headsOf, historyOf, type Histories } from '../history/history-rows';
import { keepsLatest, prepareLatestMoves } from '../history/latest-date';
import { noteFarCounters } from '../history/scope-counters';
import { rereadSupplied } from '../history/supplied';
import { assignInOrder } from '../model/arithmetic';
import { hasValue, type RunRequest } from '../model/request';
import { moveOf, runsIn, type Run } from '../model/run';
import { findHighest, type Highest } from '../stored/highest';
import { keepBlock, readTenant, serveFromBlocks } from './cache';
import type { Allocation } from './release';
import { appendHistory, changeRules, expectedHistory, loadHistories } from './rule-change';
import { assignValues, standingOf } from './standing';

// Two callers that lock counters in opposite orders deadlock, and each round trip with a counter
// held slows everyone who waits for it. So a call moves all its counters with one statement, by as
// much as it expects to need. Only then does it learn where they stood, and it corrects them in the
// rare cases: a new counter whose table has rows, a rule that was edited, or a text that must be
// stepped over.

/** One run's share of a call. */
interface Share {
  run: Run;
  requests: RunRequest[];
  increment: bigint;
  /** How far to move the counter beyond the last request, for `cache`. */
  spare: bigint;
}

/** A row of the counter table that a statement has moved. It has no `previous` value if it is new. */
interface MovedRow {
  move: CounterMove;
  previous: bigint | undefined;
}

/** What all attempts of one `allocate()` have in common. */
interface Allocating {
  task: Task;
  /** No table is ahead of its counters. */
  isSynced: boolean;
  tenant: string;
  histories: Histories;
}

/** Gives the sequential requests of a call their values. */
export async function allocate(
  task: Task,
  requests: RunRequest[],
  isSynced: boolean,
): Promise<Allocation[]> {
  const usesCache = requests.some(({ series }) => countingOf(series).cache);
  const tenant = usesCache ? await readTenant(task) : '';
  const allocating: Allocating = { task, isSynced, tenant, histories: new Map() };
  const shares = prepareShares(allocating, requests);
  if (!isNonEmpty(shares)) return [];
  await task.begin();

  const { transaction } = task;
  const statementsBefore = transaction.statements;
  try {
    return await allocateShares(allocating, shares);
  } catch (error) {
    // Unless the very first statement was refused, a counter may now stand where nobody knows.
    const isUntouched = transaction.statements <= statementsBefore && wasRefused(task.db, error);
    if (!isUntouched && !task.ownsTransaction)
      transaction.markRollbackOnly(shares[0].run.series.subject, error);
    throw error;
  }
}

/** Whether the failed statement is sure not to have run. SQLite has no answer that could get lost. */
function wasRefused({ dialect }: Database, error: unknown): boolean {
  const cause = (error as Error).cause ?? error;
  return dialect.flavor === 'sqlite' || isServerError(cause);
}

async function allocateShares(allocating: Allocating, shares: Share[]): Promise<Allocation[]> {
  if (!isNonEmpty(shares)) return [];
  const { task, histories } = allocating;
  const requests = requestsOf(shares);
  const { counters, dates, heads } = await moveAll(allocating, shares);

  const outdated = await loadHistories(task, heads, histories);
  if (outdated.length > 0 || (await rereadSupplied(task.db, requests, histories))) {
    // The moves rested on a history that is not the stored one.
    await putBack(task.db, [...counters, ...dates]);
    await changeRules(task, outdated, histories);
    return allocateShares(allocating, prepareShares(allocating, requests));
  }

  const created = shares.filter((_, at) => counters[at]?.previous === undefined);
  const stored = created.length > 0 ? await adoptStoredRows(allocating, created) : undefined;
  const allocations: Allocation[] = [];
  for (const [share, counter] of zip(shares, counters)) {
    const highest = counter.previous === undefined ? stored?.get(share.run.id) : undefined;
    allocations.push(...(await assignShare(allocating, share, counter, highest)));
  }
  return allocations;
}

const requestsOf = (shares: Share[]) => joined(shares.map(({ requests }) => requests));

/** With one statement, moves the counters, notes the latest dates, and locks the history heads. */
async function moveAll(allocating: Allocating, shares: NonEmpty<Share>) {
  const { task } = allocating;
  const { db, runtime } = task;
  const runs = runsIn(shares);
  const heads = headsOf(runs);
  const counterMoves = shares.map(({ run, requests, increment, spare }) =>
    moveOf(run, increment, clampToCounter(assignInOrder(requests, undefined) + spare)),
  );
  const dateMoves = runs.some(keepsLatest) ? await prepareLatestMoves(db, requestsOf(shares)) : [];
  const moves = [...counterMoves, ...dateMoves, ...heads.map((head) => headMove(task, head))];

  const previous = await runtime.busyCounters.during(
    runs.map(({ id }) => id),
    () => moveCounters(db, shares[0].run.series.subject, moves, onlyCounterOf(allocating, shares)),
  );
  const rows = moves.map((move, at): MovedRow => ({ move, previous: previous[at] }));
  const firstHead = counterMoves.length + dateMoves.length;
  return {
    counters: rows.slice(0, counterMoves.length),
    dates: rows.slice(counterMoves.length, firstHead),
    heads: zip(heads, previous.slice(firstHead)),
  };
}

/** What the other rows held matters only to `putBack`, and so after an edited rule or a supplied number. */
function onlyCounterOf(
  { task, histories }: Allocating,
  shares: NonEmpty<Share>,
): OnlyCounter | undefined {
  const [{ run, requests }] = shares;
  if (shares.length > 1 || requests.some(({ isSupplied }) => isSupplied)) return undefined;
  const head = run.historyHead;
  if (!head) return { id: run.id, head };
  const history = expectedHistory(task, head, histories);
  return { id: run.id, head: { id: head.id, value: headValue(head.series, history) } };
}

async function putBack(db: Database, rows: MovedRow[]): Promise<void> {
  const createdIds: string[] = [];
  for (const { move, previous } of rows) {
    if (previous === undefined) createdIds.push(move.id);
    else await replaceCounter(db, move.id, valueAfter(move, previous), previous);
  }
  await deleteCounters(db, createdIds);
}

/** A new counter continues after the rows that its table holds already. Returns the highest of those. */
async function adoptStoredRows({ task, isSynced, histories }: Allocating, created: Share[]) {
  await noteFarCounters(task, runsIn(created));
  const shares = created.filter(({ run }) => !isSynced || historyOf(run, histories)?.hasPast);
  // What the call's own rows hold must not push its other rows past that.
  const ownRows = requestsOf(shares).flatMap(({ storedIn }) => storedIn ?? []);
  return findHighest(task, runsIn(shares), histories, ownRows);
}

/** Gives a share its values, now that its counter is locked and known. It moves the counter on if need be. */
async function assignShare(
  allocating: Allocating,
  share: Share,
  { move, previous }: MovedRow,
  highest: Highest | undefined,
): Promise<Allocation[]> {
  const { task, histories, tenant } = allocating;
  const { run, requests, spare } = share;
  const standing = standingOf(run, previous, historyOf(run, histories), highest);
  const { last, events, base } = await assignValues(
    task.db,
    standing,
    requests,
    task.pastSnapshotIfOld,
  );

  const movedTo = valueAfter(move, previous);
  const needed = clampToCounter(last + spare);
  // Another caller can have moved the counter only if our transaction was ended unseen.
  if (needed > movedTo && !(await replaceCounter(task.db, run.id, movedTo, needed)))
    return allocateShares(allocating, [share]);
  events.push(...guestEvents(share, needed, standing.history));
  if (events.length > 0) await appendHistory(task, run, histories, events);

  const { step, cache } = countingOf(run.series);
  if (needed > last) {
    const history = historyOf(run, histories);
    keepBlock(task, run.id, { next: last + step, last: needed, step, tenant, history });
  }
  // A series with `cache` may have gaps, and never releases a value.
  if (cache) return [];
  const first = staticStart(run.series) ?? requests[0]?.value ?? needed;
  const before = base ?? clampToCounter(first - step);
  return [{ run, requests: requests.filter(hasValue), before, after: higher(movedTo, needed) }];
}

/** Notes the numbers that edited dates bring into the run, ahead of its counter or before its beginning. */
function guestEvents({ run, requests }: Share, counter: bigint, history?: History): HistoryEntry[] {
  const { period } = run;
  const wasCounted = (value: bigint) =>
    value <= counter &&
    (!history || value >= history.opening(period) || history.stretchesIn(period).length > 0);
  return requests.flatMap(({ redated, value, text = '' }) =>
    redated?.hasMoved && value !== undefined && !wasCounted(value)
      ? { guests: [[period, String(value), text]], revision: 0 }
      : [],
  );
}

/** Leaves out what a cached block can serve, and a supplied number that belongs to no counter. */
function prepareShares({ task, tenant }: Allocating, all: RunRequest[]): Share[] {
  const requests = all.filter(({ isSupplied, value }) => !isSupplied || value !== undefined);
  return groupsOf(requests, ({ run }) => run.id)
    .map((inRun) => prepareShare(task, inRun, tenant))
    .filter((share) => share.requests.length > 0);
}

function prepareShare(task: Task, inRun: NonEmpty<RunRequest>, tenant: string): Share {
  const [{ run }] = inRun;
  const { step, cache } = countingOf(run.series);
  const requests = cache ? serveFromBlocks(task, inRun, tenant) : inRun;
  const wanted = BigInt(requests.filter(({ isSupplied }) => !isSupplied).length);
  const spare = cache && wanted > 0n ? toWholeBlocks(wanted, BigInt(cache)) * step : 0n;
  return { run, requests, spare, increment: clampToCounter(wanted * step + spare) };
}

/** How many more values it takes to fill the last block. */
const toWholeBlocks = (wanted: bigint, size: bigint) => (size - (wanted % size)) % size;
