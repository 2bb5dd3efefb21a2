import { rowNotFound } from '../../errors/refused-writes';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { isSameText } from '../../series/table/write-numbers';
import { groupBy, zip } from '../../support/collections';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';

// A waiting cell must find its row again, and numbering the wrong row would be a disaster. The keys
// that TypeORM reports are guesses after an upsert, and for several rows on MySQL. So a key that is
// not certain counts only if the row holds the cell's known value, and the row is otherwise found
// by that.

export interface Located {
  cell: Cell;
  row: StoredRow;
}

/** Finds the row of each waiting cell. With `mayHaveChanged`, the caller may have deleted or changed it since. */
export async function locate(
  changes: ChangeSet,
  cells: readonly Cell[],
  mayHaveChanged: boolean,
): Promise<Located[]> {
  const found = new Map<Cell, StoredRow[]>();
  for (const [series, some] of groupBy(cells, (cell) => cell.series)) {
    const table = new NumberedTable(changes.task.db, series);
    for (const [cell, rows] of await findRows(table, some, mayHaveChanged)) found.set(cell, rows);
  }

  return cells.flatMap((cell) => {
    const rows = found.get(cell) ?? [];
    if (rows.length === 0) stopWaiting(changes, cell, mayHaveChanged);
    if (rows.length === 1) {
      cell.key = rows[0]?.key;
      cell.mayBeAbsent = false;
    }
    // Only a supplied number can match several rows, and noting it in each of their scopes is
    // harmless.
    return rows.map((row, at) => ({ cell: at === 0 ? cell : cell.copy(), row }));
  });
}

/** What a new row is sure to hold in its number column, unless the caller has changed that since. */
function knownValueOf({ origin, text }: Cell): string | undefined {
  return origin === 'insert' ? text : undefined;
}

async function findRows(table: NumberedTable, cells: Cell[], mayHaveChanged: boolean) {
  const found = new Map<Cell, StoredRow[]>();
  const byKey = await findByKeys(table, cells);
  for (const [cell, row] of byKey) {
    const proof = cell.key ? undefined : knownValueOf(cell);
    if (row && (proof === undefined || isSameText(row.text, proof))) found.set(cell, [row]);
  }

  const searches = cells.flatMap((cell) => {
    const value = knownValueOf(cell);
    const needsNoSearch = found.has(cell) || (cell.key && !cell.placeholder);
    return needsNoSearch || value === undefined ? [] : { cell, condition: table.hasNumber(value) };
  });
  const byValue = await table.find(searches.map(({ condition }) => condition));
  for (const [{ cell }, rows] of zip(searches, byValue)) {
    if (rows.length > 1 && cell.placeholder !== undefined) throw rowNotFound(cell.series.subject);
    const changedSince = mayHaveChanged && rows.length === 0 && byKey.get(cell);
    found.set(cell, changedSince ? [changedSince] : rows);
  }
  return found;
}

async function findByKeys(table: NumberedTable, cells: Cell[]) {
  const keyed = cells.flatMap((cell) => {
    // After a conflict, the key that TypeORM has put on the entity may be another row's.
    const key = cell.key ?? (cell.mayBeAbsent ? undefined : table.keyOf(cell.entity));
    return key ? { cell, key } : [];
  });
  // A lock sees past MariaDB's snapshot, and keeps others from numbering a stored row meanwhile.
  const lock =
    table.db.dialect.pastSnapshotClause !== '' || cells.some(({ origin }) => origin === 'stored');
  const rows = await table.findByKeys(
    keyed.map(({ key }) => key),
    { lock },
  );
  return new Map(keyed.map(({ cell }, at) => [cell, rows[at]]));
}

/** A cell without a row needs no number, unless the row must be there. */
function stopWaiting({ edits }: ChangeSet, cell: Cell, mayHaveChanged: boolean): void {
  const given = cell.waiting?.given;
  const mustBeThere = cell.origin === 'insert' && given === undefined && !cell.mayBeAbsent;
  if (mustBeThere && !mayHaveChanged) throw rowNotFound(cell.series.subject);
  if (cell.mayBeAbsent && given === undefined) edits.clearOnEntity(cell);
  cell.keep({ text: given, bareValue: undefined });
}
