import { numberLeftOver } from '../../errors/refused-writes';
import { release, type Allocation } from '../../issuing/counters/release';
import type { Request } from '../../issuing/model/request';
import type { JournalEntry } from '../../session/journal';
import type { Task } from '../../session/task';
import type { Call } from './call';
import { requestsOf } from './cell';
import type { ChangeSet } from './change-set';

// One save() can send several statements. The first takes the numbers for all of them, so that the
// call locks its counters in one order.
//
// TypeORM does not tell us when a save fails between two statements. If the caller caught that
// error and committed, the unused numbers would be a gap. So we release them before another call
// takes a number, and before a COMMIT or SAVEPOINT. If the save was only waiting, it takes them
// again.

/** The numbers that a call has taken on one connection, until it has stored them all. */
export class Reservations {
  /** The call whose counters are ahead of its rows. */
  owner: Call | undefined;
  private allocations: Allocation[] = [];
  /** Numbers that could not be released, because a higher one is stored. Their rows must still come. */
  private readonly leftOver = new Set<Request>();

  /** Whatever undoes or commits an earlier reservation does the same to the current one. */
  private readonly clearOnEnd: JournalEntry = {
    undo: () => this.clear(),
    commit: () => this.clear(),
  };

  get hasLeftOver(): boolean {
    return this.leftOver.size > 0;
  }

  add(task: Task, call: Call, allocations: Allocation[]): void {
    this.owner = call;
    for (const allocation of allocations) this.allocations.push(allocation);
    task.transaction.onEnd(this.clearOnEnd);
  }

  /** A statement of the call has stored these cells. */
  markStored({ task, call, cells }: ChangeSet): void {
    for (const { wanted } of cells) {
      if (wanted && this.leftOver.delete(wanted))
        task.transaction.onEnd({ undo: () => this.leftOver.add(wanted) });
    }
    if (call === this.owner && call.unsent.size === 0) this.clear();
  }

  /** Releases the numbers of the owner's unsent cells, and those that a statement has `failed` to store. */
  async release(task: Task, failed: readonly Request[] = []): Promise<void> {
    const { owner, allocations } = this;
    if (!owner) return;
    this.clear();
    owner.lookahead = 'none';
    const unused = new Set([...failed, ...requestsOf([...owner.unsent])]);
    for (const request of await release(task.db, allocations, (one) => !unused.has(one)))
      this.keepLeftOver(task, request);
    // A cell whose number is left over keeps it, and fills the gap if its statement comes after
    // all.
    for (const cell of owner.unsent)
      if (!cell.wanted || !this.leftOver.has(cell.wanted)) cell.reopen();
  }

  /** Releases the numbers of later statements, and returns the allocations of the one just sent. */
  async releaseLater(task: Task): Promise<Allocation[]> {
    const { allocations } = this;
    if (this.owner?.unsent.size) await this.release(task);
    return allocations;
  }

  assertNoneLeftOver(): void {
    const [request] = this.leftOver;
    if (request) throw numberLeftOver(request.series.subject, request.text);
  }

  private keepLeftOver({ transaction }: Task, request: Request): void {
    this.leftOver.add(request);
    const forget = () => this.leftOver.delete(request);
    transaction.onEnd({ undo: forget, commit: forget });
  }

  private clear(): void {
    this.owner = undefined;
    this.allocations = [];
  }
}
