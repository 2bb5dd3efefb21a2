import type { Task } from '../../session/task';
import { replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { higher } from '../../support/integers';
import { onGrid } from '../model/arithmetic';
import type { RunRequest } from '../model/request';
import type { Run } from '../model/run';
import { findRowsWithNumbers } from '../stored/find-number';

/** What a step did to a counter, so that it can be taken back if the rows are not written. */
export interface Allocation {
  run: Run;
  requests: RunRequest[];
  before: bigint;
  after: { value: bigint };
}

/** Lowers a counter again. Values up to `used` stay taken. False if someone else has moved it since. */
export async function lowerCounter(
  db: Database,
  allocation: Allocation,
  used?: bigint,
): Promise<boolean> {
  const { run, before, after } = allocation;
  const value = used === undefined ? before : higher(before, onGrid(run.series, used));
  if (value >= after.value) return true;
  if (!(await replaceCounter(db, run.id, { value: after.value }, value))) return false;
  after.value = value;
  return true;
}

/** Lowers a counter as far as the table shows that no row has taken its numbers. */
export async function giveBackUnstored(db: Database, allocation: Allocation): Promise<void> {
  const requests = allocation.requests as (RunRequest & { text: string })[];
  const holders = await findRowsWithNumbers(db, requests);
  const used = requests.filter((_, at) => holders[at]?.length).map(({ value }) => value as bigint);
  await lowerCounter(db, allocation, used.reduce<bigint | undefined>(higher, undefined));
}

/** A transaction that goes on after a failed write must be left with no gap, or else cannot be committed. */
export async function returnUnstored(
  { db, transaction, ownsTransaction }: Task,
  allocations: Allocation[],
  cause: unknown,
): Promise<void> {
  if (ownsTransaction || !transaction.isOpen || transaction.isAborted) return;
  for (const allocation of allocations.toReversed()) {
    try {
      await giveBackUnstored(db, allocation);
    } catch {
      return transaction.markRollbackOnly(allocation.run.series.subject, cause);
    }
  }
}
