import { heldByAnother, heldUnseen } from '../errors/write-errors';
import { NO_FILLS, type View } from '../series/overlay';
import type { TableSeries } from '../series/series';
import { TableSql } from '../series/table/table-sql';
import type { Ending, Entry } from '../session/journal';
import type { Session } from '../session/session';
import type { Step } from '../session/task';
import { readCounters } from '../store/counters';
import { driverErrorOf } from '../store/database';
import { groupBy } from '../support/collections';
import { raiseToStored } from './counters/raise';
import { replay } from './model/arithmetic';
import type { Context } from './model/context';
import { print } from './model/print';
import type { PlacedRequest, Request } from './model/request';
import { firstHeld, numberKeysOf } from './stored/unique-conflict';

// After a failed write, the table may be ahead of its counter, whatever the error said.

type Connection = Pick<Context, 'db' | 'runtime' | 'transaction'>;

/** The numbers of each connection's last failed write. */
const failed = new WeakMap<object, PlacedRequest[]>();

/** Makes the next use of these runs ask the table whether its numbers are free. */
export function suspect(
  { db, runtime, transaction }: Connection,
  all: Request[],
  error?: unknown,
): void {
  if (db.failureOf(error) === 'conflict') return;
  const { constraint } = driverErrorOf(error);
  const requests = all.filter(
    (one): one is PlacedRequest => !!one.run && one.series.values.type === 'sequential',
  );
  for (const [id, [{ series, text }]] of groupBy(requests, ({ run }) => run.id)) {
    const keys = constraint ? numberKeysOf(new TableSql(db, series as TableSeries)) : [];
    const isRefused = keys.some(({ name }) => name === constraint);
    runtime.suspects.set(id, { refused: isRefused ? (text ?? true) : undefined });
  }
  const known = requests.filter(
    ({ run, text }) => text !== undefined || runtime.suspects.get(run.id)?.refused,
  );
  if (known.length > 0) failed.set(transaction, known);
}

/** On PostgreSQL, a deferred unique constraint fails no statement but the COMMIT. */
export function suspectIfCommitFails({ db, runtime, transaction }: Context, all: Request[]): void {
  if (!transaction.isOpen || db.dialect.flavor !== 'postgres' || all.length === 0) return;
  transaction.record(new Uncommitted({ db, runtime, transaction }, all.map(withoutRow)));
}

/** A transaction keeps one for each of its writes, so it holds on to no row and no step. */
class Uncommitted implements Entry {
  constructor(
    private readonly connection: Connection,
    private readonly requests: Request[],
  ) {}

  undo(ending: Ending): void {
    if (ending === 'failed-commit') suspect(this.connection, this.requests);
  }
}

const NO_ROW: View = { entity: {}, fills: NO_FILLS };
const withoutRow = (request: Request): Request => ({ ...request, view: NO_ROW });

/** Asks the table whether these numbers are free. It throws where another try would be of no use. */
export async function areFree(
  { db, runtime: { suspects }, transaction }: Context,
  requests: PlacedRequest[],
  isSecondTry: boolean,
): Promise<boolean> {
  const held = await firstHeld(db, requests);
  if (held && isSecondTry) throw heldByAnother(held.series.subject, held.text);
  if (held) return false;

  const refused = requests.find(({ run, text }) => {
    const number = suspects.get(run.id)?.refused;
    return number === true ? !isSecondTry : number === text;
  });
  const table = refused?.series.metadata;
  if (table && (await db.dialect.hidingColumns?.(db, table))) {
    // The holder may have been deleted since, so the next save may try again.
    suspects.delete(refused.run.id);
    throw heldUnseen(refused.series.subject, refused.text);
  }
  transaction.record(clearing(suspects, new Set(requests.map(({ run }) => run.id))));
  return true;
}

function clearing(suspects: Context['runtime']['suspects'], ids: Set<string>): Entry {
  return { commit: () => ids.forEach((id) => suspects.delete(id)) };
}

/** A number that was counted inside a failed INSERT never came back, but its counter would give it again. */
async function workOutText({ db, runtime }: Step, request: PlacedRequest): Promise<void> {
  const { run, series } = request;
  const counter = (await readCounters(db, series.subject, [run.id])).get(run.id);
  request.text = print(request, replay([request], counter));
  runtime.suspects.set(run.id, { refused: request.text });
}

/** Once no transaction is open, raises the suspect counters, so that the next save succeeds in any process. */
export function catchUp(session: Session): Promise<void> | undefined {
  const { runtime, transaction } = session;
  const requests = transaction.isOpen ? undefined : failed.get(transaction);
  if (!requests?.[0]) return undefined;
  failed.delete(transaction);
  const raise = async (step: Step) => {
    // The caller who holds a busy counter will ask the table anyway.
    const idle = requests.filter(({ run }) => !runtime.busyCounters.has(run.id));
    for (const request of idle) if (request.text === undefined) await workOutText(step, request);
    if (await firstHeld(step.db, idle))
      await raiseToStored(
        step,
        idle.map(({ run }) => run),
      );
  };
  // The caller must see the error that led here, and none from this.
  return session.step({ subject: requests[0].series.subject }, raise).catch(() => undefined);
}
