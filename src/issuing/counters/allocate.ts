import type { History } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { staticStart } from '../../series/series';
import type { Block } from '../../session/runtime/blocks';
import type { Task } from '../../session/task';
import { deleteCounters, moveCounters, replaceCounter, valueAfter } from '../../store/counters';
import { isServerError } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { groupsOf, joined, zip } from '../../support/collections';
import { clampToCounter, higher } from '../../support/integers';
import { headMove, headsOf, historyOf, type Histories } from '../history/history-rows';
import { keepsLatest, prepareLatestMoves } from '../history/latest-date';
import { noteFarCounters } from '../history/scope-counters';
import { rereadSupplied } from '../history/supplied';
import { assignInOrder, countingOf } from '../model/arithmetic';
import type { RunRequest } from '../model/request';
import { moveOf, type Run } from '../model/run';
import { findHighest, type Highest } from '../stored/highest';
import { keepBlocks, readTenant, serveFromBlocks } from './cache';
import type { Allocation } from './release';
import { appendHistory, changeRules, loadHistories } from './rule-change';
import { assignValues, standingOf } from './standing';

/** One run's share of a call. */
interface Share {
  run: Run;
  requests: RunRequest[];
  increment: bigint;
  /** How far to move the counter beyond the last request, for `cache`. */
  spare: bigint;
}

/** What the tries of one call have in common. */
interface AllocationTry {
  task: Task;
  /** No table is ahead of its counters. */
  isSynced: boolean;
  tenant: string;
  histories: Histories;
}

/** Gives all sequential requests of a call their values, normally with one statement. */
export async function allocate(
  task: Task,
  requests: RunRequest[],
  isSynced: boolean,
): Promise<Allocation[]> {
  const tenant = requests.some(({ series }) => countingOf(series).cache)
    ? await readTenant(task)
    : '';
  const counting = { task, isSynced, tenant, histories: new Map() };
  const shares = sharesOf(counting, requests);
  if (shares.length === 0) return [];
  const begun = task.begin();
  if (begun) await begun;

  const { transaction } = task;
  const { statements } = transaction;
  try {
    return await move(counting, shares);
  } catch (error) {
    // A counter may now stand where nobody knows, or below its table.
    const mayHaveMoved =
      transaction.statements > statements ||
      (task.db.dialect.flavor !== 'sqlite' && !isServerError((error as Error).cause ?? error));
    if (mayHaveMoved && !task.ownsTransaction)
      transaction.markRollbackOnly((shares[0] as Share).run.series.subject, error);
    throw error;
  }
}

async function move(counting: AllocationTry, shares: Share[]): Promise<Allocation[]> {
  const { task, histories } = counting;
  if (shares.length === 0) return [];
  const counters = shares.map(({ run, requests, increment, spare }) =>
    moveOf(run, increment, clampToCounter(assignInOrder(requests, undefined) + spare)),
  );
  const runs = shares.map(({ run }) => run);
  const heads = headsOf(runs);
  const dates = runs.some(keepsLatest) ? await prepareLatestMoves(task.db, requestsOf(shares)) : [];
  const moves = [...counters, ...dates];
  const previous = await send(
    task,
    counters,
    [...moves, ...heads.map((one) => headMove(task, one))],
    runs,
  );
  const found = zip(heads, previous.splice(moves.length));

  const outdated = await loadHistories(task, found, histories);
  if (outdated.length > 0 || (await rereadSupplied(task.db, requestsOf(shares), histories))) {
    await putBack(task, moves, previous);
    await changeRules(task, outdated, histories);
    return move(counting, sharesOf(counting, requestsOf(shares)));
  }
  const created = shares.filter((_, at) => previous[at] === undefined);
  const stored = created.length > 0 ? await adopt(counting, created) : undefined;

  const allocations: Allocation[] = [];
  for (const [at, share] of shares.entries()) {
    const moved = valueAfter(counters[at] as CounterMove, previous[at]);
    const highest = previous[at] === undefined ? stored?.get(share.run.id) : undefined;
    allocations.push(...(await handOut(counting, share, previous[at], moved, highest)));
  }
  return allocations;
}

const requestsOf = (shares: Share[]) => joined(shares.map(({ requests }) => requests));

