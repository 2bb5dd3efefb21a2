import { setImmediate } from '../support/timers';

/**
 * On SQLite all callers share one connection, so a save would join its neighbour's transaction, and
 * lose its row when that one fails. Here saves wait for each other. No number depends on it.
 */
export class SaveLine {
  private running = 0;
  private readonly waiting: (() => void)[] = [];
  private isWatching = false;

  constructor(private readonly connection: { drained(): Promise<void> | undefined }) {}

  async run<Result>(save: () => Promise<Result>): Promise<Result> {
    if (this.running === 0) this.running++;
    else await new Promise<void>((proceed) => this.join(proceed));
    try {
      return await save();
    } finally {
      if (--this.running === 0) this.admit();
    }
  }

  private join(proceed: () => void): void {
    this.waiting.push(proceed);
    if (!this.isWatching) void this.watch();
  }

  /** A save that leaves the connection idle is waiting in a callback, perhaps for the next in line. */
  private async watch(): Promise<void> {
    this.isWatching = true;
    while (this.waiting.length > 0) {
      await new Promise((resolve) => setImmediate(resolve));
      const busy = this.connection.drained();
      if (busy) await busy;
      else this.admit();
    }
    this.isWatching = false;
  }

  private admit(): void {
    const next = this.waiting.shift();
    if (next) this.running++;
    next?.();
  }
}
