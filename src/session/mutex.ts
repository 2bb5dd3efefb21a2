import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedByCopies } from '../support/objects';

// Several callers may use one connection at once, and a task must not have their statements among
// its own. So each connection has a mutex. But a query hook runs while that mutex is held, and may
// send a statement and wait for it, which would deadlock. A reentrant section lets such statements
// in.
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

const currentSection = sharedByCopies(
  'typeorm-numbering.turn',
  () => new AsyncLocalStorage<ReentrantSection>(),
);

/**
 * The time for which someone holds a connection's mutex. Code that runs `within` the section takes
 * the section's own `lock` instead. Following async context slows every promise of a process, so
 * the library opens a section only where foreign code may run.
 */
export class ReentrantSection {
  readonly lock = new Mutex();
  private isOver = false;
  private readonly outer = ReentrantSection.firstOpen(currentSection.getStore());

  constructor(private readonly connection: Mutex) {}

  /** The innermost section on this connection that the caller runs in. */
  static on(connection: Mutex): ReentrantSection | undefined {
    let section = ReentrantSection.firstOpen(currentSection.getStore());
    while (section && section.connection !== connection)
      section = ReentrantSection.firstOpen(section.outer);
    return section;
  }

  private static firstOpen(section: ReentrantSection | undefined): ReentrantSection | undefined {
    return section?.isOver ? ReentrantSection.firstOpen(section.outer) : section;
  }

  within<Result>(work: () => Result): Result {
    return currentSection.run(this, work);
  }

  /** Waits for the statements that a hook has sent and not awaited. */
  async end(): Promise<void> {
    while (this.lock.isTaken) await this.lock.drained();
    this.isOver = true;
  }
}
