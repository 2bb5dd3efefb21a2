import type { DataSource, EntityMetadata } from 'typeorm';
import { whenAwaited } from './awaited-promise';
import type { Column, Relation } from './compat';

/** Marks the library's subscriber, whatever a bundler calls its class and whichever copy it is from. */
export const IS_SUBSCRIBER = Symbol.for('typeorm-numbering.subscriber');

/** What a `beforeInsert` or `beforeUpdate` event says. */
export interface Hook {
  isInsert: boolean;
  metadata: EntityMetadata;
  /** Absent when a parent changes the row by its key alone. */
  entity: object | undefined;
  /** Assumes "snapshot": `save()` writes what differs from this after the hooks. `update()` has none. */
  snapshot?: object | undefined;
  changedColumns?: Column[];
  changedRelations?: Relation[];
}

/**
 * Gathers the hooks of each `save()`, `insert()` or `update()` on one connection.
 *
 * Assumes "one loop": TypeORM fires all before-hooks of a call without a pause, and then awaits
 * them. That await is the only sign of where one call ends and a parallel one begins.
 *
 * Assumes "after-hooks last": TypeORM has written every row of a call by its first after-hook.
 */
export class Calls {
  private open: { hooks: Hook[]; promise: Promise<void> } | undefined;

  /** `begin` runs as the call's first hook fires, and what it returns when the call is complete. */
  constructor(private readonly begin: () => (hooks: Hook[]) => Promise<void>) {}

  add(hook: Hook): Promise<void> {
    this.open ??= this.start();
    this.open.hooks.push(hook);
    return this.open.promise;
  }

  private start() {
    const hooks: Hook[] = [];
    const work = this.begin();
    const close = () => {
      if (this.open?.hooks === hooks) this.open = undefined;
    };
    // A hook that throws ends the loop, and then nobody awaits.
    const closed = nextMicrotask.then(close);
    const promise = whenAwaited((resolve, reject) => {
      close();
      closed.then(() => void work(hooks).then(resolve, reject)).catch(reject);
    });
    return { hooks, promise };
  }
}

const nextMicrotask = (async () => {})();

/** Another hook may be async, and set a value after this library has looked. */
export function hasOtherHooks(
  { subscribers }: DataSource,
  metadata: EntityMetadata,
  hook: 'beforeInsert' | 'beforeUpdate',
): boolean {
  const { target } = metadata;
  const listeners =
    hook === 'beforeInsert' ? metadata.beforeInsertListeners : metadata.beforeUpdateListeners;
  return (
    listeners.length > 0 ||
    subscribers.some((one) => {
      if (IS_SUBSCRIBER in one || !one[hook]) return false;
      const heard = one.listenTo?.();
      return (
        typeof heard !== 'function' ||
        heard === Object ||
        heard === target ||
        (typeof target === 'function' && target.prototype instanceof heard)
      );
    })
  );
}

/**
 * Whether a call could be alive while its connection is idle.
 *
 * Assumes "no pause": from its before-hooks to its after-hooks, a call waits for nothing but the
 * database, other hooks and the query cache.
 */
export function canCallsPause({ subscribers, entityMetadatas, options }: DataSource): boolean {
  const hooks = ['beforeInsert', 'beforeUpdate', 'beforeRemove', 'beforeSoftRemove'] as const;
  const others = subscribers.filter((one) => !(IS_SUBSCRIBER in one));
  return (
    Boolean(options.cache) ||
    others.some((one) => 'afterQuery' in one || hooks.some((hook) => hook in one)) ||
    entityMetadatas.some((one) => hooks.some((hook) => one[`${hook}Listeners`].length > 0))
  );
}
