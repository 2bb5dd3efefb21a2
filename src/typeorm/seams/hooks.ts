import type { EntityMetadata, QueryRunner } from 'typeorm';
import { nextMicrotask } from '../../support/timers';
import { wrapMethod } from './wrap';

// A subscriber hears of one entity at a time, and is not told when a call's hooks have all
// succeeded. Until then another hook may still change the entities, or reject the call. So this
// seam watches the broadcaster: it opens one call for each batch of hooks, and adds a last promise
// that says it is ready.

/** TypeORM collects what the before-hooks of one call return in one of these, and then awaits it all. */
interface Batch {
  promises: Promise<unknown>[];
}

type HookEvent = [batch: Batch, metadata: EntityMetadata, entity?: object, ...rest: unknown[]];

/** Runs `last` once the batch's other hooks have succeeded, and before TypeORM goes on. */
function afterOthers({ promises }: Batch, last: () => unknown): void {
  const own: Promise<unknown> = Promise.resolve().then(() => {
    if (promises.length === 1) return last();
    return Promise.all(promises.filter((one) => one !== own)).then(last, () => undefined);
  });
  // Nobody awaits it after a hook has thrown.
  own.catch(() => undefined);
  promises.push(own);
}

export interface Calls<Call> {
  concerns(runner: QueryRunner, metadata: EntityMetadata): boolean;
  begin(runner: QueryRunner): Call;
  /** All the call's before-hooks have succeeded, so its entities are final. */
  ready(call: Call): void;
}

/** Seam "hooks": the broadcaster gets one batch for each `save()`, `insert()` or `update()`. */
export class HookSeam<Call> {
  /** The batch of the latest hook. TypeORM fires all hooks of a call in one synchronous loop. */
  private last: { batch: Batch; call: Call; isAbandoned: boolean } | undefined;
  /** The call whose hook TypeORM is firing right now. */
  private firing: Call | undefined;
  private late: WeakMap<object, Call> | undefined;

  constructor(
    private readonly runner: QueryRunner,
    private readonly calls: Calls<Call>,
  ) {
    const { broadcaster } = runner;
    wrapMethod(broadcaster, 'broadcastBeforeInsertEvent', (fire, ...args) =>
      this.broadcast(fire, args),
    );
    wrapMethod(broadcaster, 'broadcastBeforeUpdateEvent', (fire, ...args) =>
      this.broadcast(fire, args),
    );
  }

  /** The call for which a before-hook runs. A subclass may have awaited something first. */
  takeCall(entity: object | undefined): Call | undefined {
    const { firing } = this;
    this.firing = undefined;
    return firing ?? (entity && this.late?.get(entity));
  }

  private broadcast<Event extends HookEvent>(fire: (...event: Event) => void, event: Event): void {
    const [batch, metadata, entity] = event;
    if (!this.calls.concerns(this.runner, metadata)) return fire(...event);
    const open = this.last?.batch === batch ? this.last : this.open(batch);
    const outer = this.firing;
    this.firing = open.call;
    try {
      fire(...event);
      // Our subscriber has not asked for the call yet, so it is a subclass that awaits something
      // first.
      if (this.firing && entity) {
        this.late ??= new WeakMap();
        this.late.set(entity, open.call);
      }
    } catch (error) {
      open.isAbandoned = true;
      throw error;
    } finally {
      // A hook may have begun a call of its own.
      this.firing = outer;
      this.last = open;
    }
  }

  private open(batch: Batch) {
    const open = { batch, call: this.calls.begin(this.runner), isAbandoned: false };
    void nextMicrotask().then(() => {
      this.last = undefined;
    });
    afterOthers(batch, () => open.isAbandoned || this.calls.ready(open.call));
    return open;
  }
}

/** Seam "query hooks": they run inside `query()`, before the driver has the statement. */
export function afterQueryHooks(
  { broadcaster }: QueryRunner,
  last: () => (() => unknown) | undefined,
): void {
  wrapMethod(broadcaster, 'broadcastBeforeQueryEvent', (fire, batch, ...rest) => {
    const check = last();
    fire(batch, ...rest);
    if (check) afterOthers(batch, check);
  });
}
