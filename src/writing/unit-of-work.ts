import type { EntityMetadata, QueryRunner } from 'typeorm';
import { strandedRow } from '../errors/refused-writes';
import { markUnverifiedIfCommitFails } from '../issuing/recovery';
import type { TableSeries } from '../series/series';
import { NO_NUMBER } from '../series/table/write-numbers';
import type { OneTripCommit } from '../session/one-trip-commit';
import { Session, type Flush, type PendingWork } from '../session/session';
import type { Task } from '../session/task';
import { isNonEmpty, type NonEmpty } from '../support/collections';
import { isControl, type Effect } from '../typeorm/effects';
import { AfterHookWork } from './after-hooks';
import { numberLate } from './late/number-late';
import { WaitingCells, type DueCells } from './late/waiting-cells';
import { Call } from './model/call';
import { awaitsImport, awaitsParent, isWaiting, wantedRequestsOf, type Cell } from './model/cell';
import { ChangeSet } from './model/change-set';
import { Reservations } from './model/reservations';

// A statement may leave work for later: cells that wait for a parent or for the commit, numbers
// that are reserved, and `onNumbered`. If the transaction were committed before that is done, rows
// would be stored without numbers. So each connection's unit of work keeps the list. It does what
// it can in TypeORM's after-hook, and the session has it flush the rest before any COMMIT.

const SUBJECT = 'typeorm-numbering';

export class UnitOfWork implements PendingWork {
  readonly reservations = new Reservations();
  readonly waiting: WaitingCells;
  /** See `expectMoveByParent`. */
  private movedByParent: TableSeries[] = [];
  /** The values of the caller's own `update()` calls, as the subscriber has seen them. */
  private directUpdates: WeakSet<object> | undefined;
  private afterHookWork: AfterHookWork | undefined;
  private isCommitting = false;

  private constructor(readonly session: Session) {
    this.waiting = new WaitingCells(session.transaction);
  }

  static of(runner: QueryRunner): UnitOfWork {
    const session = Session.of(runner);
    const work = UnitOfWork.existing(runner) ?? new UnitOfWork(session);
    session.unitOfWork = work;
    return work;
  }

  static existing(runner: QueryRunner): UnitOfWork | undefined {
    const work = Session.existing(runner)?.unitOfWork;
    return work instanceof UnitOfWork ? work : undefined;
  }

  /** Whether cells of this task may wait for the commit. */
  canDefer(task: Task, call: Call): boolean {
    return task.inCallerTransaction && !this.isCommitting && !call.importBatch;
  }

  /**
   * A parent that lists a child without cascading to it sets the child's scope by an UPDATE of its
   * own, and no hook shows that row. From the hooks of such a call until its after-hook,
   * `writeDirectUpdate` must refuse those UPDATEs for these series.
   */
  expectMoveByParent(series: TableSeries[]): void {
    this.movedByParent = series;
  }

  seriesMovedByParent(metadata: EntityMetadata): TableSeries[] {
    return this.movedByParent.filter((series) => series.metadata === metadata);
  }

  endMoveByParent(): void {
    this.movedByParent = [];
  }

  noteDirectUpdate(values: object): void {
    this.directUpdates ??= new WeakSet();
    this.directUpdates.add(values);
  }

  isDirectUpdate(values: object): boolean {
    return this.directUpdates?.has(values) === true;
  }

  /** Takes over what a statement that has succeeded leaves for later. */
  register(changes: ChangeSet): void {
    const { task, call, cells } = changes;
    const waiting = cells.filter(isWaiting);
    if (waiting.length > 0) this.waiting.add(call, waiting);
    if (needsAfterHook(changes)) {
      this.afterHookWork ??= new AfterHookWork();
      this.afterHookWork.add(changes);
    } else {
      this.afterHookWork?.dropEarlierCalls(changes);
    }
    markUnverifiedIfCommitFails(task, wantedRequestsOf(cells));
    this.reservations.markStored(changes);
  }

  /** TypeORM has written every row of a call by its first after-hook, so that one does the work for all. */
  runAfterHook(entity: object): Promise<void> | undefined {
    const changeSets = this.afterHookWork?.take(entity) ?? [];
    return isNonEmpty(changeSets) ? this.completeCall(changeSets) : undefined;
  }

  /** Numbers the cells that have waited for the last batch of an `import()`. */
  async finishImport(): Promise<void> {
    const changes = await this.numberWaiting(new Call(this.session), { isDue: awaitsImport }, true);
    await changes?.runOnNumbered();
  }

  async releaseOtherReservations(task: Task, caller: object | undefined): Promise<void> {
    const { owner } = this.reservations;
    if (!owner || owner === caller || task.transaction.isAborted) return;
    await task.transaction.orRollbackOnly(SUBJECT, () => this.reservations.release(task));
  }

