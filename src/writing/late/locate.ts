import { rowNotFound } from '../../errors/refused-writes';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { isSame } from '../../series/table/write-numbers';
import { groupBy, zip } from '../../support/collections';
import type { Row, Waiting } from '../model/cell';
import type { Write } from '../model/change-set';

export type Located = [Row, StoredRow];

/** Finds each waiting row in its table. A row that is missing waits no more, if that can be right. */
export async function locate(
  write: Write,
  rows: readonly Row[],
  mayBeGone: boolean,
): Promise<Located[]> {
  const found = new Map<Row, StoredRow[]>();
  for (const [series, some] of groupBy(rows, (row) => row.series))
    await search(new NumberedTable(write.step.db, series), some, mayBeGone, found);

  return rows.flatMap((row) => {
    const matches = found.get(row) ?? [];
    if (matches.length === 0) giveUp(write, row, mayBeGone);
    if (matches.length === 1) [row.key, row.mayBeAbsent] = [matches[0]?.key, false];
    // Only a supplied number can match several rows, and noting it in each of their scopes is harmless.
    return matches.map((match, at): Located => [at === 0 ? row : row.copy(), match]);
  });
}

/** What a new row is sure to hold, unless it has been changed since. */
function markOf({ stage, origin }: Row): string | undefined {
  const { placeholder, given } = stage as Waiting;
  return origin === 'insert' ? (placeholder ?? given) : undefined;
}

async function search(
  table: NumberedTable,
  rows: Row[],
  mayBeGone: boolean,
  found: Map<Row, StoredRow[]>,
) {
  // The keys that TypeORM reports after a conflict may be other rows'.
  const keyOf = (row: Row) => row.key ?? (row.mayBeAbsent ? undefined : table.keyOf(row.entity));
  const keyed = rows.filter(keyOf);
  // A lock sees past MariaDB's snapshot, and nobody else may number a stored row meanwhile.
  const lock = table.db.dialect.latestRows !== '' || rows.some(({ origin }) => origin === 'stored');
  const byKey = new Map(
    zip(keyed, await table.findByKeys(keyed.map(keyOf) as unknown[][], { lock })),
  );
  for (const [row, match] of byKey) {
    const mark = row.key ? undefined : markOf(row);
    if (match && (mark === undefined || isSame(match.text, mark))) found.set(row, [match]);
  }

  const marked = rows.filter(
    (row) => !found.has(row) && markOf(row) !== undefined && (!row.key || row.placeholder),
  );
  const byMark = await table.find(marked.map((row) => table.hasNumber(markOf(row) as string)));
  for (const [row, matches] of zip(marked, byMark)) {
    const numberedSince = mayBeGone ? byKey.get(row) : undefined;
    if (matches.length === 0 && numberedSince) found.set(row, [numberedSince]);
    else if (row.placeholder === undefined || matches.length === 1) found.set(row, matches);
    else if (matches.length > 1) throw rowNotFound(row.series.subject);
  }
}

function giveUp({ changes }: Write, row: Row, mayBeGone: boolean): void {
  const { given } = row.stage as Waiting;
  const mustBeThere = row.origin === 'insert' && given === undefined && !row.mayBeAbsent;
  if (mustBeThere && !mayBeGone) throw rowNotFound(row.series.subject);
  if (row.mayBeAbsent && given === undefined) changes.hide(row);
  row.keep(given);
}
