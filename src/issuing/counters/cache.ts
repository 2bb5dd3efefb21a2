import { Blocks, discard, type Block } from '../../session/runtime/blocks';
import { obstacleAt } from '../history/step-over';
import type { Context } from '../model/context';
import type { Request, RunRequest } from '../model/request';

type Holders = Pick<Context, 'runtime' | 'transaction'>;

/** Which counter table this connection reaches. It costs a statement only where there are several. */
export async function readTenant({
  runtime,
  db,
}: Pick<Context, 'runtime' | 'db'>): Promise<string> {
  if (!runtime.hasTenants || !db.dialect.readTenant) return '';
  return db.dialect.readTenant(db);
}

/** Gives up this process's reserved values up to `value`, or all of them. */
export function dropReserved(
  { runtime, transaction }: Holders,
  counter: string,
  value?: bigint,
): void {
  runtime.blocks.drop(counter, value);
  transaction.reservedBlocks?.drop(counter, value);
}

export function blockFor({ runtime, transaction }: Holders, counter: string, tenant: string) {
  return (
    runtime.blocks.first(counter, tenant) ?? transaction.reservedBlocks?.first(counter, tenant)
  );
}

/** A series with `cache` may have gaps, so a block gives up even a value that only a row could rule out. */
export function lastUnusable({ next, history }: Block, request: Request): bigint | undefined {
  return next < request.floor
    ? request.floor - 1n
    : history && obstacleAt(history, request, next)?.to;
}

/** Serves one run's requests from memory, and returns those that still need the counter. */
export function serveFromBlocks(
  holders: Holders,
  requests: readonly RunRequest[],
  tenant: string,
): RunRequest[] {
  for (const { isSupplied, run, value } of requests) {
    if (!isSupplied) continue;
    dropReserved(holders, run.id, value);
    // A block that another transaction was reserving has been shared by then.
    holders.transaction.onEnd({ commit: () => dropReserved(holders, run.id, value) });
  }
  return requests.filter((request) => {
    if (request.isSupplied) return true;
    let block = blockFor(holders, request.run.id, tenant);
    for (; block; block = blockFor(holders, request.run.id, tenant)) {
      const unusable = lastUnusable(block, request);
      if (unusable === undefined) break;
      dropReserved(holders, request.run.id, unusable);
    }
    if (!block) return true;
    request.value = block.next;
    block.next += block.step;
    return false;
  });
}

/** Shares new blocks with other callers once their reservation is certain to be committed. */
export function keepBlocks(
  { runtime, transaction }: Holders,
  blocks: [counter: string, block: Block][],
): void {
  // Taken now: if the counters are cleared meanwhile, the blocks go down with the old list.
  const shared = runtime.blocks;
  const reserved = (transaction.reservedBlocks ??= new Blocks());
  for (const [counter, block] of blocks) {
    reserved.add(counter, block);
    transaction.onEnd({
      undo: () => discard(block),
      commit: () => {
        if (transaction.reservedBlocks === reserved) shared.add(counter, block);
      },
    });
  }
}
