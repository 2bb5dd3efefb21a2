import type { AfterQueryEvent } from 'typeorm';
import { remove } from '../support/collections';
import type { CallWrite } from './call-write';

/** A call that another hook fails outside a transaction never reports back; this bounds what is kept. */
const MAX_OPEN = 1_000;

/** Entities whose call may end without a word, so that only their next save shows that it has. */
const unfinished = new WeakMap<object, CallWrite>();

/** The calls on one connection whose end has not been seen. */
export class OpenCalls {
  /** Between their plan and their first after-hook. An undone one stays, since it may only have paused. */
  readonly all: CallWrite[] = [];
  /** They may have left placeholders in a table. */
  readonly unsafe: CallWrite[] = [];

  get isEmpty(): boolean {
    return this.all.length + this.unsafe.length === 0;
  }

  /** Those whose numbers still stand. */
  get live(): CallWrite[] {
    return this.all.filter(({ state }) => state === 'ready');
  }

  /** The latest one that an after-hook for this entity can belong to. */
  writing(entity: object | undefined): CallWrite | undefined {
    for (let at = this.all.length - 1; at >= 0; at--) {
      const write = this.all[at] as CallWrite;
      if (entity ? write.writes(entity) : write.unseen.length > 0) return write;
    }
    return undefined;
  }

  /** The same, on whichever connection. */
  lastOf(entity: object): CallWrite | undefined {
    return this.writing(entity) ?? unfinished.get(entity);
  }

  /** Those that wait for this answer. Equal statements are answered in the order in which they were sent. */
  awaiting(answer: AfterQueryEvent): CallWrite[] {
    const writes = this.all.filter(({ unanswered }) => unanswered?.statement.isAnsweredBy(answer));
    if (writes.length < 2) return writes;
    const first = Math.min(...writes.map(({ unanswered }) => unanswered?.statement.order ?? 0));
    return writes.filter(({ unanswered }) => unanswered?.statement.order === first);
  }

  add(write: CallWrite, mayEndUnseen: boolean): void {
    if (this.all.push(write) > MAX_OPEN) this.all.shift();
    if (write.holdsPlaceholders) this.unsafe.push(write);
    write.isListed = mayEndUnseen;
    if (mayEndUnseen) for (const { entity } of write.rows) unfinished.set(entity, write);
  }

  close(write: CallWrite): void {
    write.unanswered = undefined;
    remove(this.all, write);
    if (write.isListed) for (const { entity } of write.rows) unfinished.delete(entity);
    write.isListed = false;
  }

  /** No after-hook may ever come for these. */
  closeIdle(): void {
    for (const write of this.all.filter(({ isIdle }) => isIdle)) this.close(write);
  }

  forget(write: CallWrite): void {
    this.close(write);
    this.release(write);
  }

  /** Its placeholders are in no table any more, or are no longer this connection's concern. */
  release(write: CallWrite): void {
    write.unanswered = undefined;
    remove(this.unsafe, write);
    write.releasePlaceholders();
  }
}
