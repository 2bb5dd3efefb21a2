import { rowNotFound } from '../../errors/refused-writes';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { isSameText } from '../../series/table/write-numbers';
import { groupBy, zip } from '../../support/collections';
import type { Cell, Waiting } from '../model/cell';
import type { ChangeSet } from '../model/change-set';

export type Located = [Cell, StoredRow];

/** Finds each waiting row in its table. A row that is missing waits no more, if that can be right. */
export async function locate(
  changes: ChangeSet,
  cells: readonly Cell[],
  mayBeGone: boolean,
): Promise<Located[]> {
  const found = new Map<Cell, StoredRow[]>();
  for (const [series, some] of groupBy(cells, (cell) => cell.series))
    await search(new NumberedTable(changes.task.db, series), some, mayBeGone, found);

  return cells.flatMap((cell) => {
    const matches = found.get(cell) ?? [];
    if (matches.length === 0) giveUp(changes, cell, mayBeGone);
    if (matches.length === 1) [cell.key, cell.mayBeAbsent] = [matches[0]?.key, false];
    // Only a supplied number can match several rows, and noting it in each of their scopes is harmless.
    return matches.map((match, at): Located => [at === 0 ? cell : cell.copy(), match]);
  });
}

/** What a new row is sure to hold, unless it has been changed since. */
function markOf({ stage, origin }: Cell): string | undefined {
  const { placeholder, given } = stage as Waiting;
  return origin === 'insert' ? (placeholder ?? given) : undefined;
}

async function search(
  table: NumberedTable,
  cells: Cell[],
  mayBeGone: boolean,
  found: Map<Cell, StoredRow[]>,
) {
  // The keys that TypeORM reports after a conflict may be other rows'.
  const keyOf = (cell: Cell) =>
    cell.key ?? (cell.mayBeAbsent ? undefined : table.keyOf(cell.entity));
  const keyed = cells.filter(keyOf);
  // A lock sees past MariaDB's snapshot, and nobody else may number a stored row meanwhile.
  const lock =
    table.db.dialect.latestRows !== '' || cells.some(({ origin }) => origin === 'stored');
  const byKey = new Map(
    zip(keyed, await table.findByKeys(keyed.map(keyOf) as unknown[][], { lock })),
  );
  for (const [cell, match] of byKey) {
    const mark = cell.key ? undefined : markOf(cell);
    if (match && (mark === undefined || isSameText(match.text, mark))) found.set(cell, [match]);
  }

  const marked = cells.filter(
    (cell) => !found.has(cell) && markOf(cell) !== undefined && (!cell.key || cell.placeholder),
  );
  const byMark = await table.find(marked.map((cell) => table.hasNumber(markOf(cell) as string)));
  for (const [cell, matches] of zip(marked, byMark)) {
    const numberedSince = mayBeGone ? byKey.get(cell) : undefined;
    if (matches.length === 0 && numberedSince) found.set(cell, [numberedSince]);
    else if (cell.placeholder === undefined || matches.length === 1) found.set(cell, matches);
    else if (matches.length > 1) throw rowNotFound(cell.series.subject);
  }
}

function giveUp({ edits }: ChangeSet, cell: Cell, mayBeGone: boolean): void {
  const { given } = cell.stage as Waiting;
  const mustBeThere = cell.origin === 'insert' && given === undefined && !cell.mayBeAbsent;
  if (mustBeThere && !mayBeGone) throw rowNotFound(cell.series.subject);
  if (cell.mayBeAbsent && given === undefined) edits.clearOnEntity(cell);
  cell.keep(given);
}
