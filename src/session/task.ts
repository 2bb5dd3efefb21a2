import { taskInterrupted } from '../errors/refused-writes';
import type { Subject } from '../errors/subject';
import { transactionLost } from '../errors/write-errors';
import type { Clock } from '../series/clock';
import type { Database } from '../store/database';
import type { TransactionState } from '../store/dialect';
import type { Effect } from '../typeorm/effects';
import { RollbackFlag } from './journal';
import type { ReentrantSection } from './mutex';
import type { Placeholders } from './placeholders';
import type { Runtime } from './runtime/runtime';
import type { Transaction } from './transaction';

// Taking a number and storing its row are several statements. If another caller's COMMIT or
// ROLLBACK came between them, the counter and the row would part. So they run as one task: it has
// the connection to itself, and it works in the caller's transaction or else in one of its own.

export interface TaskOptions {
  /** How an error names the series. */
  subject: Subject;
  /** The call that the task works for. */
  owner?: { clock: Clock } | undefined;
  /** The runner was made for this work, so nobody can have begun a transaction on it unseen. */
  ownsRunner?: boolean;
}

/** What a task needs of its session. */
interface TaskHost {
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  readonly clock: Clock;
  readonly placeholders: Placeholders;
  readTransactionState(): Promise<TransactionState>;
}

/**
 * A task throws this when it needs a user's callback, before it has changed anything in the
 * caller's transaction. The session runs the callback with no lock held, and then starts the task
 * again.
 */
export class RestartTask extends Error {
  constructor(readonly callback: () => Promise<unknown>) {
    super('A task must start again.');
  }
}

type Control = 'begin' | 'commit' | 'rollback';

export class Task {
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  /** Whether the task runs in a transaction that the caller began, and whose end the library will see. */
  readonly inCallerTransaction: boolean;
  /** Whether the transaction may have read before, and so have an old snapshot. */
  mayHaveOldSnapshot: boolean;
  /** What `begin()` has found: no transaction, so it began its `own`, or one that began `unseen`. */
  private began: 'own' | 'unseen' | undefined;
  /** The statement of transaction control that the task itself is sending. */
  private sending: Control | undefined;
  /** Set once foreign code has ended or split the transaction while the task ran. */
  private readonly broken = new RollbackFlag();

  constructor(
    private readonly session: TaskHost,
    readonly db: Database,
    private readonly options: TaskOptions,
    /** Present where foreign code may run inside the task's statements. */
    private readonly section: ReentrantSection | undefined,
  ) {
    this.runtime = session.runtime;
    this.transaction = session.transaction;
    this.inCallerTransaction = this.transaction.isOpen;
    this.mayHaveOldSnapshot = this.inCallerTransaction && this.transaction.statements > 0;
  }

  get clock(): Clock {
    return (this.options.owner ?? this.session).clock;
  }

  get placeholders(): Placeholders {
    return this.session.placeholders;
  }

  /** Whether a failure rolls back all that the task has done. */
  get ownsTransaction(): boolean {
    return this.began === 'own';
  }

  /** Whether the caller could catch a failure of the task, and still commit what it has done. */
  get outlivesFailure(): boolean {
    return !this.ownsTransaction && this.transaction.isLive;
  }

  /** Ends a SELECT that must see rows which the transaction's snapshot may hide. */
  get pastSnapshotIfOld(): string {
    return this.mayHaveOldSnapshot ? this.db.dialect.pastSnapshotClause : '';
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    const { transaction, section } = this;
    transaction.assertUsable(this.options.subject);
    if (section && this.inCallerTransaction) transaction.onEnd(this.broken);
    try {
      const result = await work();
      if (section) await section.lock.drained();
      this.assertNotRolledBack();
      if (this.ownsTransaction) await this.send('commit');
      return result;
    } catch (error) {
      // This also follows a failed COMMIT, since one that the server could not read has ended
      // nothing.
      if (this.ownsTransaction) await this.send('rollback').catch(() => undefined);
      throw error;
    } finally {
      if (this.began === 'unseen') {
        // The library will not see how this transaction ends, so it must not share its blocks.
        transaction.abandonBlocks();
        transaction.end('commit');
      }
    }
  }

  /** Call this before a counter moves or a row is locked. A number from memory needs no transaction. */
  async begin(): Promise<void> {
    if (this.inCallerTransaction || this.began) return;
    // The caller may have begun a transaction through the driver. On MySQL our BEGIN would commit
    // that one, and on the other engines our COMMIT would.
    if (!this.options.ownsRunner && (await this.session.readTransactionState()) !== 'none') {
      this.began = 'unseen';
      this.transaction.follow({ kind: 'begin' });
    } else {
      this.began = 'own';
      await this.send('begin');
    }
    if (this.section) this.transaction.onEnd(this.broken);
  }

  /** Call this before the task reads a table while it holds no lock. */
  async prepareToRead(): Promise<void> {
    if (!this.transaction.isOpen) return;
    await this.db.lockBeforeReading();
    this.mayHaveOldSnapshot = true;
  }

  assertNotRolledBack(): void {
    if (this.broken.isSet && this.sending !== 'rollback')
      throw transactionLost(this.options.subject, this.transaction.serverRollback?.cause);
  }

  /**
   * Judges a statement that reaches the session while the task runs: the task's own, on its way
   * through a foreign wrapper, or one that such a wrapper or a query hook has added. It throws if
   * the statement must not be sent.
   */
  admit(controls: Effect[], section: ReentrantSection): void {
    const { subject } = this.options;
    const isFromQueryHook = section !== this.section;
    const isOwnControl =
      !isFromQueryHook && controls.length > 0 && controls.at(-1)?.kind === this.sending;
    if (isOwnControl) {
      if (this.sending === 'commit') this.assertNotRolledBack();
      return;
    }
    this.assertNotRolledBack();
    if (controls.length === 0) return;

    // While a query hook runs, the task's statement is on its way and cannot be held back. So a
    // hook may not control the transaction. A wrapper may roll back or use savepoints, and the task
    // then fails.
    const refusal = taskInterrupted(subject);
    const cannotCommit = controls.every(({ kind }) => /^(rollback|savepoint|release)/.test(kind));
    if (isFromQueryHook || !cannotCommit) throw refusal;
    this.transaction.markRollbackOnly(subject, refusal);
    this.broken.isSet = true;
  }

  private async send(control: Control): Promise<void> {
    this.sending = control;
    try {
      await this.db.query(control.toUpperCase(), []);
    } finally {
      this.sending = undefined;
    }
  }
}
