import { numberNotKept, rowNotFound } from '../errors/refused-writes';
import { scopeChangedLate, transactionLost } from '../errors/write-errors';
import { NumberedTable, type StoredRow } from '../series/numbered-table';
import type { ScopeValue } from '../series/scope-field';
import { isSame } from '../series/write-numbers';
import type { ScopeTexts } from '../store/keys';
import { groupBy, zip } from '../support/collections';
import type { Row, Waiting } from './row';
import type { Write } from './write';

export type Located = [Row, StoredRow];

/** Finds each waiting row in its table. A row that is missing is left out, if that can be right. */
export async function locate(write: Write, rows: Row[], mayBeGone: boolean): Promise<Located[]> {
  const found = new Map<Row, StoredRow[]>();
  for (const [series, some] of groupBy(rows, (row) => row.series))
    await search(write, new NumberedTable(write.session.db, series), some, mayBeGone, found);

  return rows.flatMap((row) => {
    const matches = found.get(row) ?? [];
    if (matches.length === 0 && !mayBeGone) explainAbsence(write, row);
    if (matches.length === 1) row.key = matches[0]?.key;
    // Only a supplied number can match several rows, and noting it in each of their scopes is harmless.
    return matches.map((match, at): Located => [at === 0 ? row : row.copy(), match]);
  });
}

const waiting = (row: Row) => row.stage as Waiting;

/** What a new row is sure to hold, unless it has been changed since. */
function markOf(row: Row): string | undefined {
  const { placeholder, given } = waiting(row);
  return row.origin === 'insert' ? (placeholder ?? given) : undefined;
}

async function search(
  write: Write,
  table: NumberedTable,
  rows: Row[],
  mayBeGone: boolean,
  found: Map<Row, StoredRow[]>,
) {
  // The keys that TypeORM reports after a conflict may be other rows'.
  const keyOf = (row: Row) => row.key ?? (write.mayConflict ? undefined : table.keyOf(row.entity));
  const keyed = rows.filter(keyOf);
  // A lock sees past MariaDB's snapshot, and nobody else may number a stored row meanwhile.
  const lock =
    write.session.db.dialect.latestRows !== '' || rows.some(({ origin }) => origin === 'stored');
  const byKey = new Map(
    zip(keyed, await table.findByKeys(keyed.map(keyOf) as unknown[][], { lock })),
  );
  for (const [row, match] of byKey) {
    const mark = row.key ? undefined : markOf(row);
    if (match && (mark === undefined || isSame(match.text, mark))) found.set(row, [match]);
  }

  const marked = rows.filter((row) => !found.has(row) && !row.key && markOf(row) !== undefined);
  const byMark = await table.find(marked.map((row) => table.hasNumber(markOf(row) as string)));
  for (const [row, matches] of zip(marked, byMark)) {
    const numberedSince = mayBeGone ? byKey.get(row) : undefined;
    if (matches.length === 0 && numberedSince) found.set(row, [numberedSince]);
    else if (row.placeholder === undefined || matches.length === 1) found.set(row, matches);
    else if (matches.length > 1) throw rowNotFound(row.series.subject);
  }
}

function explainAbsence(write: Write, row: Row): void {
  const { given, expected } = waiting(row);
  const { subject } = row.series;
  if (row.origin !== 'insert' && row.fresh) throw numberNotKept(subject, row.text);
  if (given !== undefined || row.origin !== 'insert') return;
  // TypeORM itself puts null where it did not reload a default.
  if (expected && valuesChangedSince(row, expected.scope).some((value) => value !== null))
    throw scopeChangedLate(subject);
  if (expected) return;
  if (write.mayConflict) return write.changes.hide(row);
  const wasRolledBack = write.inTransaction && !write.session.transaction.isOpen;
  throw wasRolledBack ? transactionLost(subject) : rowNotFound(subject);
}

/** The entity's scope values that are not those that its number was issued for. */
export function valuesChangedSince({ series, entity }: Row, scope: ScopeTexts): ScopeValue[] {
  const values = series.scope.map((field) => field.read(entity));
  return values.filter((value, at) => value !== undefined && value !== scope[at]);
}
