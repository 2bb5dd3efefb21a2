import { NumberingError } from '../errors/numbering-error';
import { unkept } from '../series/columns/scope-field';
import { keepsHistory } from '../series/history/past-rule';
import { forgetTables, survey } from '../series/introspect';
import type { Step } from '../session/task';
import { zip } from '../support/collections';
import { keepChronology } from './chronology';
import { count } from './counters/allocate';
import { isMerged, mergeStrays } from './counters/legacy-keys';
import { raiseToStored } from './counters/raise';
import { giveBack, type Receipt } from './counters/release';
import { followRules } from './counters/rule-change';
import { followClock } from './follow-clock';
import { attachMarks } from './history/history-rows';
import { framesNoted, noteLaterDates } from './history/latest-date';
import { rereadSupplied } from './history/supplied';
import { print } from './model/print';
import type { PlacedRequest, Request } from './model/request';
import { rememberedRun, runsOf, type Run } from './model/run';
import { refuseClashes } from './period-change';
import { drawValues } from './random/draw-values';
import { areFree } from './recovery';

interface Options {
  /** No table is ahead of its counters and claims, which spares a search. */
  isSynced?: boolean;
  /** The rows are moving down to numbers that have just been checked, and may hold each other's. */
  isReissue?: boolean;
}

/** Fills in each request's `text`. Each series must have been surveyed. */
export async function issue(step: Step, all: Request[], options?: Options): Promise<Receipt[]> {
  if (!all[0]) return [];
  const { db, runtime } = step;
  const isSynced = options?.isSynced ?? false;
  const placing = place(step, all);
  if (placing) await placing;
  const placed = all as PlacedRequest[];
  // Counters come last: they stay locked until the commit, and a failed draw then burns none.
  if (placed.some(isRandom)) await drawValues(db, placed.filter(isRandom), isSynced);
  const unread = placed.filter((one) => one.run.mark && !needsCounter(one));
  if (unread.length > 0) {
    await step.begin();
    // An earlier rule may read these. A later one looks for them only if it finds today's noted.
    const histories = await followRules(
      step,
      unread.map(({ run }) => run),
    );
    await rereadSupplied(db, unread, histories);
  }
  const requests = placed.filter(needsCounter);
  if (!requests.every(({ run }) => isMerged(step, run)))
    await mergeStrays(
      step,
      requests.map(({ run }) => run),
    );

  const suspect =
    runtime.suspects.isEmpty || options?.isReissue
      ? []
      : requests.filter(({ run, isSupplied }) => !isSupplied && runtime.suspects.get(run.id));
  for (let isSecondTry = false; ; isSecondTry = true) {
    const receipts = await count(step, requests, isSynced);
    try {
      const noted = framesNoted(requests);
      if (requests.some(({ layout }) => layout.followsClock)) followClock(step, requests);
      if (placed.some(({ redated }) => redated?.hasMoved)) await refuseClashes(step, placed);
      if (!options?.isReissue && requests.some(({ series }) => series.declaration.chronological))
        await keepChronology(step, requests);
      if (noted.size > 0) await noteLaterDates(db, noted);
      for (const request of requests) printValue(step, request);
      if (suspect.length === 0 || (await areFree(step, suspect, isSecondTry))) return receipts;
    } catch (error) {
      await takeBack(step, receipts, error);
      throw error;
    }
    await takeBack(step, receipts);
    await raiseToStored(
      step,
      suspect.map(({ run }) => run),
    );
  }
}

/** The caller may catch the error and commit. */
async function takeBack(
  { db, transaction }: Step,
  receipts: Receipt[],
  error?: unknown,
): Promise<void> {
  if (!transaction.isOpen || transaction.isAborted) return;
  for (const receipt of receipts) {
    await giveBack(db, receipt).catch((cause: unknown) => {
      transaction.spoil(receipt.run.series.subject, error ?? cause);
      throw error ?? cause;
    });
  }
}

const isRandom = ({ series }: Request) => series.values.type === 'random';

/** A supplied number that the series cannot read has no value, and moves no counter. */
const needsCounter = (request: Request) =>
  !isRandom(request) && (!request.isSupplied || request.value !== undefined);

function printValue({ db }: Step, request: PlacedRequest): void {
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
export function place(step: Step, requests: Request[]): Promise<void> | undefined {
  const isReady = (run: Run | undefined) => run && (run.mark ?? !keepsHistory(run.series));
  const unplaced = requests.filter((request) => !isReady((request.run = rememberedRun(request))));
  return unplaced.length > 0 ? placeAnew(step, unplaced) : undefined;
}

async function placeAnew(step: Step, requests: Request[]): Promise<void> {
  const unkeptIn = ({ series, scope }: Request) =>
    scope.findIndex((text, at) => text !== null && series.scope[at]?.keeps?.(text) === false);
  for (const request of requests) {
    const { series, scope } = request;
    if (unkeptIn(request) < 0) continue;
    forgetTables(step.db, series);
    await survey(step, [series]);
    const at = unkeptIn(request);
    if (at >= 0) throw unkept(series.subject, series.scope[at]?.name ?? '', scope[at]);
  }
  const runs = await runsOf(step.db, requests);
  await attachMarks(step.db, runs);
  for (const [request, run] of zip(requests, runs)) request.run = run;
}
