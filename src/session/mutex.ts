import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedByCopies } from '../support/objects';

// Several callers may use one connection at once, and a task must not have their statements among
// its own. So each connection has a mutex. But a query hook runs while that mutex is held, and may send
// a statement and wait for it, which would deadlock. A reentrant scope lets such statements in.
//
// Other copies of the package use these objects too, so their members must keep their names.

/** Runs one piece of work at a time, in the order of arrival. */
export class Mutex {
  isTaken = false;
  private readonly waiting: (() => void)[] = [];

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.isTaken) await new Promise<void>((proceed) => this.waiting.push(proceed));
    this.isTaken = true;
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.isTaken = false;
    }
  }

  /** Settles when all who have come so far are done. Returns `undefined` if the mutex is idle. */
  drained(): Promise<void> | undefined {
    return this.isTaken ? this.run(async () => {}) : undefined;
  }
}

const currentScope = sharedByCopies(
  'typeorm-numbering.turn',
  () => new AsyncLocalStorage<ReentrantScope>(),
);

/**
 * The time for which someone holds a connection's mutex. Code that runs `within` the scope takes the
 * scope's own `lock` instead. Following async context slows every promise of a process, so the library
 * opens a scope only where foreign code may run.
 */
export class ReentrantScope {
  readonly lock = new Mutex();
  private isOver = false;
  private readonly outer = ReentrantScope.firstOpen(currentScope.getStore());

  constructor(private readonly connection: Mutex) {}

  /** The innermost scope on this connection that the caller runs in. */
  static on(connection: Mutex): ReentrantScope | undefined {
    let scope = ReentrantScope.firstOpen(currentScope.getStore());
    while (scope && scope.connection !== connection) scope = ReentrantScope.firstOpen(scope.outer);
    return scope;
  }

  private static firstOpen(scope: ReentrantScope | undefined): ReentrantScope | undefined {
    return scope?.isOver ? ReentrantScope.firstOpen(scope.outer) : scope;
  }

  within<Result>(work: () => Result): Result {
    return currentScope.run(this, work);
  }

  /** Waits for the statements that a hook has sent and not awaited. */
  async end(): Promise<void> {
    while (this.lock.isTaken) await this.lock.drained();
    this.isOver = true;
  }
}
