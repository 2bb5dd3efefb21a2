import type { EntityMetadata } from 'typeorm';
import { objectTwice } from '../../errors/refused-writes';
import { transactionLost } from '../../errors/write-errors';
import { RequestBuilder } from '../../issuing/model/request';
import { ScopeRules } from '../../series/binding/scope-rules';
import type { Clock } from '../../series/clock';
import type { ScopeValue } from '../../series/columns/scope-field';
import { overlayFor } from '../../series/overlay';
import { parentCanSetScope, type TableSeries } from '../../series/series';
import { RollbackFlag } from '../../session/journal';
import { imprintOf } from '../../session/runtime/seen-numbers';
import type { Session } from '../../session/session';
import { RestartTask } from '../../session/task';
import type { ScopeTexts } from '../../store/keys';
import type { Column } from '../../typeorm/compat';
import { attachSentinels } from '../../typeorm/seams/sentinels';
import { Cell } from './cell';
import type { ChangeSet } from './change-set';
import { Parents } from './parents';

/** What a `beforeInsert` or `beforeUpdate` event says. */
export interface Hook {
  isInsert: boolean;
  metadata: EntityMetadata;
  /** Absent when a parent changes the row by its key alone. */
  entity: object | undefined;
  /** The row as `save()` loaded it. `update()` has none. */
  snapshot?: object | undefined;
  /** What other hooks are told has changed. */
  changedColumns?: Column[];
}

/** A row that TypeORM writes for a call. */
export class CallCell extends Cell {
  /** The scope that its stage was decided for, which its statement must bear out. */
  predictedScope: ScopeValue[] | undefined;
  /** Its call updates the same stored row more than once. */
  hasTwin = false;

  constructor(
    readonly call: Call,
    readonly hook: Hook,
    series: TableSeries,
    entity: object,
  ) {
    super(
      series,
      entity,
      overlayFor(series, entity, hook.snapshot),
      hook.isInsert ? 'insert' : 'update',
    );
  }
}

/** The rows that are numbered together, and what they share: one clock, and one rule for each scope. */
export class Call {
  readonly hooks: Hook[] = [];
  readonly requests: RequestBuilder;
  readonly rules: ScopeRules;
  /** Its rows that no statement has carried yet, in the order of their hooks. */
  readonly unsent = new Set<CallCell>();
  /** Generators in which one of its rows waits. Later rows wait too, to keep the order. */
  readonly delayed: string[] = [];
  /** The steps whose rows need more once TypeORM has written them all. */
  readonly writes: ChangeSet[] = [];
  /** The paths of the number columns that the caller has changed on one of its stored rows. */
  readonly setByHand = new Set<string>();
  /** How far a statement numbers the rows of later ones. See `planAhead`. */
  reach: 'all' | 'next' | 'none' = 'all';
  /** A rollback has undone what it had written, or was about to write into. */
  readonly undoMark = new RollbackFlag();
  private family: Parents | undefined;

  constructor(readonly session: Session) {
    const { settings } = session.runtime;
    this.requests = new RequestBuilder(settings.now, session);
    this.rules = new ScopeRules(session.runner.manager, settings);
  }

  get clock(): Clock {
    return this.requests.clock;
  }

  get parents(): Parents {
    return (this.family ??= new Parents(this.hooks));
  }

  /** After a pause: forgets each plan that has taken no number yet, or all if a rollback has come. */
  startOver(own: readonly CallCell[], wasWritten: boolean): void {
    for (const cell of wasWritten ? own : []) this.unsent.add(cell);
    for (const cell of this.unsent)
      if (wasWritten || cell.stage.is !== 'issued' || !cell.stage.request.run) cell.reopen();
    if (this.reach === 'next') this.reach = 'all';
  }

  assertNotRolledBack(subject: string): void {
    if (this.undoMark.isSet)
      throw transactionLost(subject, this.session.transaction.serverRollback?.cause);
  }

  /** Makes a row of each numbered property of each entity. Returns the series that parents change unseen. */
  makeRows(): TableSeries[] {
    const { runtime, transaction, dialect } = this.session;
    const { catalog } = runtime;
    const [cells, unseen]: [CallCell[], TableSeries[]] = [[], []];
    for (const hook of this.hooks) {
      const { entity, metadata } = hook;
      if (entity && !hook.isInsert && !hook.snapshot) continue;
      for (const series of catalog.seriesOf(metadata)) {
        if (entity) cells.push(new CallCell(this, hook, series, entity));
        else if (parentCanSetScope(series)) unseen.push(series);
      }
    }
    for (const cell of cells) if (isSetByHand(cell)) this.setByHand.add(cell.series.columnPath);
    const twice = attachSentinels(cells);
    if (twice) throw objectTwice(twice.series.subject);
    for (const cell of cells) this.unsent.add(cell);
    markTwins(cells);
    // On a shared connection the transaction may be a neighbour's, so only written rows count.
    if (cells.length > 0 && !dialect.sharesConnection) transaction.onEnd(this.undoMark);
    return unseen;
  }
}

function isSetByHand({ call, hook: { snapshot }, series: { column }, entity }: CallCell): boolean {
  if (!snapshot || call.session.runtime.seenNumbers.cameWithItsNumber(entity, column)) return false;
  const held = imprintOf(entity, column);
  return held !== undefined && held !== imprintOf(snapshot, column);
}

/** TypeORM gives all the updates of one stored row the same snapshot. */
function markTwins(cells: readonly CallCell[]): void {
  const hooks = new Map<object, Hook>();
  const repeated = new Set<object>();
  for (const { hook } of cells) {
    if (!hook.snapshot) continue;
    if ((hooks.get(hook.snapshot) ?? hook) !== hook) repeated.add(hook.snapshot);
    hooks.set(hook.snapshot, hook);
  }
  for (const cell of cells) cell.hasTwin = !!cell.hook.snapshot && repeated.has(cell.hook.snapshot);
}

/** Pauses the step if `perScope` has yet to be asked about one of these scopes. */
export function restartToLoadRules(
  rules: ScopeRules,
  places: { series: TableSeries; scope: ScopeTexts }[],
): void {
  const unknown = places.filter(({ series, scope }) => !rules.knows(series, scope));
  if (unknown.length === 0) return;
  throw new RestartTask(async () => {
    for (const { series, scope } of unknown) await rules.load(series, scope);
  });
}