function send({ db, runtime }: Task, counters: CounterMove[], all: CounterMove[], [run]: Run[]) {
  const counterIds = counters.map(({ id }) => id);
  return runtime.busyCounters.during(counterIds, () =>
    moveCounters(db, (run as Run).series.subject, all),
  );
}

/** Gives a share its values, now that its counter has `moved` from its `previous` value. */
async function handOut(
  counting: AllocationTry,
  share: Share,
  previous: bigint | undefined,
  moved: bigint,
  stored: Highest | undefined,
): Promise<Allocation[]> {
  const { task, histories, tenant } = counting;
  const { db } = task;
  const { run, requests, spare } = share;
  const standing = standingOf(run, previous, historyOf(run, histories), stored);
  const lock = task.mayBeStale ? db.dialect.latestRows : '';
  const { last, events, base } = await assignValues(db, standing, requests, lock);
  const value = clampToCounter(last + spare);
  // Only a transaction that was ended unseen can lose this race.
  if (value > moved && !(await replaceCounter(db, run.id, { value: moved }, value)))
    return move(counting, [share]);
  events.push(...guestEvents(share, value, standing.history));
  if (events.length > 0) await appendHistory(task, run, histories, events);

  const { step: distance, cache } = countingOf(run.series);
  if (value > last) {
    const history = historyOf(run, histories);
    const block: Block = { next: last + distance, last: value, step: distance, tenant, history };
    keepBlocks(task, [[run.id, block]]);
  }
  if (cache) return [];
  const first = staticStart(run.series) ?? requests[0]?.value ?? value;
  const before = base ?? clampToCounter(first - distance);
  return [{ run, requests, before, after: { value: higher(moved, value) } }];
}

/** Notes the numbers that edited dates bring into the run, ahead of its counter or before its beginning. */
function guestEvents({ run, requests }: Share, counter: bigint, history?: History): HistoryEntry[] {
  const { period } = run;
  const isCounted = (value: bigint) =>
    value <= counter &&
    (!history || value >= history.opening(period) || history.stretchesIn(period).length > 0);
  return requests.flatMap(({ redated, value, text = '' }) =>
    redated?.hasMoved && value !== undefined && !isCounted(value)
      ? { guests: [[period, String(value), text]], revision: 0 }
      : [],
  );
}

async function putBack(
  { db }: Task,
  moves: CounterMove[],
  previous: (bigint | undefined)[],
): Promise<void> {
  for (const [one, value] of zip(moves, previous))
    if (value !== undefined)
      await replaceCounter(db, one.id, { value: valueAfter(one, value) }, value);
  await deleteCounters(
    db,
    moves.filter((_, at) => previous[at] === undefined).map(({ id }) => id),
  );
}

/** Leaves out what a cached block can serve, and a supplied number that belongs to no counter. */
function sharesOf({ task, tenant }: AllocationTry, all: RunRequest[]): Share[] {
  const requests = all.filter(({ isSupplied, value }) => !isSupplied || value !== undefined);
  return groupsOf(requests, ({ run }) => run.id)
    .map((inRun) => shareOf(task, inRun, tenant))
    .filter((share) => share.requests.length > 0);
}

function shareOf(task: Task, inRun: [RunRequest, ...RunRequest[]], tenant: string): Share {
  const { run } = inRun[0];
  const { step: distance, cache } = countingOf(run.series);
  const requests = cache ? serveFromBlocks(task, inRun, tenant) : inRun;
  let wanted = 0n;
  for (const { isSupplied } of requests) if (!isSupplied) wanted++;
  const spare = cache && wanted > 0n ? toFill(wanted, BigInt(cache)) * distance : 0n;
  return { run, requests, spare, increment: clampToCounter(wanted * distance + spare) };
}

/** How many more values make whole blocks. */
const toFill = (wanted: bigint, size: bigint) => (size - (wanted % size)) % size;

/** A new counter continues after the stored rows. */
async function adopt({ task, isSynced, histories }: AllocationTry, created: Share[]) {
  await noteFarCounters(
    task,
    created.map(({ run }) => run),
  );
  const shares = created.filter(({ run }) => !isSynced || historyOf(run, histories)?.hasPast);
  // What the call's own rows hold must not push its other rows past that.
  const own = requestsOf(shares).flatMap(({ storedIn }) => storedIn ?? []);
  return findHighest(
    task,
    shares.map(({ run }) => run),
    histories,
    own,
  );
}
