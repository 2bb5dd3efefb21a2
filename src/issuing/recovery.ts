import { heldByAnother, heldUnseen } from '../errors/write-errors';
import { inScope } from '../series/error-scope';
import { NO_ENTITY } from '../series/overlay';
import { hasTable, type Series } from '../series/series';
import { TableSql } from '../series/table/table-sql';
import type { Ending, JournalEntry } from '../session/journal';
import type { Runtime } from '../session/runtime/runtime';
import type { Session } from '../session/session';
import type { Task } from '../session/task';
import type { Transaction } from '../session/transaction';
import { readCounter } from '../store/counters';
import { driverErrorOf, type Database } from '../store/database';
import { groupBy, isNonEmpty } from '../support/collections';
import { raiseToStored } from './counters/raise';
import { assignInOrder } from './model/arithmetic';
import type { Context } from './model/context';
import { print } from './model/print';
import { hasRun, type Request, type RunRequest } from './model/request';
import { runsIn } from './model/run';
import { findUniqueConflict, numberKeysOf } from './stored/unique-conflict';

// Rows that were written past the library can leave a counter behind its table, and a unique index
// would then refuse every save. An error does not say reliably that this is the cause. So after a
// failed write, unless the error only asks for a retry, its counters count as unverified: their
// next use asks the table whether its numbers are free, and raises the counter if they are not.

type RecoveryContext = Pick<Context, 'db' | 'runtime' | 'transaction'>;

/**
 * The requests of each connection's last failed write, until `repairCounters` has seen to them. One
 * `Transaction` object serves all transactions of its connection.
 */
const failedRequests = new WeakMap<Transaction, RunRequest[]>();

export function markCountersUnverified(
  { db, runtime: { unverifiedCounters }, transaction }: RecoveryContext,
  all: Request[],
  error?: unknown,
): void {
  if (db.failureOf(error) === 'retryable') return;
  const requests = all.filter(hasRun).filter(({ series }) => series.values.type === 'sequential');
  for (const [id, [{ series, text }]] of groupBy(requests, ({ run }) => run.id))
    unverifiedCounters.set(id, { wasRefused: namesNumberIndex(db, series, error), text });
  const checkable = requests.filter(
    ({ run, text }) => text !== undefined || unverifiedCounters.get(run.id)?.wasRefused,
  );
  if (checkable.length > 0) failedRequests.set(transaction, checkable);
}

function namesNumberIndex(db: Database, series: Series, error: unknown): boolean {
  const { constraint } = driverErrorOf(error);
  if (!constraint || !hasTable(series)) return false;
  return numberKeysOf(new TableSql(db, series)).some(({ name }) => name === constraint);
}

/** On PostgreSQL, a deferred unique constraint fails no statement but the COMMIT. */
export function markUnverifiedIfCommitFails(
  { db, runtime, transaction }: Context,
  requests: Request[],
): void {
  if (!transaction.isOpen || db.dialect.flavor !== 'postgres' || requests.length === 0) return;
  // Each scope's rule takes kilobytes. So only the ids of such counters are kept, and they are not
  // raised until their next use.
  const ruled = requests.filter(({ series }) => series.isRuled).filter(hasRun);
  const ruledIds = ruled.map(({ run }) => run.id);
  const others = requests
    .filter(({ series }) => !series.isRuled)
    .map((request) => ({ ...request, view: NO_ENTITY }));
  transaction.onEnd(new UncommittedNumbers({ db, runtime, transaction }, others, ruledIds));
}

/** A transaction keeps one of these for each of its writes, so it must hold no entity and no task. */
class UncommittedNumbers implements JournalEntry {
  constructor(
    private readonly context: RecoveryContext,
    private readonly requests: Request[],
    private readonly counterIds: string[],
  ) {}

  undo(ending: Ending): void {
    if (ending !== 'failed-commit') return;
    markCountersUnverified(this.context, this.requests);
    for (const id of this.counterIds)
      this.context.runtime.unverifiedCounters.set(id, { wasRefused: false, text: undefined });
  }
}

export function unverifiedAmong({ runtime }: Context, requests: RunRequest[]): RunRequest[] {
  const { unverifiedCounters } = runtime;
  if (unverifiedCounters.isEmpty) return [];
  return requests.filter(({ run, isSupplied }) => !isSupplied && unverifiedCounters.get(run.id));
}

/** Asks the table whether these numbers are free. It throws where another try would be of no use. */
export async function verifyFree(
  { db, runtime: { unverifiedCounters }, transaction }: Context,
  requests: RunRequest[],
  isSecondTry: boolean,
): Promise<boolean> {
  const conflict = await findUniqueConflict(db, requests);
  if (conflict && isSecondTry)
    throw inScope(heldByAnother(conflict.series.subject, conflict.text), conflict);
  if (conflict) return false;

  // An index has refused this number, and yet no row shows. Row-level security may hide that row.
  const refused = requests.find(({ run, text }) => {
    const counter = unverifiedCounters.get(run.id);
    if (!counter?.wasRefused) return false;
    return counter.text === undefined ? !isSecondTry : counter.text === text;
  });
  const table = refused?.series.metadata;
  if (table && (await db.dialect.readHidingColumns?.(db, table))) {
    // The hidden row may be deleted later, so the next save may try again.
    unverifiedCounters.delete(refused.run.id);
    throw inScope(heldUnseen(refused.series.subject, refused.text), refused);
  }
  transaction.onEnd(
    verifiedOnCommit(unverifiedCounters, new Set(requests.map(({ run }) => run.id))),
  );
  return true;
}

/** The closure is made here, so that the journal does not keep the requests alive. */
function verifiedOnCommit(counters: Runtime['unverifiedCounters'], ids: Set<string>): JournalEntry {
  return { commit: () => ids.forEach((id) => counters.delete(id)) };
}

/**
 * Once the failed transaction is over, raises its counters if they are behind, so that the next
 * save succeeds in any process. It never throws, because the caller must see the error that led
 * here.
 */
export async function repairCounters(session: Session): Promise<void> {
  const { transaction } = session;
  const requests = failedRequests.get(transaction) ?? [];
  if (transaction.isOpen || !isNonEmpty(requests)) return;
  failedRequests.delete(transaction);
  const { subject } = requests[0].series;
  await session
    .runTask({ subject }, (task) => raiseIfBehind(task, requests))
    .catch(() => undefined);
}

async function raiseIfBehind(task: Task, requests: RunRequest[]): Promise<void> {
  // Waiting for a busy counter would delay the error, and its next user will ask the table anyway.
  const idle = requests.filter(({ run }) => !task.runtime.busyCounters.has(run.id));
  for (const request of idle) if (request.text === undefined) await recoverText(task, request);
  if (await findUniqueConflict(task.db, idle)) await raiseToStored(task, runsIn(idle));
}

/** A number that was counted inside a failed INSERT never came back, but its counter would give it again. */
async function recoverText({ db, runtime }: Task, request: RunRequest): Promise<void> {
  const counter = await readCounter(db, request.series.subject, request.run.id);
  request.text = print(request, assignInOrder([request], counter));
  runtime.unverifiedCounters.set(request.run.id, { wasRefused: true, text: request.text });
}
