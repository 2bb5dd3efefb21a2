import { strandedPlaceholder } from '../errors/refused-writes';
import { firstHeld, numberKeysOf } from '../issuing/holders';
import { raiseToStored } from '../issuing/raise';
import type { PlacedRequest, Request } from '../issuing/request';
import { giveBack, type Receipt } from '../issuing/sequential';
import { holdersOf } from '../issuing/taken';
import { NumberedTable } from '../series/numbered-table';
import type { TableSeries } from '../series/series';
import { TableSql } from '../series/table-sql';
import type { Session } from '../session/session';
import { driverErrorOf, type Database } from '../store/database';
import { groupBy } from '../support/collections';
import { higher } from '../support/integers';
import type { Row } from './row';

/** Numbers whose write has failed, which the table may hold already. */
const failed = new WeakMap<Session, PlacedRequest[]>();

/** Makes the next use of these runs ask the table whether its numbers are free, whatever the error said. */
export function suspect(session: Session, all: Request[], error?: unknown): void {
  const { db, runtime } = session;
  if (db.failureOf(error) === 'conflict') return;
  const { constraint } = driverErrorOf(error);
  const requests = all.filter(
    (one): one is PlacedRequest => !!one.run && one.series.values.type === 'sequential',
  );
  for (const [id, [{ series, text }]] of groupBy(requests, ({ run }) => run.id)) {
    const keys = constraint ? numberKeysOf(new TableSql(db, series as TableSeries)) : [];
    runtime.suspects.set(id, {
      refused: keys.some(({ name }) => name === constraint) ? text : undefined,
    });
  }
  if (requests.length > 0) failed.set(session, requests);
}

/** Once no transaction is open, raises the suspect counters, so that the next save succeeds in any process. */
export function catchUp(session: Session): Promise<void> | undefined {
  const requests = session.transaction.isOpen ? undefined : failed.get(session);
  if (!requests) return undefined;
  failed.delete(session);
  return quietly(session, async () => {
    // The caller who holds a busy counter will ask the table anyway.
    const idle = requests.filter(({ run }) => !session.runtime.queue.isBusy(run.id));
    if (await firstHeld(session.db, idle))
      await raiseToStored(
        session,
        idle.map(({ run }) => run),
      );
  });
}

/** The caller must see the error that caused a repair, not one from the repair. */
export function quietly(
  { turns }: Pick<Session, 'turns'>,
  repair: () => Promise<void>,
): Promise<void> {
  return turns.takeNext(repair).catch(() => undefined);
}

/** A transaction that goes on after a failed save must be left with no gap. */
export async function returnUnstored(db: Database, receipts: Receipt[]): Promise<void> {
  for (const receipt of receipts.toReversed()) {
    const requests = receipt.requests as (PlacedRequest & { text: string })[];
    const holders = await holdersOf(db, requests);
    const used = requests
      .filter((_, at) => holders[at]?.length)
      .map(({ value }) => value as bigint);
    await giveBack(db, receipt, used.reduce<bigint | undefined>(higher, undefined));
  }
}

/** A caller may catch a failed save and commit; a placeholder must not get through that way. */
export async function refuseStranded(db: Database, rows: Row[]): Promise<void> {
  const marked = rows.filter(({ placeholder }) => placeholder !== undefined);
  for (const [series, some] of groupBy(marked, (row) => row.series)) {
    const table = new NumberedTable(db, series);
    const found = await table.find(
      some.map(({ placeholder }) => table.hasNumber(placeholder as string)),
    );
    if (found.flat().length > 0) throw strandedPlaceholder(series.subject);
  }
}
