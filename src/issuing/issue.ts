import { NumberingError } from '../errors/numbering-error';
import { scopeNotStorable } from '../series/columns/scope-field';
import { keepsHistory } from '../series/history/past-rule';
import { forgetTables, introspect } from '../series/introspect';
import type { Task } from '../session/task';
import { zip } from '../support/collections';
import { keepChronology } from './chronology';
import { allocate } from './counters/allocate';
import { isMerged, mergeLegacyCounters } from './counters/legacy-keys';
import { raiseToStored } from './counters/raise';
import { lowerCounter, type Allocation } from './counters/release';
import { followRules } from './counters/rule-change';
import { followClock } from './follow-clock';
import { attachHeads } from './history/history-rows';
import { framesNoted, noteLaterDates } from './history/latest-date';
import { rereadSupplied } from './history/supplied';
import { print } from './model/print';
import type { Request, RunRequest } from './model/request';
import { rememberedRun, resolveRuns, type Run } from './model/run';
import { refuseClashes } from './period-change';
import { drawValues } from './random/draw-values';
import { verifyFree } from './recovery';

interface Options {
  /** No table is ahead of its counters and claims, which spares a search. */
  isSynced?: boolean;
  /** The rows are moving down to numbers that have just been checked, and may hold each other's. */
  isReissue?: boolean;
}

/** Fills in each request's `text`. Each series must have been surveyed. */
export async function issue(task: Task, all: Request[], options?: Options): Promise<Allocation[]> {
  if (!all[0]) return [];
  const { db, runtime } = task;
  const isSynced = options?.isSynced ?? false;
  const placing = attachRuns(task, all);
  if (placing) await placing;
  const placed = all as RunRequest[];
  // Counters come last: they stay locked until the commit, and a failed draw then burns none.
  if (placed.some(isRandom)) await drawValues(db, placed.filter(isRandom), isSynced);
  const unread = placed.filter((one) => one.run.historyHead && !needsCounter(one));
  if (unread.length > 0) {
    await task.begin();
    // An earlier rule may read these. A later one looks for them only if it finds today's noted.
    const histories = await followRules(
      task,
      unread.map(({ run }) => run),
    );
    await rereadSupplied(db, unread, histories);
  }
  const requests = placed.filter(needsCounter);
  if (!requests.every(({ run }) => isMerged(task, run)))
    await mergeLegacyCounters(
      task,
      requests.map(({ run }) => run),
    );

  const suspect =
    runtime.unverifiedCounters.isEmpty || options?.isReissue
      ? []
      : requests.filter(
          ({ run, isSupplied }) => !isSupplied && runtime.unverifiedCounters.get(run.id),
        );
  for (let isSecondTry = false; ; isSecondTry = true) {
    const allocations = await allocate(task, requests, isSynced);
    try {
      const noted = framesNoted(requests);
      if (requests.some(({ layout }) => layout.followsClock)) followClock(task, requests);
      if (placed.some(({ redated }) => redated?.hasMoved)) await refuseClashes(task, placed);
      if (!options?.isReissue && requests.some(({ series }) => series.declaration.chronological))
        await keepChronology(task, requests);
      if (noted.size > 0) await noteLaterDates(db, noted);
      for (const request of requests) printValue(task, request);
      if (suspect.length === 0 || (await verifyFree(task, suspect, isSecondTry)))
        return allocations;
    } catch (error) {
      await takeBack(task, allocations, error);
      throw error;
    }
    await takeBack(task, allocations);
    await raiseToStored(
      task,
      suspect.map(({ run }) => run),
    );
  }
}

/** The caller may catch the error and commit. */
async function takeBack(
  { db, transaction }: Task,
  allocations: Allocation[],
  error?: unknown,
): Promise<void> {
  if (!transaction.isOpen || transaction.isAborted) return;
  for (const allocation of allocations) {
    await lowerCounter(db, allocation).catch((cause: unknown) => {
      transaction.markRollbackOnly(allocation.run.series.subject, error ?? cause);
      throw error ?? cause;
    });
  }
}

const isRandom = ({ series }: Request) => series.values.type === 'random';

/** A supplied number that the series cannot read has no value, and moves no counter. */
const needsCounter = (request: Request) =>
  !isRandom(request) && (!request.isSupplied || request.value !== undefined);

function printValue({ db }: Task, request: RunRequest): void {
  if (request.isSupplied) return;
  try {
    request.text = print(request, (request.run.lastValue = request.value as bigint));
  } catch (error) {
    // The column may have been widened since, and then the next try succeeds.
    if (error instanceof NumberingError) forgetTables(db, request.series);
    throw error;
  }
}

/** Gives each request its run. It gives a promise only for runs that are new to this process. */
export function attachRuns(task: Task, requests: Request[]): Promise<void> | undefined {
  const isReady = (run: Run | undefined) => run && (run.historyHead ?? !keepsHistory(run.series));
  const unplaced = requests.filter((request) => !isReady((request.run = rememberedRun(request))));
  return unplaced.length > 0 ? placeAnew(task, unplaced) : undefined;
}

async function placeAnew(task: Task, requests: Request[]): Promise<void> {
  const unkeptIn = ({ series, scope }: Request) =>
    scope.findIndex((text, at) => text !== null && series.scope[at]?.keeps?.(text) === false);
  for (const request of requests) {
    const { series, scope } = request;
    if (unkeptIn(request) < 0) continue;
    forgetTables(task.db, series);
    await introspect(task, [series]);
    const at = unkeptIn(request);
    if (at >= 0) throw scopeNotStorable(series.subject, series.scope[at]?.name ?? '', scope[at]);
  }
  const runs = await resolveRuns(task.db, requests);
  await attachHeads(task.db, runs);
  for (const [request, run] of zip(requests, runs)) request.run = run;
}
