import type { Run } from '../issuing/run';
import type { Session } from '../session/session';
import { driverErrorOf } from '../store/database';
import type { Failure } from '../store/dialect';
import { remove } from '../support/collections';
import { whenAwaited } from './awaited-promise';
import { Call, type Hook } from './call';
import { guard } from './guard';
import { plan } from './plan';
import {
  carriesNumberOf,
  catchUp,
  insertsParentOf,
  refuseStranded,
  returnUnstored,
  suspectCounters,
} from './recover';
import { needsSettling, settle } from './settle';
import { Statement } from './statement';
import { Write } from './write';

/** A call that another subscriber fails never reports back; this bounds what such calls leave. */
const MAX_OPEN = 64;

/** Entities whose call has not reached its after-hooks. */
const unfinished = new WeakMap<object, Write>();

/** Follows the calls on one connection from hook to hook. */
export class WriteTracker {
  private collecting: { call: Call; promise: Promise<void> } | undefined;
  private readonly open: Write[] = [];
  private readonly holdingPlaceholders: Write[] = [];
  private suspects: Run[] = [];

  private constructor(private readonly session: Session) {}

  static of(session: Session): WriteTracker {
    return (session.tracker ??= new WriteTracker(session)) as WriteTracker;
  }

  static existing(session: Session | undefined): WriteTracker | undefined {
    return session?.tracker as WriteTracker | undefined;
  }

  /** All hooks of one call get one promise, so the call costs one statement in one lock order. */
  collect(hook: Hook): Promise<void> {
    if (!this.collecting) {
      const { runner, runtime, inTransaction } = this.session;
      const call = new Call(runtime.dataSource, inTransaction || runner.isTransactionActive);
      const close = () => {
        if (this.collecting?.call === call) this.collecting = undefined;
      };
      const closed = Promise.resolve().then(close);
      const promise = whenAwaited((resolve, reject) => {
        close();
        closed.then(() => void this.prepare(call).then(resolve, reject)).catch(reject);
      });
      this.collecting = { call, promise };
    }
    this.collecting.call.hooks.push(hook);
    return this.collecting.promise;
  }

  /** TypeORM has written every row of a call by its first after-hook. */
  finish(entity: object | undefined): Promise<void> | undefined {
    const write = entity
      ? unfinished.get(entity)
      : this.open.find(({ unseen }) => unseen.length > 0);
    if (write?.session !== this.session) return undefined;
    const wasUndone = write.state === 'undone';
    this.close(write);
    for (const row of write.rows) unfinished.delete(row.entity);
    write.state = 'written';
    if (!needsSettling(write, wasUndone)) return undefined;
    return this.session.turns.take(() => this.settle(write), { urgent: true });
  }

  statementStarts(sql: string, parameters: unknown[] | undefined): void {
    const write = this.open.at(-1);
    if (!write) return;
    try {
      const statement = new Statement(this.session.db.dialect, sql, parameters);
      guard(write, statement);
      if (!sql.startsWith('SELECT')) write.unanswered = statement;
    } catch (error) {
      void this.abandon(write, true);
      throw error;
    }
  }

  statementSucceeded(): void {
    const write = this.open.at(-1);
    if (!write?.unanswered) return;
    // Once TypeORM has taken the placeholders, other hooks should not find them on the entities.
    if (write.showsPlaceholders && carriesNumberOf(write, write.unanswered))
      write.hidePlaceholders();
    write.unanswered = undefined;
  }

  statementFailed(
    sql: string,
    parameters: unknown[] | undefined,
    error: unknown,
  ): Promise<void> | undefined {
    if (this.open.length === 0) return undefined;
    const { db } = this.session;
    const { message, detail } = driverErrorOf(error);
    return this.fail(
      new Statement(db.dialect, sql, parameters),
      db.failureOf(error),
      `${message} ${detail}`,
    );
  }

  beforeCommit(): Promise<void> | undefined {
    if (this.holdingPlaceholders.length === 0) return undefined;
    return (async () => {
      for (const write of [...this.holdingPlaceholders]) {
        const isAnothersTurn = this.session.sharedTurns && write.state === 'ready';
        if (!isAnothersTurn) await refuseStranded(write);
      }
    })();
  }

