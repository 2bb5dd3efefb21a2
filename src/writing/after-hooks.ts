import { getOrCreate } from '../support/collections';
import type { Call } from './model/call';
import type { ChangeSet } from './model/change-set';

/** The written statements that have left work for their call's after-hook. */
export class AfterHookWork {
  // These maps are weak, because the after-hook of a call that has failed never comes.
  private readonly callsByEntity = new WeakMap<object, Call>();
  private readonly changeSetsByCall = new WeakMap<Call, ChangeSet[]>();

  add(changes: ChangeSet): void {
    const { call, cells } = changes;
    getOrCreate(this.changeSetsByCall, call, () => []).push(changes);
    for (const { entity } of cells) this.callsByEntity.set(entity, call);
  }

  /** An earlier call with the same entities may have failed, and this call's after-hook must not do its work. */
  dropEarlierCalls({ call, cells }: ChangeSet): void {
    for (const { entity } of cells)
      if (this.callsByEntity.get(entity) !== call) this.callsByEntity.delete(entity);
  }

  /** Returns all that is left of the entity's call, and takes it off the list. */
  take(entity: object): ChangeSet[] {
    const call = this.callsByEntity.get(entity);
    this.callsByEntity.delete(entity);
    return (call && this.changeSetsByCall.get(call)?.splice(0)) ?? [];
  }
}
