import { setImmediate } from '../support/timers';
import { Mutex, ReentrantSection } from './mutex';

// On SQLite all callers share one connection. A save would join its neighbour's transaction, and
// lose its row when the neighbour fails. So saves wait for each other here.
//
// A running save may itself be waiting, in a hook, for a save that is in the queue. To avoid that
// deadlock, the queue lets the next save in when the running one has stopped using the connection.
// No number depends on this queue.

/** After this many statements of other callers in a row, the running save counts as stopped. */
const PATIENCE = 20;

export class SaveQueue {
  private running = 0;
  private readonly waiting: (() => void)[] = [];
  /** The saves that a running save's hooks have started. They go first, since it may wait for them. */
  private readonly waitingInside: (() => void)[] = [];
  private isWatching = false;
  /** Nobody locks this. It names the sections that tell the running saves' work from other callers'. */
  private readonly identity = new Mutex();
  private othersInARow = 0;

  constructor(private readonly connection: { drained(): Promise<void> | undefined }) {}

  /** Whether the code that asks is a running save's own, or one of its hooks. */
  get isCallerInside(): boolean {
    return ReentrantSection.on(this.identity) !== undefined;
  }

  /** With `callsBack`, the save may run the application's code, and that may save in its turn. */
  async run<Result>(save: () => Promise<Result>, callsBack: boolean): Promise<Result> {
    if (this.running === 0) this.running++;
    else await new Promise<void>((proceed) => this.join(proceed));
    return this.runAdmitted(save, callsBack);
  }

  /** Runs a save as part of the running one. It may outlast that, so the queue waits for both. */
  runAlongside<Result>(save: () => Promise<Result>): Promise<Result> {
    this.running++;
    return this.runAdmitted(save, true);
  }

  private async runAdmitted<Result>(
    save: () => Promise<Result>,
    callsBack: boolean,
  ): Promise<Result> {
    const section = callsBack ? new ReentrantSection(this.identity) : undefined;
    try {
      return await (section ? section.within(save) : save());
    } finally {
      void section?.end();
      this.running--;
      if (this.running === 0) this.admit();
    }
  }

  /** The session calls this for all work. Other callers may never leave the connection idle. */
  noteWork(): void {
    if (this.waitingInside.length === 0) return;
    this.othersInARow = this.isCallerInside ? 0 : this.othersInARow + 1;
    if (this.othersInARow >= PATIENCE) this.admit();
  }

  private join(proceed: () => void): void {
    (this.isCallerInside ? this.waitingInside : this.waiting).push(proceed);
    if (!this.isWatching) void this.watch();
  }

  /** A save that leaves the connection idle is waiting in a callback, perhaps for the next in the queue. */
  private async watch(): Promise<void> {
    this.isWatching = true;
    while (this.waiting.length + this.waitingInside.length > 0) {
      await new Promise((resolve) => setImmediate(resolve));
      const busy = this.connection.drained();
      if (busy) await busy;
      else this.admit();
    }
    this.isWatching = false;
  }

  private admit(): void {
    this.othersInARow = 0;
    const next = this.waitingInside.shift() ?? this.waiting.shift();
    if (next) this.running++;
    next?.();
  }
}
