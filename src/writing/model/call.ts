import type { EntityMetadata } from 'typeorm';
import { objectTwice } from '../../errors/refused-writes';
import { transactionLost } from '../../errors/write-errors';
import { RequestBuilder } from '../../issuing/model/request';
import { Rules } from '../../series/binding/scope-rules';
import type { Clock } from '../../series/clock';
import type { ScopeValue } from '../../series/columns/scope-field';
import { fillsFor } from '../../series/overlay';
import { parentCanSetScope, type TableSeries } from '../../series/series';
import { UndoMark } from '../../session/journal';
import { imprintOf } from '../../session/seen-numbers';
import type { Session } from '../../session/session';
import { Pause } from '../../session/task';
import type { ScopeTexts } from '../../store/keys';
import type { Column } from '../../typeorm/compat';
import { handOut } from '../../typeorm/seams/sentinels';
import { Row } from './cell';
import type { Write } from './change-set';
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
export class CallRow extends Row {
  /** The scope that its stage was decided for, which its statement must bear out. */
  foretold: ScopeValue[] | undefined;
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
      fillsFor(series, entity, hook.snapshot),
      hook.isInsert ? 'insert' : 'update',
    );
  }
}

/** The rows that are numbered together, and what they share: one clock, and one rule for each scope. */
export class Call {
  readonly hooks: Hook[] = [];
  readonly requests: RequestBuilder;
  readonly rules: Rules;
  /** Its rows that no statement has carried yet, in the order of their hooks. */
  readonly unsent = new Set<CallRow>();
  /** Generators in which one of its rows waits. Later rows wait too, to keep the order. */
  readonly delayed: string[] = [];
  /** The steps whose rows need more once TypeORM has written them all. */
  readonly writes: Write[] = [];
  /** The paths of the number columns that the caller has changed on one of its stored rows. */
  readonly setByHand = new Set<string>();
  /** How far a statement numbers the rows of later ones. See `planAhead`. */
  reach: 'all' | 'next' | 'none' = 'all';
  /** A rollback has undone what it had written, or was about to write into. */
  readonly undoMark = new UndoMark();
  private family: Parents | undefined;

  constructor(readonly session: Session) {
    const { settings } = session.runtime;
    this.requests = new RequestBuilder(settings.now, session);
    this.rules = new Rules(session.runner.manager, settings);
  }

  get clock(): Clock {
    return this.requests.clock;
  }

  get parents(): Parents {
    return (this.family ??= new Parents(this.hooks));
  }

  /** After a pause: forgets each plan that has taken no number yet, or all if a rollback has come. */
  startOver(own: readonly CallRow[], wasWritten: boolean): void {
    for (const row of wasWritten ? own : []) this.unsent.add(row);
    for (const row of this.unsent)
      if (wasWritten || row.stage.is !== 'issued' || !row.stage.request.run) row.reopen();
    if (this.reach === 'next') this.reach = 'all';
  }

  requireWhole(subject: string): void {
    if (this.undoMark.isUndone)
      throw transactionLost(subject, this.session.transaction.loss?.cause);
  }

  /** Makes a row of each numbered property of each entity. Returns the series that parents change unseen. */
  makeRows(): TableSeries[] {
    const { runtime, transaction, dialect } = this.session;
    const { catalog } = runtime;
    const [rows, unseen]: [CallRow[], TableSeries[]] = [[], []];
    for (const hook of this.hooks) {
      const { entity, metadata } = hook;
      if (entity && !hook.isInsert && !hook.snapshot) continue;
      for (const series of catalog.seriesOf(metadata)) {
        if (entity) rows.push(new CallRow(this, hook, series, entity));
        else if (parentCanSetScope(series)) unseen.push(series);
      }
    }
    for (const row of rows) if (isSetByHand(row)) this.setByHand.add(row.series.columnPath);
    const twice = handOut(rows);
    if (twice) throw objectTwice(twice.series.subject);
    for (const row of rows) this.unsent.add(row);
    markTwins(rows);
    // On a shared connection the transaction may be a neighbour's, so only written rows count.
    if (rows.length > 0 && !dialect.sharesConnection) transaction.record(this.undoMark);
    return unseen;
  }
}

function isSetByHand({ call, hook: { snapshot }, series: { column }, entity }: CallRow): boolean {
  if (!snapshot || call.session.runtime.seenNumbers.cameWithItsNumber(entity, column)) return false;
  const held = imprintOf(entity, column);
  return held !== undefined && held !== imprintOf(snapshot, column);
}

/** TypeORM gives all the updates of one stored row the same snapshot. */
function markTwins(rows: readonly CallRow[]): void {
  const hooks = new Map<object, Hook>();
  const repeated = new Set<object>();
  for (const { hook } of rows) {
    if (!hook.snapshot) continue;
    if ((hooks.get(hook.snapshot) ?? hook) !== hook) repeated.add(hook.snapshot);
    hooks.set(hook.snapshot, hook);
  }
  for (const row of rows) row.hasTwin = !!row.hook.snapshot && repeated.has(row.hook.snapshot);
}

/** Pauses the step if `perScope` has yet to be asked about one of these scopes. */
export function pauseForRules(
  rules: Rules,
  places: { series: TableSeries; scope: ScopeTexts }[],
): void {
  const unknown = places.filter(({ series, scope }) => !rules.knows(series, scope));
  if (unknown.length === 0) return;
  throw new Pause(async () => {
    for (const { series, scope } of unknown) await rules.learn(series, scope);
  });
}
