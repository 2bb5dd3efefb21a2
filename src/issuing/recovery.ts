import { heldByAnother, heldUnseen } from '../errors/write-errors';
import { NO_OVERLAY, type EntityView } from '../series/overlay';
import type { TableSeries } from '../series/series';
import { TableSql } from '../series/table/table-sql';
import type { Ending, JournalEntry } from '../session/journal';
import type { Session } from '../session/session';
import type { Task } from '../session/task';
import { readCounters } from '../store/counters';
import { driverErrorOf } from '../store/database';
import { groupBy } from '../support/collections';
import { raiseToStored } from './counters/raise';
import { assignInOrder } from './model/arithmetic';
import type { Context } from './model/context';
import { print } from './model/print';
import type { Request, RunRequest } from './model/request';
import { findUniqueConflict, numberKeysOf } from './stored/unique-conflict';

// After a failed write, the table may be ahead of its counter, whatever the error said.

type Connection = Pick<Context, 'db' | 'runtime' | 'transaction'>;

/** The numbers of each connection's last failed write. */
const failed = new WeakMap<object, RunRequest[]>();

/** Makes the next use of these runs ask the table whether its numbers are free. */
export function markCountersUnverified(
  { db, runtime, transaction }: Connection,
  all: Request[],
  error?: unknown,
): void {
  if (db.failureOf(error) === 'conflict') return;
  const { constraint } = driverErrorOf(error);
  const requests = all.filter(
    (one): one is RunRequest => !!one.run && one.series.values.type === 'sequential',
  );
  for (const [id, [{ series, text }]] of groupBy(requests, ({ run }) => run.id)) {
    const keys = constraint ? numberKeysOf(new TableSql(db, series as TableSeries)) : [];
    const isRefused = keys.some(({ name }) => name === constraint);
    runtime.unverifiedCounters.set(id, { refused: isRefused ? (text ?? true) : undefined });
  }
  const known = requests.filter(
    ({ run, text }) => text !== undefined || runtime.unverifiedCounters.get(run.id)?.refused,
  );
  if (known.length > 0) failed.set(transaction, known);
}

/** On PostgreSQL, a deferred unique constraint fails no statement but the COMMIT. */
export function markUnverifiedIfCommitFails(
  { db, runtime, transaction }: Context,
  all: Request[],
): void {
  if (!transaction.isOpen || db.dialect.flavor !== 'postgres' || all.length === 0) return;
  transaction.onEnd(new Uncommitted({ db, runtime, transaction }, all.map(withoutRow)));
}

/** A transaction keeps one for each of its writes, so it holds on to no row and no step. */
class Uncommitted implements JournalEntry {
  constructor(
    private readonly connection: Connection,
    private readonly requests: Request[],
  ) {}

  undo(ending: Ending): void {
    if (ending === 'failed-commit') markCountersUnverified(this.connection, this.requests);
  }
}

const NO_ROW: EntityView = { entity: {}, overlay: NO_OVERLAY };
const withoutRow = (request: Request): Request => ({ ...request, view: NO_ROW });

/** Asks the table whether these numbers are free. It throws where another try would be of no use. */
export async function verifyFree(
  { db, runtime: { unverifiedCounters }, transaction }: Context,
  requests: RunRequest[],
  isSecondTry: boolean,
): Promise<boolean> {
  const held = await findUniqueConflict(db, requests);
  if (held && isSecondTry) throw heldByAnother(held.series.subject, held.text);
  if (held) return false;

  const refused = requests.find(({ run, text }) => {
    const number = unverifiedCounters.get(run.id)?.refused;
    return number === true ? !isSecondTry : number === text;
  });
  const table = refused?.series.metadata;
  if (table && (await db.dialect.readHidingColumns?.(db, table))) {
    // The holder may have been deleted since, so the next save may try again.
    unverifiedCounters.delete(refused.run.id);
    throw heldUnseen(refused.series.subject, refused.text);
  }
  transaction.onEnd(clearing(unverifiedCounters, new Set(requests.map(({ run }) => run.id))));
  return true;
}

function clearing(
  suspects: Context['runtime']['unverifiedCounters'],
  ids: Set<string>,
): JournalEntry {
  return { commit: () => ids.forEach((id) => suspects.delete(id)) };
}

/** A number that was counted inside a failed INSERT never came back, but its counter would give it again. */
async function workOutText({ db, runtime }: Task, request: RunRequest): Promise<void> {
  const { run, series } = request;
  const counter = (await readCounters(db, series.subject, [run.id])).get(run.id);
  request.text = print(request, assignInOrder([request], counter));
  runtime.unverifiedCounters.set(run.id, { refused: request.text });
}

/** Once no transaction is open, raises the suspect counters, so that the next save succeeds in any process. */
export function repairCounters(session: Session): Promise<void> | undefined {
  const { runtime, transaction } = session;
  const requests = transaction.isOpen ? undefined : failed.get(transaction);
  if (!requests?.[0]) return undefined;
  failed.delete(transaction);
  const raise = async (task: Task) => {
    // The caller who holds a busy counter will ask the table anyway.
    const idle = requests.filter(({ run }) => !runtime.busyCounters.has(run.id));
    for (const request of idle) if (request.text === undefined) await workOutText(task, request);
    if (await findUniqueConflict(task.db, idle))
      await raiseToStored(
        task,
        idle.map(({ run }) => run),
      );
  };
  // The caller must see the error that led here, and none from this.
  return session.runTask({ subject: requests[0].series.subject }, raise).catch(() => undefined);
}
