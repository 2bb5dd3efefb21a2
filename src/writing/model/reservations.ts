import { numberLeftOver } from '../../errors/refused-writes';
import { lowerCounter, type Allocation } from '../../issuing/counters/release';
import type { Request } from '../../issuing/model/request';
import type { JournalEntry } from '../../session/journal';
import type { Task } from '../../session/task';
import { higher } from '../../support/integers';
import type { Call, CallCell } from './call';

/**
 * The numbers that a call has taken for rows of its later statements. Nothing says that a call has
 * failed between two statements, so they go back before anyone else numbers, and before the
 * transaction changes. A call that goes on takes them again.
 */
export class Reservations {
  /** The call that has counters ahead of its rows. */
  owner: Call | undefined;
  private allocations: Allocation[] = [];
  /** Numbers that could not go back, because a higher one is stored. Their rows must still come. */
  private readonly holes = new Set<Request>();

  /** Whatever undoes or commits an earlier reservation does the same to the current one. */
  private readonly ending: JournalEntry = { undo: () => this.clear(), commit: () => this.clear() };

  note(task: Task, call: Call, allocations: Allocation[]): void {
    this.owner = call;
    for (const allocation of allocations) this.allocations.push(allocation);
    task.transaction.onEnd(this.ending);
  }

  /** The call's statement has succeeded. */
  fill(task: Task, call: Call, cells: readonly CallCell[]): void {
    for (const { fresh } of this.holes.size > 0 ? cells : [])
      if (fresh && this.holes.delete(fresh))
        task.transaction.onEnd({ undo: () => this.holes.add(fresh) });
    if (call.unsent.size === 0) this.forget(call);
  }

  /** Lowers the counters past the numbers of the unsent rows, and of those that a statement `failed` to store. */
  async giveBack(task: Task, failed: readonly CallCell[] = []): Promise<void> {
    const { owner: call, allocations } = this;
    if (!call) return;
    const cells = [...failed, ...call.unsent];
    const unused = new Set(
      cells.flatMap(({ stage }) => (stage.is === 'issued' ? stage.request : [])),
    );
    this.forget(call);
    call.reach = 'none';
    for (const allocation of allocations.toReversed()) {
      const used = allocation.requests
        .filter((one) => !unused.has(one))
        .map(({ value }) => value as bigint);
      const top = used.reduce<bigint | undefined>(higher, undefined);
      const isLowered = await lowerCounter(task.db, allocation, top);
      for (const request of allocation.requests) {
        const isBelow = !isLowered || (top !== undefined && (request.value as bigint) < top);
        if (unused.has(request) && !request.isSupplied && isBelow) this.leaveHole(task, request);
      }
    }
    for (const cell of call.unsent) if (!cell.fresh || !this.holes.has(cell.fresh)) cell.reopen();
  }

  /** Takes over the receipts of the statement that has just been sent. */
  async settle(task: Task): Promise<Allocation[]> {
    const { allocations } = this;
    if (this.owner?.unsent.size) await this.giveBack(task);
    return allocations;
  }

  requireNoHoles(): void {
    for (const { series, text } of this.holes) throw numberLeftOver(series.subject, text);
  }

  private leaveHole({ transaction }: Task, request: Request): void {
    this.holes.add(request);
    const end = () => this.holes.delete(request);
    transaction.onEnd({ undo: end, commit: end });
  }

  private forget(call: Call): void {
    if (this.owner === call) this.clear();
  }

  private clear(): void {
    this.owner = undefined;
    this.allocations = [];
  }
}
