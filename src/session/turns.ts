import { clearTimeout, setImmediate, setTimeout } from '../support/timers';

/** No hook is sure to run, so a statement that never reports back is written off after this long. */
const PATIENCE_MS = 1_000;

/** What a turn was taken for, which may go on after the library's own work is done. */
export interface Purpose {
  /** Whether the rows that this turn numbered have been written, or have failed. */
  readonly isOver: boolean;
  /** Called when a synchronous driver has gone quiet, so that no statement can still be running. */
  onQuiet?(): void;
}

const NOTHING_MORE: Purpose = { isOver: true };
/** Finishes what an earlier turn began. */
const SEQUEL: Purpose = { isOver: true };

const isRead = (sql: string) => /^(\s|\/\*[^]*?\*\/|--.*)*SELECT/i.test(sql);

/**
 * Keeps the calls on one connection from interleaving. A turn lasts until its rows are written, or
 * until the connection goes quiet.
 *
 * On SQLite all callers share the connection and join whichever transaction is open. There the save
 * that opened it goes first, so that no rollback falls between a counter and its row, or takes a
 * waiting neighbour with it.
 */
export class Turns {
  /** Whether the library's own statements may be under way. */
  isWorking = false;
  /** Someone has sent a rollback into the middle of that work, which must now write nothing more. */
  isUndercut = false;
  /** Whether that work has done anything yet that a rollback would undo. */
  hasProgressed = false;
  private purpose: Purpose | undefined;
  private readonly waiting: (() => void)[] = [];
  private readonly waitingForIdle: (() => void)[] = [];
  /** How many of those that wait finish an earlier turn. */
  private unfinished = 0;
  private opening: 'asked' | 'done' | undefined;
  private writes = 0;
  private isScheduled = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly isShared: boolean,
    private readonly isSynchronous: boolean,
    /** The statements that are already on their way. */
    private reads: number,
  ) {}

  take<Result>(work: () => Promise<Result>, purpose = NOTHING_MORE): Promise<Result> {
    const isOwner = this.opening === 'done';
    if (isOwner) this.opening = undefined;
    const isFree = this.isShared
      ? !this.purpose && (isOwner || (!this.opening && this.writes + this.waiting.length === 0))
      : this.isDone && this.waiting.length === 0;
    return isFree ? this.run(work, purpose) : this.queue(work, purpose, isOwner);
  }

  /** Finishes what an earlier turn began, so it goes before those that wait. */
  takeNext<Result>(work: () => Promise<Result>): Promise<Result> {
    const isFree = this.isShared ? this.isDone && this.writes === 0 : !this.isWorking;
    if (isFree) return this.run(work, SEQUEL);
    this.unfinished++;
    const finish = () => {
      this.unfinished--;
      return work();
    };
    return this.queue(finish, SEQUEL, true);
  }

  /** As `takeNext`, but the caller must see the error that caused a repair, not one from the repair. */
  repair(work: () => Promise<void>): Promise<void> {
    return this.takeNext(work).catch(() => undefined);
  }

  /** A transaction must not end under a turn. `undefined` when there is nothing to wait for. */
  idle(): Promise<void> | undefined {
    if (this.isDone && !this.isOwed) return undefined;
    const idle = new Promise<void>((resolve) => this.waitingForIdle.push(resolve));
    this.schedule();
    return idle;
  }

  transactionOpens(stage: 'asked' | 'done'): void {
    if (!this.isShared) return;
    this.opening = stage;
    if (stage === 'done' && !this.isWorking) this.purpose = undefined;
    this.schedule();
  }

  statementStarts(sql: string): void {
    if (this.opening === 'done') this.opening = undefined;
    if (!this.isSynchronous) this[this.isShared && !isRead(sql) ? 'writes' : 'reads']++;
  }

  statementEnds(sql: string, isRollback = false): void {
    const kind = this.isShared && !isRead(sql) ? 'writes' : 'reads';
    if (this[kind] > 0) this[kind]--;
    this.isUndercut ||= isRollback && this.hasProgressed;
    this.hasProgressed = this.isWorking;
    this.schedule();
  }

  private get isDone(): boolean {
    return !this.isWorking && (this.purpose?.isOver ?? true);
  }

  /** A waiting call belongs to the transaction that is about to end, unless the connection is shared. */
  private get isOwed(): boolean {
    return (this.isShared ? this.unfinished : this.waiting.length) > 0;
  }

  private run<Result>(work: () => Promise<Result>, purpose: Purpose): Promise<Result> {
    // A sequel may come between the statements of another call, whose turn then goes on.
    if (this.isDone) this.purpose = purpose;
    this.isWorking = true;
    this.hasProgressed = purpose === SEQUEL;
    const result = work();
    const end = () => {
      this.isWorking = this.hasProgressed = this.isUndercut = false;
      this.schedule();
    };
    result.then(end, end);
    return result;
  }

  private queue<Result>(work: () => Promise<Result>, purpose: Purpose, isNext: boolean) {
    return new Promise<Result>((resolve) => {
      this.waiting[isNext ? 'unshift' : 'push'](() => resolve(this.run(work, purpose)));
      this.schedule();
    });
  }

  private schedule(): void {
    if (!this.isShared && this.isDone) this.purpose = undefined;
    const hasWaiters = this.waiting.length + this.waitingForIdle.length > 0;
    if (this.isScheduled || !(hasWaiters || (this.isShared && (this.purpose || this.opening))))
      return;
    this.isScheduled = true;
    setImmediate(() => {
      this.isScheduled = false;
      this.advance();
    });
  }

  /** Runs between ticks, when each caller has gone as far as it can without the database. */
  private advance(): void {
    // Other callers' writes may never pause, so their answers do not renew the patience.
    if (!this.isDone || this.writes === 0) {
      clearTimeout(this.timer);
      this.timer = undefined;
    }
    if (this.isSynchronous && !this.isWorking) this.purpose?.onQuiet?.();
    if (this.isWorking) return;
    if (this.opening === 'done') this.opening = undefined;
    if (this.writes > 0 || (this.reads > 0 && !this.isDone)) return this.retryLater();

    this.purpose = undefined;
    if (this.waitingForIdle.length > 0 && !this.isOwed) {
      for (const wake of this.waitingForIdle.splice(0)) wake();
      this.schedule();
    } else if (this.opening && this.waitingForIdle.length === 0) this.retryLater();
    else this.waiting.shift()?.();
  }

  private retryLater(): void {
    if (this.waiting.length + this.waitingForIdle.length === 0) return;
    this.timer ??= setTimeout(() => {
      this.reads = this.writes = 0;
      this.opening = undefined;
      this.advance();
    }, PATIENCE_MS);
  }
}
