import { strandedPlaceholder } from '../errors/refused-writes';
import { highestStored } from '../issuing/adoption';
import { dropReserved } from '../issuing/cache';
import { raiseCounters } from '../issuing/raise';
import type { PlacedRequest } from '../issuing/request';
import type { Run } from '../issuing/run';
import { giveBack } from '../issuing/sequential';
import { storedAmong } from '../issuing/taken';
import { NumberedTable } from '../series/numbered-table';
import type { Session } from '../session/session';
import { groupBy } from '../support/collections';
import { higher } from '../support/integers';
import type { Statement } from './statement';
import type { Write } from './write';

/** Whether the statement writes one of the call's own numbers. */
export function carriesNumberOf({ series: allSeries, rows }: Write, statement: Statement): boolean {
  const written = allSeries.filter(({ metadata }) => statement.writes(metadata));
  if (written.length === 0) return false;
  return rows.some(({ series, later, text }) => {
    const number = later?.placeholder ?? text;
    return number !== undefined && written.includes(series) && statement.carries(number);
  });
}

/** Whether the statement inserts a parent by cascade, which the call's rows cannot do without. */
export function insertsParentOf({ rows }: Write, statement: Statement): boolean {
  return rows.some(({ series, entity }) =>
    series.metadata.relationsWithJoinColumns.some(
      (relation) =>
        relation.isCascadeInsert &&
        relation.getEntityValue(entity) &&
        statement.inserts(relation.inverseEntityMetadata),
    ),
  );
}

/** Makes the next use of these counters look at the table first. `detail` narrows down which. */
export function suspectCounters({ session, rows }: Write, detail?: string): Run[] {
  const runs = new Map<string, Run>();
  for (const { series, request, text = '' } of rows) {
    if (request?.isSupplied !== false || series.values.type !== 'sequential') continue;
    const isNamed = detail?.includes(series.column.metadata.databaseName) || detail?.includes(text);
    const { run } = request;
    if (run && (detail === undefined || isNamed)) runs.set(run.id, run);
  }
  for (const id of runs.keys()) {
    session.runtime.suspects.set(id, true);
    dropReserved(session, id);
  }
  return [...runs.values()];
}

/** Raises suspect counters at once, so that the next save succeeds in any process. */
export async function catchUp(session: Session, runs: Run[]): Promise<void> {
  // The caller who holds a busy counter will look at the table anyway.
  const idle = runs.filter(({ id }) => !session.runtime.queue.isBusy(id));
  const highest = await highestStored(session, idle);
  const targets = idle.flatMap((run) =>
    highest.has(run.id) ? { run, value: highest.get(run.id) as bigint } : [],
  );
  await raiseCounters(session, targets);
  for (const { id } of idle) session.runtime.suspects.delete(id);
}

/** MariaDB and SQLite let a transaction go on after a refused row, which must leave no gap. */
export async function returnUnstored({ session, receipts }: Write): Promise<void> {
  for (const receipt of receipts.splice(0).reverse()) {
    const requests = receipt.requests as Required<PlacedRequest>[];
    const areStored = await storedAmong(session, requests);
    const used = requests.filter((_, at) => areStored[at]).map(({ value }) => value);
    await giveBack(session, receipt, used.reduce<bigint | undefined>(higher, undefined));
  }
}

/** A caller may catch a failed save and commit; a placeholder must not get through that way. */
export async function refuseStranded(write: Write): Promise<void> {
  for (const [series, rows] of groupBy(write.placeholderRows, (row) => row.series)) {
    const table = new NumberedTable(write.session.db, series);
    const found = await table.find(rows.map(({ later }) => table.hasNumber(later?.placeholder)));
    if (found.flat().length === 0) continue;
    throw strandedPlaceholder(series.subject);
  }
}
