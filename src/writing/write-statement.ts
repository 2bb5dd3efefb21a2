import type { QueryResult } from 'typeorm';
import { issue } from '../issuing/issue';
import type { RunRequest } from '../issuing/model/request';
import {
  markCountersUnverified,
  markUnverifiedIfCommitFails,
  repairCounters,
} from '../issuing/recovery';
import { findRowsWithNumbers } from '../issuing/stored/find-number';
import { introspect, isIntrospected, markTablesStale } from '../series/introspect';
import { RestartTask, type Task } from '../session/task';
import { addOnce, zip } from '../support/collections';
import type { Statement } from '../typeorm/statement';
import type { Call, CallCell } from './model/call';
import { openRequests } from './model/cell';
import { ChangeSet } from './model/change-set';
import { isSameScope } from './plan/decide';
import { plan, planAhead } from './plan/plan';
import { respellDates, type Intent } from './plan/scope';
import { correctReturned } from './statements/returned-rows';
import { UnitOfWork } from './unit-of-work';

/** A row, and the object that holds its values in the statement. */
export type Sent = [row: CallCell, values: object];

/** What differs between an INSERT and an UPDATE. */
export interface Verb {
  scopeOf(sent: Sent, statement: Statement): Intent[1];
  /** Adjusts the plan before any counter moves, and may write the statement in a shorter way. */
  prepare(
    changes: ChangeSet<CallCell>,
    statement: Statement,
    sent: Sent[],
  ): Promise<QueryResult | undefined> | undefined;
  /** Puts the numbers into the statement, and sends it. */
  send(changes: ChangeSet<CallCell>, statement: Statement, sent: Sent[]): Promise<QueryResult>;
  /** Holds what the database did against what was asked. */
  confirm(
    changes: ChangeSet<CallCell>,
    statement: Statement,
    result: QueryResult,
  ): Promise<void> | undefined;
}

/** One step: plans the statement's rows, takes their numbers, sends it, and gives them back if it fails. */
export async function writeStatement(
  statement: Statement,
  sent: Sent[],
  kind: Verb,
): Promise<QueryResult> {
  const work = UnitOfWork.of(statement.runner);
  const cells = sent.map(([cell]) => cell);
  const [{ call, series }] = cells as [CallCell];
  const options = { subject: series.subject, owner: call, ownsRunner: statement.ownsRunner };
  try {
    return await work.session.runTask(options, async (task) => {
      call.assertNotRolledBack(series.subject);
      const changes = new ChangeSet(task, call, cells, work.canDefer(task));
      let result: QueryResult | undefined;
      try {
        const planned = planRows(changes, statement, sent, kind);
        const all = Array.isArray(planned) ? planned : await planned;
        const prepared = kind.prepare(changes, statement, sent);
        result = prepared && (await prepared);
        if (!result) {
          const requests = openRequests(all);
          if (requests.length > 0 || all !== cells)
            work.reservations.note(task, call, await issue(task, requests));
          result = await kind.send(changes, statement, sent);
        }
        for (const cell of cells) call.unsent.delete(cell);
        changes.restoreOnRollback();
        if (task.inCallerTransaction) task.transaction.onEnd(call.undoMark);
        const confirmed = kind.confirm(changes, statement, result);
        if (confirmed) await confirmed;
        correctReturned(changes, statement, sent, result);
        markUnverifiedIfCommitFails(task, changes.freshRequests);
        work.reservations.fill(task, call, cells);
        return result;
      } catch (error) {
        await takeBack(work, changes, error, result !== undefined);
        throw error;
      }
    });
  } catch (error) {
    await repairCounters(work.session);
    throw error;
  }
}

/** Returns the rows that it has planned: the statement's own, and perhaps later ones of the call. */
function planRows(
  changes: ChangeSet<CallCell>,
  statement: Statement,
  sent: Sent[],
  kind: Verb,
): readonly CallCell[] | Promise<readonly CallCell[]> {
  const { task, call, cells } = changes;
  const unsurveyed = findUnsurveyed(task, call, cells);
  if (unsurveyed)
    return introspect(task, unsurveyed).then(() => planSurveyed(changes, statement, sent, kind));
  return planSurveyed(changes, statement, sent, kind);
}

function findUnsurveyed({ db }: Task, call: Call, cells: readonly CallCell[]) {
  const all: CallCell['series'][] = [];
  for (const { series } of call.reach === 'all' ? call.unsent : cells) addOnce(all, series);
  const unsurveyed = all.filter((series) => !isIntrospected(db, series));
  return unsurveyed.length > 0 ? unsurveyed : undefined;
}

function planSurveyed(
  changes: ChangeSet<CallCell>,
  statement: Statement,
  sent: Sent[],
  kind: Verb,
): readonly CallCell[] | Promise<readonly CallCell[]> {
  const { task, cells } = changes;
  const own = sent.map((one): Intent => {
    const [cell, values] = one;
    respellDates(cell.series, cell.entity);
    respellDates(cell.series, values);
    return [cell, kind.scopeOf(one, statement)];
  });
  const isAsForetold = ([cell, scope]: Intent) =>
    cell.stage.is === 'open' || isSameScope(scope, cell.predictedScope);
  if (!own.every(isAsForetold)) {
    const replan = () => {
      for (const [cell] of own.filter((one) => !isAsForetold(one))) cell.reopen();
      return planSurveyed(changes, statement, sent, kind);
    };
    return UnitOfWork.of(changes.call.session.runner).reservations.giveBack(task).then(replan);
  }

  const open = own.filter(([{ stage }]) => stage.is === 'open');
  if (open.length === 0) return cells;
  const intents = task.inCallerTransaction ? planAhead(changes, open) : open;
  for (const [cell, scope] of intents) cell.predictedScope = scope;
  const all = intents === open ? cells : intents.map(([cell]) => cell);
  return plan(changes, intents)?.then(() => all) ?? all;
}

/** Leaves no trace of a step that has failed, or else keeps its transaction from being committed. */
async function takeBack(
  work: UnitOfWork,
  changes: ChangeSet<CallCell>,
  error: unknown,
  wasWritten: boolean,
): Promise<void> {
  const { task, call, cells, subject } = changes;
  const { transaction } = task;
  changes.edits.takeBack();
  if (error instanceof RestartTask && (!wasWritten || task.ownsTransaction))
    return call.startOver(cells, wasWritten);
  markCountersUnverified(task, changes.freshRequests, error);
  markTablesStale(task.db, cells, error);
  for (const cell of cells) call.unsent.delete(cell);
  if (!transaction.isOpen || transaction.isAborted || task.ownsTransaction) return;
  if (wasWritten) return transaction.markRollbackOnly(subject, error);
  try {
    // A statement may fail after it has stored some rows, and a number may be taken by another row.
    const issued = cells.filter(
      ({ stage }) => stage.is === 'issued' && stage.request.run && stage.request.text !== undefined,
    );
    const requests = issued.map(
      ({ stage }) => (stage as { request: RunRequest & { text: string } }).request,
    );
    const holders = work.reservations.owner ? await findRowsWithNumbers(task.db, requests) : [];
    const unstored = zip(issued, holders).filter(([, found]) => !found?.length);
    await work.reservations.giveBack(
      task,
      unstored.map(([cell]) => cell),
    );
  } catch (cause) {
    transaction.markRollbackOnly(subject, cause);
  }
}
