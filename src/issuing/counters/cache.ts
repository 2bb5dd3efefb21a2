import { Blocks, discard, type Block } from '../../session/runtime/blocks';
import { obstacleAt } from '../history/step-over';
import type { Context } from '../model/context';
import type { Request, RunRequest } from '../model/request';

// With `cache`, a process reserves a block of values at once, and serves later saves from memory.
// But a rollback undoes the reservation, and another process would then get the same values. So a
// block belongs to its own transaction at first, and other callers get it only when that has
// committed.

type BlockOwners = Pick<Context, 'runtime' | 'transaction'>;

/** Returns which counter table this connection reaches. That costs a statement only where there are several. */
export async function readTenant({
  runtime,
  db,
}: Pick<Context, 'runtime' | 'db'>): Promise<string> {
  if (!runtime.hasTenants || !db.dialect.readTenant) return '';
  return db.dialect.readTenant(db);
}

/** Gives up this process's reserved values up to `value`, or all of them. */
export function dropCached(
  { runtime, transaction }: BlockOwners,
  counterId: string,
  value?: bigint,
): void {
  runtime.blocks.drop(counterId, value);
  transaction.uncommittedBlocks?.drop(counterId, value);
}

export function blockFor({ runtime, transaction }: BlockOwners, counterId: string, tenant: string) {
  return (
    runtime.blocks.first(counterId, tenant) ??
    transaction.uncommittedBlocks?.first(counterId, tenant)
  );
}

/**
 * If the request cannot have the block's next value, returns the last of the values to pass over. A
 * series with `cache` may have gaps, so it passes over a doubtful value without asking the table.
 */
export function lastUnusable({ next, history }: Block, request: Request): bigint | undefined {
  if (next < request.floor) return request.floor - 1n;
  return history && obstacleAt(history, request, next)?.to;
}

/** Serves one run's requests from memory, and returns those that still need the counter. */
export function serveFromBlocks(
  owners: BlockOwners,
  requests: readonly RunRequest[],
  tenant: string,
): RunRequest[] {
  for (const { isSupplied, run, value } of requests)
    if (isSupplied) dropSupplied(owners, run.id, value);
  const unserved: RunRequest[] = [];
  for (const request of requests) {
    const value = request.isSupplied ? undefined : takeFromBlocks(owners, request, tenant);
    if (value === undefined) unserved.push(request);
    else request.value = value;
  }
  return unserved;
}

function dropSupplied(
  { runtime, transaction }: BlockOwners,
  counterId: string,
  value?: bigint,
): void {
  const drop = () => dropCached({ runtime, transaction }, counterId, value);
  drop();
  // Another transaction may be reserving a block with this value, and will have shared it by then.
  transaction.onEnd({ commit: drop });
}

function takeFromBlocks(
  owners: BlockOwners,
  request: RunRequest,
  tenant: string,
): bigint | undefined {
  for (;;) {
    const block = blockFor(owners, request.run.id, tenant);
    if (!block) return undefined;
    const unusable = lastUnusable(block, request);
    if (unusable === undefined) {
      const value = block.next;
      block.next += block.step;
      return value;
    }
    dropCached(owners, request.run.id, unusable);
  }
}

export function keepBlock(
  { runtime, transaction }: BlockOwners,
  counterId: string,
  block: Block,
): void {
  // If the counters are cleared before the commit, the block goes into this old list and is
  // forgotten.
  const shared = runtime.blocks;
  transaction.uncommittedBlocks ??= new Blocks();
  const reserved = transaction.uncommittedBlocks;
  reserved.add(counterId, block);
  transaction.onEnd({
    undo: () => discard(block),
    commit: () => {
      // After `abandonBlocks()`, the transaction has another list or none.
      if (transaction.uncommittedBlocks === reserved) shared.add(counterId, block);
    },
  });
}
