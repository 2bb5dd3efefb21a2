import type { QueryRunner } from 'typeorm';
import { strandedRow } from '../errors/refused-writes';
import type { TableSeries } from '../series/series';
import { Session, type Unfinished } from '../session/session';
import type { Step } from '../session/task';
import { isControl, type Effect } from '../typeorm/effects';
import { finish } from './late/number-late';
import { WaitingRows, type Choice } from './late/waiting-cells';
import { Call } from './model/call';
import type { Row, Waiting } from './model/cell';
import { Write } from './model/change-set';
import { Reservations } from './model/reservations';

const awaitsParent = ({ stage }: Row) => (stage as Waiting).awaitsParent === true;

/** What the steps on one connection leave for later, and when that is done. */
export class Writer implements Unfinished {
  readonly reservations = new Reservations();
  readonly waiting: WaitingRows;
  /** Series in which a parent is about to change rows that no hook shows. */
  unseen: TableSeries[] = [];
  /** The values of `update()` calls that the subscriber has heard of. */
  heard: WeakSet<object> | undefined;
  private afterHooks: WeakMap<object, Call> | undefined;
  private isCommitting = false;

  private constructor(readonly session: Session) {
    this.waiting = new WaitingRows(session.transaction);
  }

  static of(runner: QueryRunner): Writer {
    const session = Session.of(runner);
    return (session.unfinished ??= new Writer(session)) as Writer;
  }

  static existing(runner: QueryRunner): Writer | undefined {
    return Session.existing(runner)?.unfinished as Writer | undefined;
  }

  canDefer(step: Step): boolean {
    return step.isInCallers && !this.isCommitting;
  }

  /** Notes what the after-hook must do for a statement that has been written. */
  written(write: Write, waiting: readonly Row[]): void {
    const { call, rows, unshown } = write;
    if (waiting.length > 0) this.waiting.add(call, waiting);
    const hasWork =
      unshown.length > 0 ||
      waiting.some((row) => row.mayBeAbsent || awaitsParent(row) || !write.defers(row.series)) ||
      rows.some(({ series }) => series.declaration.onNumbered);
    if (hasWork) call.writes.push(write);
    for (const { entity } of hasWork || this.afterHooks ? rows : []) {
      if (hasWork) (this.afterHooks ??= new WeakMap()).set(entity, call);
      else if (this.afterHooks?.get(entity) !== call) this.afterHooks?.delete(entity);
    }
  }

  /** TypeORM has written every row of a call by its first after-hook, which does the work for all. */
  afterHook(entity: object): Promise<void> | undefined {
    const call = this.afterHooks?.get(entity);
    this.afterHooks?.delete(entity);
    return call && call.writes.length > 0 ? this.complete(call, call.writes.splice(0)) : undefined;
  }

  private async complete(call: Call, writes: Write[]): Promise<void> {
    // Subscribers that are listed after this one see no more than those before it.
    await Promise.resolve();
    const [{ canDefer }] = writes as [Write];
    const isDue = (row: Row) =>
      row.mayBeAbsent || awaitsParent(row) || !(canDefer && row.series.waitsForCommit);
    const late = await this.finish(call, { call, isDue }, false);
    call.requireWhole(writes[0]?.subject ?? '');
    for (const { changes, unshown } of writes) for (const row of unshown) changes.show(row);
    for (const write of late ? [...writes, late] : writes) await write.announce();
  }

  /** Numbers the waiting rows that are due, in one step. If that fails, nothing can be committed. */
  private async finish(call: Call, choice: Choice, isCommit: boolean) {
    const subject = this.waiting.select(choice).rows[0]?.series.subject;
    if (subject === undefined) return undefined;
    try {
      return await this.session.step({ subject, owner: call }, async (step) => {
        await step.begin();
        const { rows, settle } = this.waiting.select(choice);
        const write = new Write(step, call, rows, !isCommit && this.canDefer(step));
        write.record();
        await finish(write, rows, { isLate: isCommit });
        settle();
        return write;
      });
    } catch (error) {
      this.session.transaction.spoil(subject, error);
      if (!this.session.transaction.isOpen) this.abandon(choice);
      throw error;
    }
  }

  private abandon(choice: Choice): void {
    const { rows, settle } = this.waiting.select(choice);
    for (const row of rows) row.keep(undefined);
    settle();
  }

  makeWay(step: Step, owner: object | undefined): Promise<void> | undefined {
    const { holder } = this.reservations;
    if (!holder || holder === owner || step.transaction.isAborted) return undefined;
    return this.reservations.giveBack(step).catch((error: unknown) => {
      step.transaction.spoil('typeorm-numbering', error);
      throw error;
    });
  }

  dueBefore(effects: readonly Effect[]): (() => Promise<void>) | undefined {
    const { transaction } = this.session;
    if (!transaction.isOpen || transaction.isAborted) return undefined;
    const commits = effects.some((one) => one.kind === 'doubt' || transaction.commits(one));
    // After a change of tenant, the counters and the rows could not be found any more.
    const hides = commits || effects.some(({ kind }) => kind === 'setting');
    if (commits) transaction.requireUnspoilt();
    const splits = effects.some((one) => isControl(one) && !one.kind.startsWith('rollback'));
    if (this.reservations.holder && (hides || splits) && !transaction.isSpoilt)
      return () => this.session.step({ subject: 'typeorm-numbering' }, async () => {});
    if (commits) this.reservations.requireNoHoles();
    if (!hides || this.waiting.isEmpty) return undefined;

    const [stranded] = this.waiting.select({ isDue: awaitsParent }).rows;
    if (stranded && commits) throw strandedRow(stranded.series.subject);
    const isDue = (row: Row) => !awaitsParent(row);
    return !stranded || this.waiting.select({ isDue }).rows.length > 0
      ? () => this.beforeCommit(isDue)
      : undefined;
  }

  private async beforeCommit(isDue: (row: Row) => boolean): Promise<void> {
    const { isCommitting, session } = this;
    // What onNumbered saves takes its number at once.
    this.isCommitting = true;
    try {
      const write = await this.finish(new Call(session), { isDue }, true);
      await write?.announce().catch((error: unknown) => {
        session.transaction.spoil(write.subject, error);
        throw error;
      });
    } finally {
      this.isCommitting = isCommitting;
    }
  }
}
