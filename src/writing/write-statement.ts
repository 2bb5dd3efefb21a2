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

// This is the story of a save. TypeORM is about to send an INSERT or UPDATE that carries numbered
// cells. A counter must stay moved if its number is stored, and only then, whatever fails and
// whoever catches the error. So one task takes the numbers, sends the statement, and undoes its
// work if anything goes wrong.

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
        work.canDefer(task, call),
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

    // On sql.js, TypeORM goes on to its after-hooks as soon as an INSERT has run (see
    // `Statement.answer`). A plain write must reach `work.register()` before that, so each further
    // `await` is behind an `if`.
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
  // A call that has planned ahead becomes the owner of the reservations even if it takes no number.
  // If another call comes between, that one's release then reopens the planned cells.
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
  // The task starts again, unless that would write its rows into the caller's transaction a second
  // time. In that case it fails below, as after any other error.
  if (error instanceof RestartTask) {
    if (!isWritten) return call.forgetUnissuedPlans();
    if (task.ownsTransaction) return call.forgetWritten(cells);
  }

  markCountersUnverified(task, wantedRequestsOf(cells), error);
  markTablesStale(task.db, cells, error);
  for (const cell of cells) call.unsent.delete(cell);
  // The task's own ROLLBACK, or the server's abort, puts the counters back.
  if (!task.outlivesFailure) return;
  // The rows are stored, but their numbering is not complete, and only a rollback can mend that.
  if (isWritten) return task.transaction.markRollbackOnly(subject, error);
  // The caller must see the error that led here, and none from the release.
  await task.transaction
    .orRollbackOnly(subject, () => releaseUnwritten(changes))
    .catch(() => undefined);
}

/** Does what `releaseAfterFailure` does, but through the reservations, which hold the later statements' numbers too. */
async function releaseUnwritten({ task, cells, reservations }: StatementChanges): Promise<void> {
  if (!reservations.owner) return;
  const requests = requestsOf(cells).filter(isIssued);
  const stored = await findStoredAmong(task.db, requests);
  await reservations.release(
    task,
    requests.filter((request) => !stored.has(request)),
  );
}
