import { taskInterrupted } from '../errors/refused-writes';
import { transactionLost } from '../errors/write-errors';
import type { Clock } from '../series/clock';
import type { Database } from '../store/database';
import type { Effect } from '../typeorm/effects';
import type { ReentrantScope } from './mutex';
import type { Placeholders } from './placeholders';
import type { Runtime } from './runtime/runtime';
import type { Session } from './session';
import type { Transaction } from './transaction';

export interface TaskOptions {
  subject: string;
  /** The call that it works for. */
  owner?: { clock: Clock } | undefined;
  /** The runner was made for this work, so nobody can have begun a transaction on it unseen. */
  ownsRunner?: boolean;
}

/**
 * Thrown by a step that needs a user's callback, before it has changed anything in the caller's
 * transaction. The callback runs with no lock held, and the step then starts again.
 */
export class RestartTask extends Error {
  constructor(readonly callback: () => Promise<unknown>) {
    super('A step has paused.');
  }
}

/** Work that has its connection to itself, in the caller's transaction or else in one of its own. */
export class Task {
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  /** Whether the library will see the end of a transaction that is the caller's. */
  readonly inCallerTransaction: boolean;
  /** Whether the transaction may have read before, and so have an old snapshot. */
  readonly mayBeStale: boolean;
  /** `unseen` is a transaction that no statement was seen to begin. */
  private began: 'own' | 'unseen' | undefined;
  private expected: Effect['kind'] | undefined;
  private isBroken = false;

  constructor(
    private readonly session: Session,
    readonly db: Database,
    private readonly options: TaskOptions,
    private readonly scope: ReentrantScope | undefined,
  ) {
    this.runtime = session.runtime;
    this.transaction = session.transaction;
    this.inCallerTransaction = this.transaction.isOpen;
    this.mayBeStale = this.inCallerTransaction && this.transaction.statements > 0;
  }

  get clock(): Clock {
    return (this.options.owner ?? this.session).clock;
  }

  get placeholders(): Placeholders {
    return this.session.placeholders;
  }

  /** Whether all that it has done is rolled back if it fails. */
  get ownsTransaction(): boolean {
    return this.began === 'own';
  }

  async run<Result>(work: (task: Task) => Promise<Result>): Promise<Result> {
    const { transaction, options, session } = this;
    transaction.assertUsable(options.subject);
    if (this.scope && this.inCallerTransaction) this.watchForRollback();
    try {
      const madeWay = session.unitOfWork?.releaseOtherReservations(this, options.owner);
      if (madeWay) await madeWay;
      const result = await work(this);
      if (this.scope) await this.scope.lock.drained();
      this.assertNotRolledBack();
      if (this.began === 'own') await this.control('commit');
      return result;
    } catch (error) {
      // A COMMIT that the server could not even read has not ended the transaction either.
      if (this.began === 'own') await this.control('rollback').catch(() => undefined);
      throw error;
    } finally {
      if (this.began === 'unseen') {
        // Its end will not be seen, so no block that was reserved in it may be shared.
        transaction.reservedBlocks = undefined;
        transaction.end('commit');
      }
    }
  }

  /** Call it before a counter moves or a row is locked. A number from memory needs no transaction. */
  begin(): Promise<void> | undefined {
    return this.inCallerTransaction || this.began ? undefined : this.open();
  }

  /** Throws if something that the step has let in has ended or split its transaction. */
  assertNotRolledBack(): void {
    if (this.isBroken && this.expected !== 'rollback')
      throw transactionLost(this.options.subject, this.transaction.serverRollback?.cause);
  }

  /** Judges a statement that comes through a foreign wrapper, or from a query hook. */
  admit(controls: Effect[], scope: ReentrantScope): void {
    const { subject } = this.options;
    const isNested = scope !== this.scope;
    if (!isNested && controls.length > 0 && controls.at(-1)?.kind === this.expected) {
      if (this.expected === 'commit') this.assertNotRolledBack();
      return;
    }
    this.assertNotRolledBack();
    if (controls.length === 0) return;
    const refusal = taskInterrupted(subject);
    // Below a query hook, the step's statement is past recall.
    if (isNested || controls.some(({ kind }) => !/^(rollback|savepoint|release)/.test(kind)))
      throw refusal;
    this.transaction.markRollbackOnly(subject, refusal);
    this.isBroken = true;
  }

  private async open(): Promise<void> {
    // BEGIN would commit such a transaction on MySQL, and the step's COMMIT would on the others.
    if (!this.options.ownsRunner && (await this.session.readTransactionState()) !== 'none') {
      this.began = 'unseen';
      this.transaction.follow({ kind: 'begin' });
    } else {
      this.began = 'own';
      await this.control('begin');
    }
    if (this.scope) this.watchForRollback();
  }

  private watchForRollback(): void {
    this.transaction.onEnd({ undo: () => (this.isBroken = true) });
  }

  private async control(kind: 'begin' | 'commit' | 'rollback'): Promise<void> {
    this.expected = kind;
    try {
      await this.db.query(kind.toUpperCase(), []);
    } finally {
      this.expected = undefined;
    }
  }
}
