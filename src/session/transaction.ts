import { halfNumbered } from '../errors/refused-writes';
import type { Subject } from '../errors/subject';
import { transactionLost } from '../errors/write-errors';
import type { Dialect } from '../store/dialect';
import { getOrCreate } from '../support/collections';
import type { Effect } from '../typeorm/effects';
import { Journal, type Ending, type JournalEntry } from './journal';
import type { Blocks } from './runtime/blocks';

// TypeORM does not say reliably whether a transaction is open: raw SQL passes it by, and a server
// may roll back on its own. A wrong belief could commit a number without its row. So the session
// tells this class the effect of every statement, and all other code asks here. The class also
// keeps the few notes that last only as long as one transaction.

/** The number of statements from which a transaction counts as long. */
const LONG = 200;

/** The state of a connection's current transaction. One object serves them all, one after another. */
export class Transaction {
  /** Blocks that only this transaction may use, because it may yet roll back. */
  uncommittedBlocks: Blocks | undefined;
  /** How many statements have succeeded in the transaction. */
  statements = 0;
  /** PostgreSQL has refused a statement, and refuses all others until a rollback. */
  isAborted = false;
  /** Only speed and the number of retries depend on this flag. */
  isSerializable = false;
  /** The server has rolled the transaction back, while TypeORM goes on as if it were open. */
  serverRollback: { cause: unknown } | undefined;
  private readonly journal = new Journal();
  /** On SQLite, a savepoint outside a transaction opens one. */
  private openingSavepoint: string | undefined;
  private rollbackOnlyError: Error | undefined;
  private ctids: Map<string, string> | undefined;
  /** The numbers that the caller's `update()` has written, by the path of their column. */
  private updatedTexts: Map<string, Set<string>> | undefined;

  constructor(
    private readonly dialect: Dialect,
    /** Whether what is written now may still be rolled back. */
    public isOpen: boolean,
  ) {}

  /** Whether the transaction is open, and the server still runs its statements. */
  get isLive(): boolean {
    return this.isOpen && !this.isAborted;
  }

  get isRollbackOnly(): boolean {
    return this.rollbackOnlyError !== undefined;
  }

  /** Tells the entry how the transaction, or the current savepoint, ends. With none open, it commits now. */
  onEnd(entry: JournalEntry): void {
    if (this.isOpen) this.journal.add(entry);
    else entry.commit?.();
  }

  /** Numbering has stopped halfway. The library refuses to number or commit until that is rolled back. */
  markRollbackOnly(subject: Subject, cause: unknown): void {
    if (this.rollbackOnlyError) return;
    this.rollbackOnlyError = halfNumbered(subject, cause);
    const clear = () => {
      this.rollbackOnlyError = undefined;
    };
    this.onEnd({ undo: clear, commit: clear });
  }

  /** Runs work that cannot be left half done. If it fails, the caller must not catch that and commit. */
  async orRollbackOnly<Result>(subject: Subject, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (error) {
      this.markRollbackOnly(subject, error);
      throw error;
    }
  }

  assertNotRollbackOnly(): void {
    if (this.rollbackOnlyError) throw this.rollbackOnlyError;
  }

  /** The reservation of the transaction's cached blocks is in doubt, so nobody may use them, even after a commit. */
  abandonBlocks(): void {
    this.uncommittedBlocks = undefined;
  }

  /** Without its transaction, a number could be taken and never stored. */
  assertUsable(subject: Subject): void {
    if (this.serverRollback) throw transactionLost(subject, this.serverRollback.cause);
    this.assertNotRollbackOnly();
  }

  /**
   * In a long transaction, returns where PostgreSQL has put the latest version of each counter's
   * row. An index would lead through all the versions that the transaction has made, and each save
   * would take longer than the one before.
   */
  counterCtids(): Map<string, string> | undefined {
    if (!this.ctids && this.isOpen && this.statements >= LONG) {
      this.ctids = new Map();
      const forget = () => {
        this.ctids = undefined;
      };
      this.onEnd({ undo: forget, commit: forget });
    }
    return this.ctids;
  }

  noteUpdateTo(columnPath: string, text: string): void {
    if (!this.isOpen) return;
    this.updatedTexts ??= new Map();
    getOrCreate(this.updatedTexts, columnPath, () => new Set()).add(text.trimEnd());
  }

  /** A `char` column pads its text, so spaces at the end do not count. */
  hasUpdatedTo(columnPath: string, text: string): boolean {
    return this.updatedTexts?.get(columnPath)?.has(text.trimEnd()) === true;
  }

  /** Whether a statement with these effects commits the transaction, or may. */
  mayCommit(effects: readonly Effect[]): boolean {
    return effects.some((effect) => effect.kind === 'doubt' || this.commits(effect));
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
    this.isOpen = false;
    this.isAborted = false;
    this.isSerializable = false;
    this.updatedTexts = undefined;
    this.uncommittedBlocks = undefined;
    this.serverRollback = undefined;
    this.openingSavepoint = undefined;
  }

  private commits(effect: Effect): boolean {
    const releasesAll = effect.kind === 'release' && effect.name === this.openingSavepoint;
    return effect.kind === 'commit' || releasesAll;
  }
}
