import type { Task } from '../../session/task';
import { replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { isNonEmpty } from '../../support/collections';
import { higher, highestAmong } from '../../support/integers';
import { onGrid } from '../model/arithmetic';
import { isIssued, type CountedRequest, type Request } from '../model/request';
import type { Run } from '../model/run';
import { findRowsWithNumbers } from '../stored/find-number';

// A write may fail in a transaction that its caller goes on to commit. The counter would then stay
// ahead of the rows, which is a gap. The transaction still holds the counter's lock, so it can
// lower the counter again, down to the highest number that a row has used.

/** Values that a task has taken from one counter. */
export interface Allocation {
  run: Run;
  requests: CountedRequest[];
  /** The counter must not go back below this value. */
  before: bigint;
  /** Where the counter stands now. */
  after: bigint;
}

/** Returns the unused requests whose values could not go back, because a higher one is used. */
export async function release(
  db: Database,
  allocations: readonly Allocation[],
  isUsed: (request: Request) => boolean,
): Promise<Request[]> {
  const leftOver: Request[] = [];
  for (const allocation of allocations.toReversed()) {
    const { requests } = allocation;
    const highestUsed = highestAmong(requests.filter(isUsed).map(({ value }) => value));
    const isLowered = await lowerCounter(db, allocation, highestUsed);
    for (const request of requests) {
      const staysTaken = !isLowered || (highestUsed !== undefined && request.value < highestUsed);
      if (staysTaken && !isUsed(request) && !request.isSupplied) leftOver.push(request);
    }
  }
  return leftOver;
}

/** Lowers a counter, but not below `highestUsed`. Returns false if someone else has moved it since. */
export async function lowerCounter(
  db: Database,
  allocation: Allocation,
  highestUsed?: bigint,
): Promise<boolean> {
  const { run, before, after } = allocation;
  const value =
    highestUsed === undefined ? before : higher(before, onGrid(run.series, highestUsed));
  if (value >= after) return true;
  if (!(await replaceCounter(db, run.id, after, value))) return false;
  allocation.after = value;
  return true;
}

/** Asks the table which of these numbers a row holds. A statement may fail after it has stored some rows. */
export async function findStoredAmong(db: Database, all: Request[]): Promise<Set<Request>> {
  const requests = all.filter(isIssued);
  const rows = await findRowsWithNumbers(db, requests);
  return new Set(requests.filter((_, at) => rows[at]?.length));
}

export async function releaseUnstored(db: Database, allocations: Allocation[]): Promise<void> {
  const stored = await findStoredAmong(
    db,
    allocations.flatMap(({ requests }) => requests),
  );
  await release(db, allocations, (request) => stored.has(request));
}

/** Leaves the caller's transaction with no gap after `error`, or else keeps it from being committed. */
export async function releaseAfterFailure(
  task: Task,
  allocations: Allocation[],
  error: unknown,
): Promise<void> {
  if (!task.outlivesFailure || !isNonEmpty(allocations)) return;
  try {
    await releaseUnstored(task.db, allocations);
  } catch {
    task.transaction.markRollbackOnly(allocations[0].run.series.subject, error);
  }
}
