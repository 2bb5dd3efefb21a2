import { AsyncLocalStorage } from 'node:async_hooks';

/** Runs one piece of work at a time, in the order of arrival. */
export class Mutex {
  isTaken = false;
  private readonly waiting: (() => void)[] = [];

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    if (!this.isTaken) return this.hold(work);
    return new Promise<void>((proceed) => this.waiting.push(proceed)).then(() => this.hold(work));
  }

  /** Settles when all who have come so far are done. `undefined` if there are none. */
  drained(): Promise<void> | undefined {
    return this.isTaken ? this.run(async () => {}) : undefined;
  }

  private async hold<Result>(work: () => Promise<Result>): Promise<Result> {
    this.isTaken = true;
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.isTaken = false;
    }
  }
}

/** Shared with other copies of the package, which may serve the same connections. */
const current = ((globalThis as Record<symbol, AsyncLocalStorage<ReentrantScope> | undefined>)[
  Symbol.for('typeorm-numbering.turn')
] ??= new AsyncLocalStorage());

/**
 * The time for which someone holds a connection's lock. Foreign code that runs meanwhile, such as a
 * query hook, may send statements and wait for them, so those take the turn's own lock instead.
 * Following async context slows every promise of a process, so only such code is run `within` a turn.
 */
export class ReentrantScope {
  readonly lock = new Mutex();
  private isOver = false;
  private readonly outer = ReentrantScope.open(current.getStore());

  constructor(private readonly connection: Mutex) {}

  /** The innermost turn on this connection that the caller runs in. */
  static on(connection: Mutex): ReentrantScope | undefined {
    let scope = ReentrantScope.open(current.getStore());
    while (scope && scope.connection !== connection) scope = ReentrantScope.open(scope.outer);
    return scope;
  }

  private static open(scope: ReentrantScope | undefined): ReentrantScope | undefined {
    return scope?.isOver ? ReentrantScope.open(scope.outer) : scope;
  }

  within<Result>(work: () => Result): Result {
    return current.run(this, work);
  }

  /** Waits for what was let in and not awaited. */
  async end(): Promise<void> {
    while (this.lock.isTaken) await this.lock.drained();
    this.isOver = true;
  }
}
