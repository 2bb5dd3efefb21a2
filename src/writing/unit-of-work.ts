import type { QueryRunner } from 'typeorm';
import { strandedRow } from '../errors/refused-writes';
import type { TableSeries } from '../series/series';
import { Session, type PendingWork } from '../session/session';
import type { Task } from '../session/task';
import { isControl, type Effect } from '../typeorm/effects';
import { numberLate } from './late/number-late';
import { WaitingCells, type Choice } from './late/waiting-cells';
import { Call } from './model/call';
import type { Cell, Waiting } from './model/cell';
import { ChangeSet } from './model/change-set';
import { Reservations } from './model/reservations';

const awaitsParent = ({ stage }: Cell) => (stage as Waiting).awaitsParent === true;

/** What the steps on one connection leave for later, and when that is done. */
export class UnitOfWork implements PendingWork {
  readonly reservations = new Reservations();
  readonly waiting: WaitingCells;
  /** Series in which a parent is about to change rows that no hook shows. */
  movedByParent: TableSeries[] = [];
  /** The values of `update()` calls that the subscriber has heard of. */
  directUpdates: WeakSet<object> | undefined;
  private afterHooks: WeakMap<object, Call> | undefined;
  private isCommitting = false;

  private constructor(readonly session: Session) {
    this.waiting = new WaitingCells(session.transaction);
  }

  static of(runner: QueryRunner): UnitOfWork {
    const session = Session.of(runner);
    return (session.unitOfWork ??= new UnitOfWork(session)) as UnitOfWork;
  }

  static existing(runner: QueryRunner): UnitOfWork | undefined {
    return Session.existing(runner)?.unitOfWork as UnitOfWork | undefined;
  }

  canDefer(task: Task): boolean {
    return task.inCallerTransaction && !this.isCommitting;
  }

  /** Notes what the after-hook must do for a statement that has been written. */
  written(changes: ChangeSet, waiting: readonly Cell[]): void {
    const { call, cells, setAfterHook } = changes;
    if (waiting.length > 0) this.waiting.add(call, waiting);
    const hasWork =
      setAfterHook.length > 0 ||
      waiting.some(
        (cell) => cell.mayBeAbsent || awaitsParent(cell) || !changes.defers(cell.series),
      ) ||
      cells.some(({ series }) => series.declaration.onNumbered);
    if (hasWork) call.writes.push(changes);
    for (const { entity } of hasWork || this.afterHooks ? cells : []) {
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

  private async complete(call: Call, writes: ChangeSet[]): Promise<void> {
    // Subscribers that are listed after this one see no more than those before it.
    await Promise.resolve();
    const [{ canDefer }] = writes as [ChangeSet];
    const isDue = (cell: Cell) =>
      cell.mayBeAbsent || awaitsParent(cell) || !(canDefer && cell.series.waitsForCommit);
    const late = await this.finish(call, { call, isDue }, false);
    call.assertNotRolledBack(writes[0]?.subject ?? '');
    for (const { edits, setAfterHook } of writes)
      for (const cell of setAfterHook) edits.setOnEntity(cell);
    for (const changes of late ? [...writes, late] : writes) await changes.announce();
  }

  /** Numbers the waiting rows that are due, in one step. If that fails, nothing can be committed. */
  private async finish(call: Call, choice: Choice, isCommit: boolean) {
    const subject = this.waiting.select(choice).cells[0]?.series.subject;
    if (subject === undefined) return undefined;
    try {
      return await this.session.runTask({ subject, owner: call }, async (task) => {
        await task.begin();
        const { cells, settle } = this.waiting.select(choice);
        const changes = new ChangeSet(task, call, cells, !isCommit && this.canDefer(task));
        changes.restoreOnRollback();
        await numberLate(changes, cells, { isLate: isCommit });
        settle();
        return changes;
      });
    } catch (error) {
      this.session.transaction.markRollbackOnly(subject, error);
      if (!this.session.transaction.isOpen) this.abandon(choice);
      throw error;
    }
  }

  private abandon(choice: Choice): void {
    const { cells, settle } = this.waiting.select(choice);
    for (const cell of cells) cell.keep(undefined);
    settle();
  }

  releaseOtherReservations(task: Task, caller: object | undefined): Promise<void> | undefined {
    const { owner } = this.reservations;
    if (!owner || owner === caller || task.transaction.isAborted) return undefined;
    return this.reservations.giveBack(task).catch((error: unknown) => {
      task.transaction.markRollbackOnly('typeorm-numbering', error);
      throw error;
    });
  }

  flushNeededBefore(effects: readonly Effect[]): (() => Promise<void>) | undefined {
    const { transaction } = this.session;
    if (!transaction.isOpen || transaction.isAborted) return undefined;
    const commits = effects.some((one) => one.kind === 'doubt' || transaction.commits(one));
    // After a change of tenant, the counters and the rows could not be found any more.
    const hides = commits || effects.some(({ kind }) => kind === 'setting');
    if (commits) transaction.assertNotRollbackOnly();
    const splits = effects.some((one) => isControl(one) && !one.kind.startsWith('rollback'));
    if (this.reservations.owner && (hides || splits) && !transaction.isRollbackOnly)
      return () => this.session.runTask({ subject: 'typeorm-numbering' }, async () => {});
    if (commits) this.reservations.requireNoHoles();
    if (!hides || this.waiting.isEmpty) return undefined;

    const [stranded] = this.waiting.select({ isDue: awaitsParent }).cells;
    if (stranded && commits) throw strandedRow(stranded.series.subject);
    const isDue = (cell: Cell) => !awaitsParent(cell);
    return !stranded || this.waiting.select({ isDue }).cells.length > 0
      ? () => this.beforeCommit(isDue)
      : undefined;
  }

  private async beforeCommit(isDue: (cell: Cell) => boolean): Promise<void> {
    const { isCommitting, session } = this;
    // What onNumbered saves takes its number at once.
    this.isCommitting = true;
    try {
      const changes = await this.finish(new Call(session), { isDue }, true);
      await changes?.announce().catch((error: unknown) => {
        session.transaction.markRollbackOnly(changes.subject, error);
        throw error;
      });
    } finally {
      this.isCommitting = isCommitting;
    }
  }
}
