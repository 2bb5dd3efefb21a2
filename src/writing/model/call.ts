import type { Declaration } from '../../decorators/declaration';
import { objectTwice } from '../../errors/refused-writes';
import type { Subject } from '../../errors/subject';
import { transactionLost } from '../../errors/write-errors';
import { RequestBuilder } from '../../issuing/model/request-builder';
import { ScopeRules } from '../../series/binding/scope-rules';
import type { Clock } from '../../series/clock';
import type { ScopeValue } from '../../series/columns/scope-field';
import { overlayFor } from '../../series/overlay';
import { parentCanSetScope, type TableSeries } from '../../series/series';
import { RollbackFlag } from '../../session/journal';
import type { ImportBatch } from '../../session/runtime/runtime';
import { imprintOf } from '../../session/runtime/seen-numbers';
import type { Session } from '../../session/session';
import { groupsOf } from '../../support/collections';
import { required } from '../../support/required';
import { attachSentinels } from '../../typeorm/seams/sentinels';
import { Cell } from './cell';
import type { Hook } from './hook';
import { Parents } from './parents';
import { PrintedParents } from './printed-parents';

// TypeORM fires one hook for each entity, and does not say which belong to one `save()`. But they
// must be numbered together: in the order given, by one reading of the clock, and under one rule
// for each scope. So the hook seam gathers them into a call, which makes its cells when all hooks
// have succeeded.

/** A cell that TypeORM writes as part of a call. */
export class CallCell extends Cell {
  /** The scope for which the cell was planned. If its statement holds another, it is planned again. */
  predictedScope: ScopeValue[] | undefined;
  /** What the cell's statement writes, once that has come, if it is one of a `save()`. */
  sentValues: object | undefined;
  /** The call updates the same stored row more than once. */
  hasAlias = false;

  constructor(
    readonly call: Call,
    readonly hook: Hook,
    series: TableSeries,
    entity: object,
  ) {
    const overlay = overlayFor(series, entity, hook.snapshot);
    super(series, entity, overlay, hook.isInsert ? 'insert' : 'update');
  }

  /** The row as `save()` loaded it. Only the cell of an update has one. */
  get snapshot(): object {
    return required(this.hook.snapshot, "an update's loaded row");
  }
}

/** One `save()`, `insert()` or `update()`. Its cells share one clock, and one rule for each scope. */
export class Call {
  /** Stands for the call where keeping the call itself until the commit would cost too much memory. */
  readonly id = {};
  readonly hooks: Hook[] = [];
  readonly requests: RequestBuilder;
  readonly rules: ScopeRules;
  readonly parents = new Parents(this.hooks);

  /** The cells that no statement has carried yet, in the order of their hooks. */
  readonly unsent = new Set<CallCell>();
  /** The generators in which a cell waits. Their later cells wait too, to keep the order. */
  readonly delayedGenerators: string[] = [];
  /** The paths of the number columns that the caller has changed on one of the call's stored rows. */
  readonly setByHand = new Set<string>();
  /**
   * How far the next statement plans the cells of later ones. With `all`, nothing has been planned
   * ahead yet, and it looks at every unsent cell. With `next`, it stops at the first cell whose
   * scope is unknown. With `none`, the reservations have been released once, and it plans only its
   * own cells.
   */
  lookahead: 'all' | 'next' | 'none' = 'all';
  /** Present if it saves a batch of `import()`. It then keeps every number, and leaves none to the commit. */
  importBatch: ImportBatch | undefined;
  /** A rollback has undone what the call had written, or the transaction that it meant to write in. */
  readonly rollbackFlag = new RollbackFlag();

  private loadedParents: PrintedParents | undefined;

  constructor(readonly session: Session) {
    const { settings } = session.runtime;
    this.requests = new RequestBuilder(settings.now, session);
    this.rules = new ScopeRules(session.runner.manager, settings);
  }

  get printedParents(): PrintedParents {
    this.loadedParents ??= new PrintedParents();
    return this.loadedParents;
  }

  get clock(): Clock {
    return this.requests.clock;
  }

  /** What the call does with a number that the caller has set. */
  suppliedIn({ declaration }: TableSeries): Declaration['supplied'] {
    return this.importBatch ? 'keep' : declaration.supplied;
  }

  /** Makes a cell of each numbered property of each entity, once all before-hooks have succeeded. */
  createCells(): void {
    const { runtime, transaction, dialect } = this.session;
    if (runtime.importedRows.size > 0) this.importBatch = importBatchOf(this);
    const cells: CallCell[] = [];
    for (const hook of this.hooks) {
      if (!hook.entity) continue;
      for (const series of runtime.catalog.seriesOf(hook.metadata))
        cells.push(new CallCell(this, hook, series, hook.entity));
    }
    for (const cell of cells) if (isSetByHand(cell)) this.setByHand.add(cell.series.columnPath);
    const repeated = attachSentinels(cells);
    if (repeated) throw objectTwice(repeated.series.subject);
    for (const cell of cells) this.unsent.add(cell);
    markAliases(cells);
    // On a shared connection the open transaction may be a neighbour's, so only written rows count
    // there.
    if (cells.length > 0 && !dialect.sharesConnection) transaction.onEnd(this.rollbackFlag);
  }

  /** The series in which a parent of this call may set the scope of rows that no hook shows. */
  seriesMovedByParent(): TableSeries[] {
    const { catalog } = this.session.runtime;
    const byKeyAlone = this.hooks.filter(({ entity }) => !entity);
    return byKeyAlone.flatMap(({ metadata }) =>
      catalog.seriesOf(metadata).filter(parentCanSetScope),
    );
  }

  /** Before a task starts again: forgets each plan that has taken no number yet. */
  forgetUnissuedPlans(): void {
    for (const cell of this.unsent) if (!cell.request?.isIssued) cell.reopen();
    if (this.lookahead === 'next') this.lookahead = 'all';
  }

  /** Before a task starts again whose own transaction has been rolled back: forgets that it wrote these cells. */
  forgetWritten(cells: readonly CallCell[]): void {
    for (const cell of cells) this.unsent.add(cell);
    for (const cell of this.unsent) cell.reopen();
    if (this.lookahead === 'next') this.lookahead = 'all';
  }

  assertNotRolledBack(subject: Subject): void {
    if (this.rollbackFlag.isSet)
      throw transactionLost(subject, this.session.transaction.serverRollback?.cause);
  }
}

function importBatchOf({ hooks, session }: Call): ImportBatch | undefined {
  const { importedRows } = session.runtime;
  const imported = hooks.find(({ entity }) => importedRows.has(entity));
  return imported && importedRows.get(imported.entity);
}

function isSetByHand({ call, hook: { snapshot }, series: { column }, entity }: CallCell): boolean {
  if (!snapshot || call.session.runtime.seenNumbers.cameWithItsNumber(entity, column)) return false;
  const imprint = imprintOf(entity, column);
  return imprint !== undefined && imprint !== imprintOf(snapshot, column);
}

/** TypeORM gives all the updates of one stored row the same snapshot. */
function markAliases(cells: readonly CallCell[]): void {
  const updates = cells.filter(({ hook }) => hook.snapshot);
  for (const ofRow of groupsOf(updates, ({ snapshot }) => snapshot)) {
    const hasAlias = ofRow.some(({ hook }) => hook !== ofRow[0].hook);
    for (const cell of ofRow) cell.hasAlias = hasAlias;
  }
}
