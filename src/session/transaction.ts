import { halfNumbered } from '../errors/refused-writes';
import { transactionLost } from '../errors/write-errors';
import type { Dialect } from '../store/dialect';
import type { Effect } from '../typeorm/effects';
import { Journal, type Ending, type JournalEntry } from './journal';
import type { Blocks } from './runtime/blocks';

/** The number of statements from which a transaction counts as long. */
const LONG = 200;

/** The state of the transaction on one connection. */
export class Transaction {
  /** Blocks that only this transaction may use, because it may yet roll back. */
  reservedBlocks: Blocks | undefined;
  /** How many statements have succeeded in it. */
  statements = 0;
  /** PostgreSQL has refused a statement, and refuses all others until a rollback. */
  isAborted = false;
  /** Only speed and the number of retries hang on this. */
  isSerializable = false;
  /** The server has rolled it back, while TypeORM goes on as if it were open. */
  serverRollback: { cause: unknown } | undefined;
  private readonly journal = new Journal();
  /** On SQLite, a savepoint outside a transaction opens one. */
  private openingSavepoint: string | undefined;
  private rollbackOnlyError: Error | undefined;
  private ctids: Map<string, string> | undefined;
  /** The numbers that the caller's `update()` has written in it, by the path of their column. */
  private updated: Map<string, Set<string>> | undefined;

  constructor(
    private readonly dialect: Dialect,
    /** Whether what is written now may still be rolled back. */
    public isOpen: boolean,
  ) {}

  get isRollbackOnly(): boolean {
    return this.rollbackOnlyError !== undefined;
  }

  /**
   * Where PostgreSQL has put the latest version of each counter's row, in a long transaction. An index
   * would lead through all the versions that the transaction has made, so each save would take longer.
   */
  get counterCtids(): Map<string, string> | undefined {
    if (!this.ctids && this.isOpen && this.statements >= LONG) {
      this.ctids = new Map();
      const forget = () => (this.ctids = undefined);
      this.onEnd({ undo: forget, commit: forget });
    }
    return this.ctids;
  }

  noteUpdateTo(columnPath: string, text: string): void {
    if (!this.isOpen) return;
    this.updated ??= new Map();
    const texts = this.updated.get(columnPath) ?? new Set();
    this.updated.set(columnPath, texts.add(text.trimEnd()));
  }

  /** A `char` column pads its text, so spaces at the end do not count. */
  hasUpdatedTo(columnPath: string, text: string): boolean {
    return this.updated?.get(columnPath)?.has(text.trimEnd()) === true;
  }

  /** Without its transaction, a number could be taken and never stored. */
  assertUsable(subject: string): void {
    if (this.serverRollback) throw transactionLost(subject, this.serverRollback.cause);
    this.assertNotRollbackOnly();
  }

  assertNotRollbackOnly(): void {
    if (this.rollbackOnlyError) throw this.rollbackOnlyError;
  }

  /** Numbering has stopped halfway. Nothing is numbered or committed until that is rolled back. */
  markRollbackOnly(subject: string, cause: unknown): void {
    if (this.rollbackOnlyError) return;
    this.rollbackOnlyError = halfNumbered(subject, cause);
    const clear = () => (this.rollbackOnlyError = undefined);
    this.onEnd({ undo: clear, commit: clear });
  }

  onEnd(entry: JournalEntry): void {
    if (this.isOpen) this.journal.add(entry);
    else entry.commit?.();
  }

  commits(effect: Effect): boolean {
    const closesAll = effect.kind === 'release' && effect.name === this.openingSavepoint;
    return effect.kind === 'commit' || closesAll;
  }

  /** Follows what the database has carried out. */
  follow(effect: Effect): void {
    // PostgreSQL answers the COMMIT of an aborted transaction with ROLLBACK, and no error.
    if (this.commits(effect)) return this.end(this.isAborted ? 'rollback' : 'commit');
    switch (effect.kind) {
      case 'savepoint':
        if (!this.isOpen && this.dialect.sharesConnection) {
          this.openingSavepoint = effect.name;
          this.follow({ kind: 'begin' });
        }
        return this.journal.savepoint(effect.name);
      case 'release':
        return this.journal.release(effect.name);
      case 'rollback-to':
        this.isAborted = false;
        return this.journal.rollBackTo(effect.name);
      case 'rollback':
        return this.end('rollback');
      case 'begin':
        if (!this.isOpen) this.statements = 0;
        this.isOpen = true;
        this.serverRollback = undefined;
    }
  }

  end(ending: Ending | 'commit'): void {
    this.journal.end(ending);
    this.isOpen = this.isAborted = this.isSerializable = false;
    this.updated = undefined;
    this.reservedBlocks = this.serverRollback = this.openingSavepoint = undefined;
  }
}
