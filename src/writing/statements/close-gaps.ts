import { lowerCounter, type Allocation } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import { isIssued, type Request } from '../../issuing/model/request';
import { findRowsWithNumbers } from '../../issuing/stored/find-number';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { NO_NUMBER, writeNumbers } from '../../series/table/write-numbers';
import type { Database } from '../../store/database';
import { groupBy, zip } from '../../support/collections';
import { highestAmong } from '../../support/integers';
import { required } from '../../support/required';
import { rereadGeneratedColumns } from '../late/generated-columns';
import { wantedRequestsOf, type Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import type { StatementChanges } from '../model/statement-changes';
import { checkMoved } from '../plan/scope';

// An INSERT can succeed without storing each number in its run: an upsert leaves out a row that
// meets a conflict, and a trigger may drop a row or store it in another scope. Those numbers would
// be gaps. So the counters are lowered to the first of them, and the statement's later rows move
// down.

/** What has become of a number that the INSERT carried. */
interface Outcome {
  cell: Cell;
  /** No row of the run holds the number. */
  isFree: boolean;
  /** The row that holds it, if that is sure to be the statement's own. Only such a row may move. */
  movableRow: StoredNumber | undefined;
}

/** Returns the cells whose rows a trigger has stored in another scope than they were numbered in. */
export async function findMisplaced(db: Database, all: Cell[]): Promise<Cell[]> {
  const misplaced: Cell[] = [];
  for (const [series, cells] of groupBy(all, (cell) => cell.series)) {
    const table = new NumberedTable(db, series);
    const found = await table.find(
      cells.map(({ key, text = '' }) => (key ? table.hasKey(key) : table.hasNumber(text))),
    );
    for (const [cell, rows] of zip(cells, found)) {
      if (rows.length === 0 || (await isAnyInScope(db, cell, rows))) continue;
      if (rows.length === 1) cell.key = rows[0]?.key;
      misplaced.push(cell);
    }
  }
  return misplaced;
}

async function isAnyInScope(db: Database, { series, wanted }: Cell, rows: StoredRow[]) {
  const { scope } = required(wanted, "a new row's request");
  for (const row of rows) if (!(await checkMoved(db, series, scope, row.scope))) return true;
  return false;
}

export async function closeGaps(changes: StatementChanges, misplaced: Cell[]): Promise<void> {
  const { task } = changes;
  const allocations = await changes.reservations.releaseLater(task);
  const outcomes = await readOutcomes(changes, misplaced);
  const moving: MovingRow[] = [];
  for (const allocation of allocations.toReversed()) {
    // A statement may have more rows than a call can take arguments.
    for (const row of await lowerToFirstGap(task.db, allocation, outcomes)) moving.push(row);
  }

  for (const { cell, isFree } of outcomes.values()) {
    if (!isFree) continue;
    // A misplaced row is numbered again, in the scope where it has ended up.
    if (misplaced.includes(cell)) cell.wait({ stale: cell.text });
    else cell.keep(NO_NUMBER);
    changes.edits.clearOnEntity(cell);
  }
  await moveDown(changes, moving);
}

async function readOutcomes(
  { task, cells: all }: ChangeSet,
  misplaced: Cell[],
): Promise<Map<Request, Outcome>> {
  const cells = all.filter(({ wanted }) => wanted?.isIssued);
  const requests = wantedRequestsOf(cells).filter(isIssued);
  const found = await findRowsWithNumbers(task.db, requests);
  const outcomes = new Map<Request, Outcome>();
  for (const [at, [cell, request]] of zip(cells, requests).entries()) {
    const [row, other] = found[at] ?? [];
    const isFree = misplaced.includes(cell) || (cell.mayBeAbsent && !row);
    const isOwn = !isFree && !other && row?.period !== undefined;
    outcomes.set(request, { cell, isFree, movableRow: isOwn ? row : undefined });
  }
  return outcomes;
}

interface MovingRow {
  cell: Cell;
  row: StoredRow;
}

/** Lowers a counter to its first free number above all that must stay. Returns the rows above that. */
async function lowerToFirstGap(
  db: Database,
  allocation: Allocation,
  outcomes: Map<Request, Outcome>,
): Promise<MovingRow[]> {
  const taken = allocation.requests
    .filter(({ value }) => value <= allocation.after)
    .map((request) => ({ value: request.value, ...outcomes.get(request) }));
  const fixed = taken.filter(({ isFree, movableRow }) => !isFree && !movableRow);
  const highestFixed = highestAmong(fixed.map(({ value }) => value));
  const gap = taken.find(
    ({ isFree, value }) => isFree && (highestFixed === undefined || value > highestFixed),
  );
  if (!gap || !(await lowerCounter(db, allocation, gap.value - 1n))) return [];
  return taken.flatMap(({ cell, value, movableRow }) =>
    cell && movableRow && value > gap.value ? { cell, row: movableRow.row } : [],
  );
}

async function moveDown(changes: ChangeSet, moving: MovingRow[]): Promise<void> {
  const { task } = changes;
  await issue(task, wantedRequestsOf(moving.map(({ cell }) => cell)), { isReissue: true });
  for (const [series, some] of groupBy(moving, ({ cell }) => cell.series)) {
    const moves = some.map(({ cell, row }) => ({ key: row.key, from: row, to: cell }));
    await writeNumbers(new NumberedTable(task.db, series), moves);
  }
  await rereadGeneratedColumns(changes, moving);
}
