import { forgetTables, introspect } from '../series/introspect';
import type { Series } from '../series/series';
import type { OneTripCommit } from '../session/one-trip-commit';
import type { Task } from '../session/task';
import { driverErrorOf } from '../store/database';
import {
  NOT_WRITTEN,
  countAndWrite,
  countAndWriteOrFail,
  type InlineMove,
  type InlineResult,
} from '../store/dialects/postgres-inline';
import { explained } from '../store/own-table';
import type { Bind, RawRow, Sql } from '../store/sql';
import { attachRuns } from './attach-runs';
import type { Allocation } from './counters/release';
import { planInlineMove } from './inline-move';
import { print } from './model/print';
import { hasValue, type Request } from './model/request';

// On PostgreSQL, one row's counter can move inside the row's own INSERT or UPDATE, which saves a
// round trip. The statement's conditions stand in for the checks of `issue()`. If one of them
// fails, or the counter does not exist yet, the statement changes nothing, and the caller goes on
// with `issue()`.

/**
 * Builds the SQL that writes the row. `number` is an SQL expression that reads `numbering_counted`,
 * which the statement must name in its FROM. So is `INLINE_VALUE`.
 */
type RowWrite = (number: string, bind: Bind) => string;

interface WriteOptions {
  /** The quoted columns to read back from the row. */
  returning?: string[];
  /** Commits in the same round trip, if the counter moves and the row is written. */
  commit?: OneTripCommit | undefined;
}

export interface InlineOutcome {
  allocation: Allocation;
  /** The `returning` columns of the written row. Absent if a trigger or a policy has dropped the row. */
  returned: RawRow | undefined;
}

/** Returns `undefined` if no counter has moved. Ask `mayMoveInline` first. */
export async function issueInline(
  task: Task,
  wanted: Request,
  write: RowWrite,
  { returning = [], commit }: WriteOptions,
): Promise<InlineOutcome | undefined> {
  const [request] = await attachRuns(task, [wanted]);
  const move = request && (await planInlineMove(task, request));
  if (!move) return undefined;
  const result = commit
    ? await sendWithCommit(task, request.series, move, write, commit)
    : await sendInline(task, request.series, move, write, returning);
  if (!result) return undefined;

  const { numbering_value, numbering_previous, numbering_written, ...returned } = result;
  const { run, series } = request;
  const value = BigInt(numbering_value);
  run.lastValue = value;
  request.value = value;
  request.text = print(request, value);
  request.isIssued = true;
  // The table has a trigger or a policy that it did not have when the library last looked.
  if (!numbering_written) forgetTables(task.db, series);
  const requests = [request].filter(hasValue);
  return {
    allocation: { run, requests, before: BigInt(numbering_previous), after: value },
    returned: numbering_written ? returned : undefined,
  };
}

async function sendInline(
  task: Task,
  series: Series,
  move: InlineMove,
  write: RowWrite,
  returning: string[],
): Promise<Omit<InlineResult, 'numbering_place'> | undefined> {
  const { db, runtime, transaction } = task;
  // Outside a transaction, a number that no row took could not be released in time. So the
  // statement must fail instead.
  const mustWrite = !transaction.isOpen;
  const ctids = transaction.counterCtids();
  const options = { returning, mustWrite, ctid: ctids && { known: ctids.get(move.id) } };
  ctids?.delete(move.id);
  const sql: Sql = (bind) =>
    countAndWrite(db.tables, move, (number) => write(number, bind), options, bind);

  try {
    const [row] = await runtime.busyCounters.during([move.id], () => db.rows<InlineResult>(sql));
    if (!row) return undefined;
    const { numbering_place: ctid, ...result } = row;
    if (ctid) ctids?.set(move.id, ctid);
    return result;
  } catch (error) {
    const wasDropped = mustWrite && driverErrorOf(error).code === NOT_WRITTEN;
    if (!wasDropped) throw explained(db, series.subject, 'counter', error);
    forgetTables(db, series);
    await introspect(task, [series]);
    return undefined;
  }
}

async function sendWithCommit(
  { db, runtime, transaction }: Task,
  { subject }: Series,
  move: InlineMove,
  write: RowWrite,
  commit: OneTripCommit,
): Promise<InlineResult | undefined> {
  const sql: Sql = (bind) =>
    countAndWriteOrFail(db.tables, move, (number) => write(number, bind), bind);
  try {
    return await runtime.busyCounters.during([move.id], () =>
      commit.sendAfter<InlineResult>(subject, sql),
    );
  } catch (error) {
    // A deferred trigger may raise the same error in the COMMIT, which ends the transaction.
    if (driverErrorOf(error).code === NOT_WRITTEN && transaction.isLive) return undefined;
    throw explained(db, subject, 'counter', error);
  }
}