  flushNeededBefore(effects: readonly Effect[]): Flush | undefined {
    const { transaction } = this.session;
    if (!transaction.isLive) return undefined;
    const commits = transaction.mayCommit(effects);
    if (commits) transaction.assertNotRollbackOnly();
    // After a change of tenant or role, the counters and the rows could not be found any more.
    const isLastChance = commits || effects.some(({ kind }) => kind === 'setting');

    const mustRelease = isLastChance || effects.some(splitsTransaction);
    if (this.reservations.owner && mustRelease && !transaction.isRollbackOnly)
      return () => this.releaseReservations();
    if (commits) this.reservations.assertNoneLeftOver();
    return isLastChance && this.hasCellsToFlush(commits)
      ? (commit) => this.flush(commit)
      : undefined;
  }

  private async completeCall(changeSets: NonEmpty<ChangeSet>): Promise<void> {
    // TypeORM calls all after-hooks in one synchronous loop. Let that end before we set any number,
    // so that the order of the subscribers makes no difference.
    await Promise.resolve();
    const [first] = changeSets;
    const { call } = first;
    const isDue = (cell: Cell) => isDueInAfterHook(first, cell);
    const late = await this.numberWaiting(call, { call, isDue }, false);
    call.assertNotRolledBack(first.subject);
    for (const { edits, setAfterHook } of changeSets)
      for (const cell of setAfterHook) edits.setOnEntity(cell);
    for (const changes of changeSets) await changes.runOnNumbered();
    await late?.runOnNumbered();
  }

  /**
   * Every task begins with `releaseOtherReservations`. One that works for no call releases them
   * all, and needs no other work.
   */
  private releaseReservations(): Promise<void> {
    return this.session.runTask({ subject: SUBJECT }, async () => {});
  }

  /** A cell that still awaits its parent at the commit belongs to a save that has failed halfway. */
  private hasCellsToFlush(commits: boolean): boolean {
    if (this.waiting.isEmpty) return false;
    const [stranded] = this.waiting.select({ isDue: awaitsParent }).cells;
    if (!stranded) return true;
    if (commits) throw strandedRow(stranded.series.subject);
    return this.waiting.select(DUE_AT_COMMIT).cells.length > 0;
  }

  private async flush(commit: OneTripCommit | undefined): Promise<void> {
    const { session } = this;
    const wasCommitting = this.isCommitting;
    // What `onNumbered` saves from here on takes its number at once.
    this.isCommitting = true;
    try {
      const changes = await this.numberWaiting(new Call(session), DUE_AT_COMMIT, true, commit);
      if (changes)
        await session.transaction.orRollbackOnly(changes.subject, () => changes.runOnNumbered());
    } finally {
      this.isCommitting = wasCommitting;
    }
  }

  /** Numbers the cells that are due, in one task. If that fails, their rows must not be committed. */
  private async numberWaiting(
    call: Call,
    due: DueCells,
    atCommit: boolean,
    commit?: OneTripCommit,
  ): Promise<ChangeSet | undefined> {
    const { session, waiting, reservations } = this;
    const subject = this.waiting.select(due).cells[0]?.series.subject;
    if (subject === undefined) return undefined;
    try {
      return await session.runTask({ subject, owner: call }, async (task) => {
        await task.begin();
        const { cells, writeBack } = this.waiting.select(due);
        const changes = new ChangeSet(task, call, cells, !atCommit && this.canDefer(task, call));
        changes.restoreOnRollback();
        const committing = commit && { commit, waiting, reservations };
        await numberLate(changes, cells, { mayHaveChanged: atCommit, committing });
        writeBack();
        return changes;
      });
    } catch (error) {
      session.transaction.markRollbackOnly(subject, error);
      // Without a transaction, no rollback will take the cells off the list.
      if (!session.transaction.isOpen) this.abandon(due);
      throw error;
    }
  }

  private abandon(due: DueCells): void {
    const { cells, writeBack } = this.waiting.select(due);
    for (const cell of cells) cell.keep(NO_NUMBER);
    writeBack();
  }
}

const DUE_AT_COMMIT: DueCells = { isDue: (cell) => !awaitsParent(cell) };

/** Even a cell that waits for the commit must find its row now, if an upsert or a parent has a say in it. */
function isDueInAfterHook(changes: ChangeSet, cell: Cell): boolean {
  return (
    cell.mayBeAbsent || awaitsParent(cell) || !(changes.defers(cell.series) || awaitsImport(cell))
  );
}

function needsAfterHook(changes: ChangeSet): boolean {
  const { cells, setAfterHook } = changes;
  return (
    setAfterHook.length > 0 ||
    cells.some((cell) => isWaiting(cell) && isDueInAfterHook(changes, cell)) ||
    cells.some(({ series }) => series.declaration.onNumbered)
  );
}

/** After a savepoint, a rollback could undo the rows of a reservation and keep its counters, or the reverse. */
const splitsTransaction = (effect: Effect) =>
  isControl(effect) && !effect.kind.startsWith('rollback');
