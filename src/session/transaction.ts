import type { QueryRunner } from 'typeorm';
import { halfNumbered, halfUndone } from '../errors/refused-writes';
import { transactionLost } from '../errors/write-errors';
import type { Dialect, Queries } from '../store/dialect';
import { isNestedAfter, type Effect } from '../typeorm/effects';
import { handleOf } from '../typeorm/runner';
import type { Blocks } from './blocks';
import type { Ticket } from './counter-queue';
import { Journal, type Ending, type Entry } from './journal';

/** What is known of the transaction on one connection. Whatever is in doubt, the database is asked. */
export class Transaction {
  /** Blocks that only this transaction may use, because it may yet roll back. */
  reserved: Blocks | undefined;
  /** How many statements have succeeded on the connection. */
  succeeded = 0;
  /** How often a rollback has, or may have, undone work. */
  undoings = 0;
  /** Whether a statement has failed since it began, or since it last rolled back to a savepoint. */
  hasFailed = false;
  /** Whether TypeORM's next commit only releases a savepoint. */
  isNested = false;
  /** The server has rolled it back, while TypeORM goes on as if it were open. */
  loss: { cause: unknown } | undefined;
  private readonly journal = new Journal();
  /** The counters that it has locked. Most lock only once, and need no Set. */
  private firstTicket: Ticket | undefined;
  private locked: Set<string> | undefined;
  /** On SQLite, a savepoint outside a transaction opens one. */
  private openingSavepoint: string | undefined;
  /** How it has ended, if it has. */
  private doubt: { ending: Ending | 'commit'; cause?: unknown } | undefined;
  private spoilt: Error | undefined;

  constructor(
    private readonly runner: QueryRunner,
    private readonly dialect: Dialect,
    /** Without the subscriber, nothing reports what statements do. */
    readonly isWatched: boolean,
    private hasBegun: boolean,
  ) {}

  /** Whether what is written now may still be rolled back. */
  get isOpen(): boolean {
    return this.isWatched ? this.hasBegun : this.runner.isTransactionActive;
  }

  /** Whether a row that is written now is sure to stay locked. */
  get holdsLocks(): boolean {
    return this.isOpen && !this.doubt && (this.isWatched || !this.dialect.survivesFailure);
  }

  get isSpoilt(): boolean {
    return this.spoilt !== undefined;
  }

  get isInDoubt(): boolean {
    return this.doubt !== undefined;
  }

  /** Whether anything in memory hangs on an answer that only the database has. */
  get awaitsAnswer(): boolean {
    return this.doubt !== undefined && !this.journal.isEmpty;
  }

  /** Without its transaction, a number could be taken and never stored. */
  requireIntact(subject: string): void {
    if (this.loss) throw transactionLost(subject, this.loss.cause);
    this.requireUnspoilt();
  }

  requireUnspoilt(): void {
    if (this.spoilt) throw this.spoilt;
  }

  /** Numbering has stopped halfway. Nothing is numbered or committed until that is rolled back. */
  spoil(subject: string, cause: unknown): void {
    this.refuseWith(halfNumbered(subject, cause));
  }

  record(entry: Entry): void {
    if (!this.isOpen) entry.commit?.();
    else if (this.isWatched) this.journal.add(entry);
  }

  /** Those of the counters for which a statement should queue, in lock order. */
  ticketFor(counters: string[]): Ticket {
    if (this.dialect.sharesConnection || !this.holdsLocks || !this.isWatched) return [];
    if (counters.length > 1) counters.sort();
    if (!this.firstTicket) return (this.firstTicket = counters);
    const locked = (this.locked ??= new Set(this.firstTicket));
    // Those ahead in line for a counter that is already ours are waiting for us.
    return counters.filter((counter) => !locked.has(counter) && locked.add(counter));
  }

  commits(effect: Effect): boolean {
    const closesAll = effect.kind === 'release' && effect.name === this.openingSavepoint;
    return effect.kind === 'commit' || closesAll;
  }

