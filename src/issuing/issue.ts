import { NumberingError } from '../errors/numbering-error';
import { inScope } from '../series/error-scope';
import { forgetTables } from '../series/introspect';
import type { Task } from '../session/task';
import { isNonEmpty } from '../support/collections';
import { attachRuns } from './attach-runs';
import { keepChronology } from './chronology';
import { allocate } from './counters/allocate';
import { isMerged, mergeLegacyCounters } from './counters/legacy-keys';
import { raiseToStored } from './counters/raise';
import { release, type Allocation } from './counters/release';
import { followRules } from './counters/rule-change';
import { followClock } from './follow-clock';
import { framesNoted, noteLaterDates } from './history/latest-date';
import { rereadSupplied } from './history/supplied';
import { print } from './model/print';
import { valueOfRequest, type Request, type RunRequest } from './model/request';
import { runsIn } from './model/run';
import { refuseClashes } from './period-change';
import { drawValues } from './random/draw-values';
import { unverifiedAmong, verifyFree } from './recovery';

// A new number comes from `issue()`. Only `inline.ts` and `renumber()` have ways of their own. Once
// a counter has moved, any failure would leave a gap if the caller caught the error and committed.
// So `issue()` either fills in all its requests, or puts the counters back before it throws.

interface IssueOptions {
  /** No table is ahead of its counters and claims, which spares a search. */
  isSynced?: boolean;
  /** The rows are moving down to numbers that have just been checked, and may hold each other's. */
  isReissue?: boolean;
}

/**
 * Fills in the text of each request. Each series must have been introspected. Returns what it has
 * taken from the counters, which the caller must release if it does not store the rows.
 */
export async function issue(
  task: Task,
  all: Request[],
  { isSynced = false, isReissue = false }: IssueOptions = {},
): Promise<Allocation[]> {
  if (all.length === 0) return [];
  const requests = await attachRuns(task, all);

  // Counters come last, because they stay locked until the commit, and a failed draw then burns
  // none.
  const random = requests.filter(isRandom);
  if (random.length > 0) await drawValues(task.db, random, isSynced);
  const unread = requests.filter((request) => request.run.historyHead && !needsCounter(request));
  if (unread.length > 0) await readByEarlierRules(task, unread);
  const allocations = await countAndPrint(task, requests, { isSynced, isReissue });

  for (const request of requests) request.isIssued = true;
  return allocations;
}

const isRandom = ({ series }: Request) => series.values.type === 'random';

/** A supplied number that the series cannot read has no value, and moves no counter. */
const needsCounter = (request: Request) =>
  !isRandom(request) && (!request.isSupplied || request.value !== undefined);

/**
 * Today's rule cannot read these supplied numbers, but an earlier rule of their scope may. This
 * also stores today's rule in the history, which tells a later rule to search the table for such
 * numbers.
 */
async function readByEarlierRules(task: Task, requests: RunRequest[]): Promise<void> {
  await task.begin();
  const histories = await followRules(task, runsIn(requests));
  await rereadSupplied(task.db, requests, histories);
}

/** If an unverified counter turns out to be behind its table, this raises it and tries once more. */
async function countAndPrint(
  task: Task,
  requests: RunRequest[],
  { isSynced, isReissue }: Required<IssueOptions>,
): Promise<Allocation[]> {
  const counted = requests.filter(needsCounter);
  if (!counted.every(({ run }) => isMerged(task, run)))
    await mergeLegacyCounters(task, runsIn(counted));
  const unverified = isReissue ? [] : unverifiedAmong(task, counted);

  for (let isSecondTry = false; ; isSecondTry = true) {
    const allocations = await allocate(task, counted, isSynced);
    try {
      if (requests.some(isDated)) await settleDates(task, requests, counted, isReissue);
      for (const request of counted) if (!request.isSupplied) printValue(task, request);
      if (unverified.length === 0 || (await verifyFree(task, unverified, isSecondTry)))
        return allocations;
    } catch (error) {
      await releaseAll(task, allocations, error);
      throw error;
    }
    await releaseAll(task, allocations);
    await raiseToStored(task, runsIn(unverified));
  }
}

const isDated = ({ layout, redated }: Request) =>
  layout.moment !== undefined || redated !== undefined;

/** Only the holder of a counter knows which numbers come before its own, so the dates are settled now. */
async function settleDates(
  task: Task,
  requests: RunRequest[],
  counted: RunRequest[],
  isReissue: boolean,
): Promise<void> {
  const framesBefore = framesNoted(counted);
  if (counted.some(({ layout }) => layout.followsClock)) followClock(task, counted);
  const moved = requests.filter(({ redated }) => redated?.hasMoved);
  if (moved.length > 0) await refuseClashes(task, moved);
  if (!isReissue && counted.some(({ series }) => series.declaration.chronological))
    await keepChronology(task, counted);
  if (framesBefore.size > 0) await noteLaterDates(task.db, framesBefore);
}

function printValue({ db }: Task, request: RunRequest): void {
  const value = valueOfRequest(request);
  request.run.lastValue = value;
  try {
    request.text = print(request, value);
  } catch (error) {
    // The column may have been widened since the library last looked, and then the next save
    // succeeds.
    if (error instanceof NumberingError) forgetTables(db, request.series);
    throw inScope(error, request);
  }
}

/**
 * Unlike `releaseAfterFailure`, this need not ask the table, since no row has these numbers yet. It
 * releases in the task's own transaction too, because the second try goes on in that.
 */
async function releaseAll({ db, transaction }: Task, allocations: Allocation[], error?: unknown) {
  if (!transaction.isLive || !isNonEmpty(allocations)) return;
  await transaction.orRollbackOnly(allocations[0].run.series.subject, async () => {
    try {
      await release(db, allocations, () => false);
    } catch (releaseError) {
      throw error ?? releaseError;
    }
  });
}
