import { numberLeftOver } from '../../errors/refused-writes';
import { giveBack, type Receipt } from '../../issuing/counters/release';
import type { Request } from '../../issuing/model/request';
import type { Entry } from '../../session/journal';
import type { Step } from '../../session/task';
import { higher } from '../../support/integers';
import type { Call, CallRow } from './call';

/**
 * The numbers that a call has taken for rows of its later statements. Nothing says that a call has
 * failed between two statements, so they go back before anyone else numbers, and before the
 * transaction changes. A call that goes on takes them again.
 */
export class Reservations {
  /** The call that has counters ahead of its rows. */
  holder: Call | undefined;
  private receipts: Receipt[] = [];
  /** Numbers that could not go back, because a higher one is stored. Their rows must still come. */
  private readonly holes = new Set<Request>();

  /** Whatever undoes or commits an earlier reservation does the same to the current one. */
  private readonly ending: Entry = { undo: () => this.clear(), commit: () => this.clear() };

  note(step: Step, call: Call, receipts: Receipt[]): void {
    this.holder = call;
    for (const receipt of receipts) this.receipts.push(receipt);
    step.transaction.record(this.ending);
  }

  /** The call's statement has succeeded. */
  fill(step: Step, call: Call, rows: readonly CallRow[]): void {
    for (const { fresh } of this.holes.size > 0 ? rows : [])
      if (fresh && this.holes.delete(fresh))
        step.transaction.record({ undo: () => this.holes.add(fresh) });
    if (call.unsent.size === 0) this.forget(call);
  }

  /** Lowers the counters past the numbers of the unsent rows, and of those that a statement `failed` to store. */
  async giveBack(step: Step, failed: readonly CallRow[] = []): Promise<void> {
    const { holder: call, receipts } = this;
    if (!call) return;
    const rows = [...failed, ...call.unsent];
    const unused = new Set(
      rows.flatMap(({ stage }) => (stage.is === 'issued' ? stage.request : [])),
    );
    this.forget(call);
    call.reach = 'none';
    for (const receipt of receipts.toReversed()) {
      const used = receipt.requests
        .filter((one) => !unused.has(one))
        .map(({ value }) => value as bigint);
      const top = used.reduce<bigint | undefined>(higher, undefined);
      const isLowered = await giveBack(step.db, receipt, top);
      for (const request of receipt.requests) {
        const isBelow = !isLowered || (top !== undefined && (request.value as bigint) < top);
        if (unused.has(request) && !request.isSupplied && isBelow) this.leaveHole(step, request);
      }
    }
    for (const row of call.unsent) if (!row.fresh || !this.holes.has(row.fresh)) row.reopen();
  }

  /** Takes over the receipts of the statement that has just been sent. */
  async settle(step: Step): Promise<Receipt[]> {
    const { receipts } = this;
    if (this.holder?.unsent.size) await this.giveBack(step);
    return receipts;
  }

  requireNoHoles(): void {
    for (const { series, text } of this.holes) throw numberLeftOver(series.subject, text);
  }

  private leaveHole({ transaction }: Step, request: Request): void {
    this.holes.add(request);
    const end = () => this.holes.delete(request);
    transaction.record({ undo: end, commit: end });
  }

  private forget(call: Call): void {
    if (this.holder === call) this.clear();
  }

  private clear(): void {
    this.holder = undefined;
    this.receipts = [];
  }
}