  /** Follows what the database has carried out. `splitsWrite` is for a savepoint. */
  follow(effect: Effect, splitsWrite = () => false): void {
    if (this.commits(effect)) return this.end(this.doubt?.cause ? 'unknown' : 'commit');
    this.isNested = isNestedAfter(effect) ?? this.isNested;
    switch (effect.kind) {
      case 'savepoint':
        if (!this.hasBegun && this.dialect.sharesConnection) {
          this.openingSavepoint = effect.name;
          this.follow({ kind: 'begin' });
        }
        return this.journal.savepoint(effect.name, splitsWrite);
      case 'release':
        return this.journal.release(effect.name);
      case 'rollback-to':
        this.hasFailed = false;
        this.undoings++;
        if (this.journal.rollBackTo(effect.name)) this.refuseWith(halfUndone());
        return;
      case 'rollback':
        return this.end(this.doubt && !this.doubt.cause ? 'unknown' : 'rollback');
      case 'begin':
        this.hasBegun = true;
        this.loss = undefined;
        return;
      case 'doubt':
        // PostgreSQL's only such statement is sure to end it.
        return this.dialect.survivesFailure ? this.suspect(effect.ending) : this.end('unknown');
    }
  }

  /** Follows a statement that failed, and would have had these effects. */
  fail(effects: readonly Effect[], cause: unknown): void {
    this.hasFailed = this.hasBegun;
    // Some failures undo a reservation too, and a block must never outlive that.
    this.reserved = undefined;
    const ends = effects.some(({ kind }) => kind === 'commit' || kind === 'rollback');
    if (this.dialect.sharesConnection || !ends) {
      const mayHaveCommitted = effects.some(({ kind }) => kind === 'doubt');
      // Of several statements in one text, the first may have run.
      if (effects.length > 1 && effects.some(({ kind }) => kind === 'begin')) this.hasBegun = true;
      if (this.hasBegun && this.dialect.survivesFailure)
        this.suspect(mayHaveCommitted ? 'unknown' : 'rollback', cause);
    } else if (effects.length > 1) this.lose('unknown', cause);
    else this.lose(effects[0]?.kind === 'commit' ? 'failed-commit' : 'rollback', cause);
  }

  /** TypeORM is about to roll back. On a lost connection or transaction, no statement will say so. */
  rollbackAsked(): void {
    if (this.runner.isReleased) this.end('rollback');
    if (this.hasEndedUnseen) this.lose('loss', this.doubt?.cause);
    if (this.dialect.sharesConnection && !this.isNested) this.loss = undefined;
  }

  /** Asks the database whether the transaction lives, if that is in doubt. Call it within a turn. */
  confirm(db: Queries): Promise<void> | undefined {
    if (this.hasEndedUnseen) this.suspect('rollback');
    const { doubt } = this;
    if (!doubt) return undefined;
    return (async () => {
      const isOpen = await Promise.resolve(db.dialect.isInTransaction(db)).catch(() => false);
      if (!this.doubt) return;
      this.doubt = undefined;
      if (isOpen) this.hasBegun = true;
      else if (doubt.ending === 'rollback') this.lose('loss', doubt.cause);
      else this.end(doubt.ending);
    })();
  }

  /** The database has shown a transaction that no statement was seen to begin. */
  discover(): void {
    this.hasBegun = true;
  }

  /** Some versions of better-sqlite3's driver report no failure. */
  private get hasEndedUnseen(): boolean {
    return this.hasBegun && handleOf(this.runner)?.inTransaction === false;
  }

  private refuseWith(error: Error): void {
    if (this.spoilt || !this.isWatched) return;
    this.spoilt = error;
    const clear = () => (this.spoilt = undefined);
    this.record({ undo: clear, commit: clear });
  }

  private suspect(ending: Ending | 'commit', cause?: unknown): void {
    if (ending !== 'commit') this.reserved = undefined;
    const agrees = (this.doubt?.ending ?? ending) === ending;
    this.doubt = { ending: agrees ? ending : 'unknown', cause: this.doubt?.cause ?? cause };
  }

  private lose(ending: Ending, cause: unknown): void {
    this.end(ending);
    if (this.runner.isTransactionActive) this.loss = { cause };
  }

  private end(ending: Ending | 'commit'): void {
    if (ending !== 'commit') this.undoings++;
    this.journal.end(ending);
    this.hasBegun = this.hasFailed = this.isNested = false;
    this.firstTicket = this.locked = undefined;
    this.reserved = this.doubt = this.loss = this.openingSavepoint = undefined;
  }
}
