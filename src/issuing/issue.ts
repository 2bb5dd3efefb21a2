import type { Database } from '../store/database';
import { zip } from '../support/collections';
import { isPending } from '../support/eventually';
import { keepChronology } from './chronology';
import type { Context } from './context';
import { followClock } from './follow-clock';
import { print } from './print';
import { raiseToStored } from './raise';
import { drawValues } from './random';
import { giveBack, type Receipt } from './receipts';
import type { PlacedRequest, Request } from './request';
import { followRules } from './rule-change';
import { rememberedRun, runsOf } from './run';
import { count } from './sequential';
import { areFree } from './suspects';

interface Options {
  /** No table is ahead of its counters and claims, which spares a search. */
  isSynced?: boolean;
  /** The dates have been found in order before. */
  isReissue?: boolean;
}

/** Fills in each request's `text`. Call it within a turn, with each series surveyed. */
export async function issue(
  context: Context,
  all: Request[],
  options?: Options,
): Promise<Receipt[]> {
  if (!all[0]) return [];
  const { db, runtime, transaction } = context;
  transaction.requireIntact(all[0].series.subject);
  const isSynced = options?.isSynced ?? false;

  const unplaced = all.filter((request) => !(request.run = rememberedRun(request)));
  if (unplaced.length > 0) await place(db, unplaced);
  const placed = all as PlacedRequest[];
  // Counters come last: they stay locked until the commit, and a failed draw then burns none.
  if (placed.some(isRandom)) await drawValues(db, placed.filter(isRandom), isSynced);
  const requests = placed.filter(needsCounter);
  if (requests.some(({ series }) => series.fingerprint)) await followRules(context, requests);

  const suspect = runtime.suspects.isEmpty
    ? []
    : requests.filter(({ run, isSupplied }) => !isSupplied && runtime.suspects.get(run.id));
  for (let isSecondTry = false; ; isSecondTry = true) {
    const counted = count(context, requests, isSynced);
    const receipts = isPending(counted) ? await counted : counted;
    try {
      if (requests.some(({ layout }) => layout.followsClock)) followClock(context, requests);
      if (!options?.isReissue && requests.some(({ series }) => series.declaration.chronological))
        await keepChronology(context, requests);
      requests.forEach(printValue);
      if (suspect.length === 0 || (await areFree(context, suspect, isSecondTry))) return receipts;
    } catch (error) {
      // The caller may catch this and commit.
      for (const receipt of receipts) await giveBack(db, receipt).catch(() => undefined);
      throw error;
    }
    for (const receipt of receipts) await giveBack(db, receipt);
    await raiseToStored(
      context,
      suspect.map(({ run }) => run),
    );
  }
}

const isRandom = ({ series }: Request) => series.values.type === 'random';

/** A supplied number that the series cannot read has no value, and moves no counter. */
const needsCounter = (request: Request) =>
  !isRandom(request) && (!request.isSupplied || request.value !== undefined);

function printValue(request: Request): void {
  if (!request.isSupplied) request.text = print(request, request.value as bigint);
}

async function place(db: Database, requests: Request[]): Promise<void> {
  for (const { series, scope } of requests)
    scope.forEach((text, at) => text === null || series.scope[at]?.requireKept?.(text));
  for (const [request, run] of zip(requests, await runsOf(db, requests))) request.run = run;
}
