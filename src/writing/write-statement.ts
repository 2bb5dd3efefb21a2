import type { QueryResult } from 'typeorm';
import { findStoredAmong } from '../issuing/counters/release';
import { issue } from '../issuing/issue';
import { isIssued } from '../issuing/model/request';
import { markCountersUnverified, repairCounters } from '../issuing/recovery';
import { markTablesStale } from '../series/introspect';
import { RestartTask } from '../session/task';
import type { NonEmpty } from '../support/collections';
import type { Statement } from '../typeorm/statement';
import { numberLate } from './late/number-late';
import {
  awaitsParent,
  isWaiting,
  requestsOf,
  unissuedRequestsOf,
  wantedRequestsOf,
  type Cell,
} from './model/cell';
import { StatementChanges, type CarriedCell } from './model/statement-changes';
import { planNumbers, type Plan } from './plan/plan';
import { correctReturnedRows } from './statements/returned-rows';
import type { Verb } from './statements/verb';
import { UnitOfWork } from './unit-of-work';

// This is the story of a save. TypeORM is about to send an INSERT or UPDATE that carries numbered cells.
// A number must be stored exactly if its counter has moved, whatever fails and whoever catches the
// error. So one task takes the numbers, sends the statement, and undoes its work if anything goes wrong.

export async function writeStatement(
  statement: Statement,
  carried: NonEmpty<CarriedCell>,
  verb: Verb,
): Promise<QueryResult> {
  const work = UnitOfWork.of(statement.runner);
  const { call, series } = carried[0].cell;
  const options = { subject: series.subject, owner: call, ownsRunner: statement.ownsRunner };
  try {
    return await work.session.runTask(options, (task) => {
      call.assertNotRolledBack(series.subject);
      const changes = new StatementChanges(
        task,
        statement,
        carried,
        work.reservations,
        work.canDefer(task),
      );
      return writeNumbered(changes, verb, work);
    });
  } catch (error) {
    await repairCounters(work.session);
    throw error;
  }
}

async function writeNumbered(
  changes: StatementChanges,
  verb: Verb,
  work: UnitOfWork,
): Promise<QueryResult> {
  try {
    const plan = await planNumbers(changes);
    await verb.adjustPlan?.(changes);

    let result = await verb.sendInline?.(changes);
    if (!result) {
      await takeNumbers(changes, plan);
      result = await verb.send(changes);
    }
    changes.markWritten();

    // With sql.js, TypeORM is already on its way to the after-hooks, so a plain write awaits nothing more.
    if (verb.isInDoubt(changes)) await verb.verify(changes, result);
    const due = cellsDueNow(changes);
    if (due.length > 0) await numberLate(changes, due);

    verb.updateEntities(changes, result);
    correctReturnedRows(changes, result);
    work.register(changes);
    return result;
  } catch (error) {
    await undoFailedWrite(changes, error);
    throw error;
  }
}

async function takeNumbers(
  { task, call, reservations }: StatementChanges,
  plan: Plan,
): Promise<void> {
  const requests = unissuedRequestsOf(plan.cells);
  // Even without numbers, plans for later statements must be dropped if another call comes between.
  if (requests.length > 0 || plan.isAhead)
    reservations.add(task, call, await issue(task, requests));
}

/** A task's own transaction ends with the task, so its cells cannot wait for an after-hook or a commit. */
function cellsDueNow({ task, cells }: StatementChanges): Cell[] {
  return task.ownsTransaction ? cells.filter((cell) => isWaiting(cell) && !awaitsParent(cell)) : [];
}

/** Leaves no trace of a task that has failed, or else keeps its transaction from being committed. */
async function undoFailedWrite(changes: StatementChanges, error: unknown): Promise<void> {
  const { task, call, cells, subject, isWritten } = changes;
  changes.edits.restore();
  if (error instanceof RestartTask) {
    if (!isWritten) return call.forgetUnissuedPlans();
    if (task.ownsTransaction) return call.forgetWritten(cells);
  }

  markCountersUnverified(task, wantedRequestsOf(cells), error);
  markTablesStale(task.db, cells, error);
  for (const cell of cells) call.unsent.delete(cell);
  if (!task.outlivesFailure) return;
  if (isWritten) return task.transaction.markRollbackOnly(subject, error);
  // The caller must see the error that led here, and none from the release.
  await task.transaction
    .orRollbackOnly(subject, () => releaseUnwritten(changes))
    .catch(() => undefined);
}

async function releaseUnwritten({ task, cells, reservations }: StatementChanges): Promise<void> {
  if (!reservations.owner) return;
  const requests = requestsOf(cells).filter(isIssued);
  const stored = await findStoredAmong(task.db, requests);
  await reservations.release(
    task,
    requests.filter((request) => !stored.has(request)),
  );
}