  catchUp(): Promise<void> | undefined {
    if (this.suspects.length === 0 || this.session.inTransaction) return undefined;
    const runs = this.suspects.splice(0);
    return this.repair(() => catchUp(this.session, runs));
  }

  private prepare(call: Call): Promise<void> {
    const { catalog } = this.session.runtime;
    if (!call.hooks.some(({ metadata }) => catalog.numbers(metadata))) return Promise.resolve();
    const write = new Write(this.session, call);
    const isOver = () =>
      write.state === 'written' || write.state === 'undone' || !write.expectsAfterHook;
    // TypeORM 0.3's better-sqlite3 driver reports no failures. Assuming a duplicate covers the worst.
    const onQuiet = () => void (write.unanswered && this.fail(write.unanswered, 'duplicate'));
    return this.session.turns.take(() => this.plan(write), { isOver, onQuiet });
  }

  private async plan(write: Write): Promise<void> {
    for (const { entity, isInsert, snapshot } of write.call.hooks) {
      const earlier = entity && unfinished.get(entity);
      // Its last call never finished, so the number on it is not the caller's.
      if (isInsert || snapshot) earlier?.undo();
      if (entity && earlier?.state === 'undone') unfinished.delete(entity);
    }
    for (const earlier of this.open) earlier.staying = [];
    try {
      const planned = plan(write);
      if (planned) await planned;
    } catch (error) {
      write.undo();
      write.releasePlaceholders();
      throw error;
    }
    write.state = 'ready';
    if (!write.expectsAfterHook) return;
    for (const { entity } of write.rows) unfinished.set(entity, write);
    if (this.open.push(write) > MAX_OPEN) this.open.shift();
    if (write.showsPlaceholders) this.holdingPlaceholders.push(write);
    if (this.session.inTransaction) {
      this.session.record({
        undo: () => this.rolledBack(write),
        commit: () => this.committed(write),
      });
    }
  }

  private async settle(write: Write): Promise<void> {
    try {
      await settle(write);
    } catch (error) {
      if (this.session.db.failureOf(error) === 'duplicate') this.suspects = suspectCounters(write);
      throw error;
    }
    remove(this.holdingPlaceholders, write);
  }

  private async fail(statement: Statement, failure: Failure, detail?: string): Promise<void> {
    for (const write of this.open) write.unanswered = undefined;
    const hit = this.open.filter(
      (write) => carriesNumberOf(write, statement) || insertsParentOf(write, statement),
    );
    if (failure === 'duplicate')
      this.suspects = hit.flatMap((write) => suspectCounters(write, detail));
    const [write, other] = hit;
    const canGoOn =
      this.session.db.dialect.survivesRefusal &&
      (failure === 'duplicate' || failure === 'refused-row');
    await Promise.all([write && !other ? this.abandon(write, canGoOn) : undefined, this.catchUp()]);
  }

  private rolledBack(write: Write): void {
    write.receipts = [];
    write.forgetGeneratedKeys();
    write.undo();
    this.forget(write);
  }

  private committed(write: Write): void {
    // On a shared connection the commit may be a neighbour's, with this call still under way.
    if (this.session.sharedTurns && write.state === 'ready') return;
    if (write.state === 'ready') for (const { entity } of write.rows) unfinished.delete(entity);
    this.forget(write);
  }

  private forget(write: Write): void {
    this.close(write);
    remove(this.holdingPlaceholders, write);
    write.releasePlaceholders();
  }

  private close(write: Write): void {
    write.unanswered = undefined;
    remove(this.open, write);
  }

  private abandon(write: Write, canGoOn: boolean): Promise<void> | undefined {
    write.undo();
    if (this.session.inTransaction) this.close(write);
    else this.forget(write);
    return canGoOn && write.call.inTransaction && write.receipts.length > 0
      ? this.repair(() => returnUnstored(write))
      : undefined;
  }

  /** The caller must see the error that caused the repair, not one from the repair. */
  private repair(work: () => Promise<void>): Promise<void> {
    return this.session.turns.take(work, { urgent: true }).catch(() => undefined);
  }
}
