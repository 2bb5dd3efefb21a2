import { rowNotFound } from '../errors/refused-writes';
import { scopeChangedLate } from '../errors/write-errors';
import type { PlacedRequest } from '../issuing/request';
import { storedAmong } from '../issuing/taken';
import { NumberedTable, type StoredRow } from '../series/numbered-table';
import type { ScopeValue } from '../series/scope-field';
import { allOf } from '../series/table-sql';
import type { Sql } from '../store/database';
import { groupBy, zip } from '../support/collections';
import { showParents, type Located } from './parents';
import { decide, differ, type Later, type Row } from './row';
import type { Write } from './write';

/** Marks the rows that must be read back now that TypeORM has written them; true if there is work. */
export function needsSettling(write: Write, wasUndone: boolean): boolean {
  const { call } = write;
  const exposed = write.series.filter((series) =>
    call.scopeCanChangeUnseen(series, 'beforeInsert'),
  );
  for (const row of write.rows) {
    const { request, series } = row;
    if (!request) continue;
    const given = request.isSupplied ? row.text : undefined;
    if (wasUndone) {
      // Another caller's rollback on the same connection took the number back before the row was written.
      Object.assign(row, { text: given, scope: undefined, later: { given } });
    } else if (row.isNew && exposed.includes(series) && valuesChangedSince(row).length > 0) {
      row.later = { given, wasGuess: true };
    }
  }
  return write.mayConflict || write.rows.some((row) => row.later);
}

/** The entity's scope values that are not those that its number was issued for. */
function valuesChangedSince({ series, entity, scope }: Row): ScopeValue[] {
  const values = series.scope.map((field) => field.read(entity));
  return values.filter((value, at) => value !== undefined && value !== scope?.[at]);
}

/** Numbers the rows whose scope only the database knew, and takes back numbers that were not stored. */
export async function settle(write: Write): Promise<void> {
  if (write.mayConflict) await hideUnstored(write);
  const rows = write.rows.filter((row) => row.later);
  const stored = new Map<Row, StoredRow[]>();
  for (const [series, some] of groupBy(rows, (row) => row.series)) {
    const found = await locate(write, new NumberedTable(write.session.db, series), some);
    for (const [row, matches] of zip(some, found)) stored.set(row, matches);
  }

  let waiting: Located[] = [];
  for (const row of rows) {
    const matches = stored.get(row) ?? [];
    if (matches.length === 0) explainAbsence(write, row);
    // Only a supplied number can match several rows, and noting it in each of their scopes is harmless.
    for (const [at, match] of matches.entries()) waiting.push([at === 0 ? row : { ...row }, match]);
  }
  // A row that prints its parent's number goes after that parent.
  while (waiting.length > 0) {
    const early = await showParents(write, waiting);
    await number(
      write,
      waiting.filter(([row]) => !early.has(row)),
    );
    waiting = waiting.filter(([row]) => early.has(row));
  }
  for (const row of rows) row.later = undefined;
  write.releasePlaceholders();
}

async function number(write: Write, located: Located[]): Promise<void> {
  for (const [row, match] of located) await decideFromStored(write, row, match);
  await write.issue(located.map(([row]) => row));
  const changed = located.filter(([row, match]) => row.text !== match.text);
  for (const [series, some] of groupBy(changed, ([row]) => row.series)) {
    await new NumberedTable(write.session.db, series).write(
      some.map(([{ text }, { key }]) => ({ key, text })),
    );
  }
  for (const [row] of located) write.show(row, row.text);
}

async function hideUnstored(write: Write): Promise<void> {
  const issued = write.rows.filter(({ request }) => request?.isSupplied === false);
  const areStored = await storedAmong(
    write.session,
    issued.map(({ request }) => request as Required<PlacedRequest>),
  );
  for (const [row, isStored] of zip(issued, areStored)) if (!isStored) write.hide(row);
}

async function locate(
  { mayConflict }: Write,
  table: NumberedTable,
  rows: Row[],
): Promise<StoredRow[][]> {
  const markOf = ({ later }: Row) => later?.placeholder ?? later?.given;
  // The keys that TypeORM reports after a conflict may be other rows'.
  const keys = new Map(rows.map((row) => [row, mayConflict ? undefined : table.keyOf(row.entity)]));
  const found = new Map<Row, StoredRow[]>();
  const marked = (row: Row) =>
    markOf(row) === undefined ? undefined : table.hasNumber(markOf(row));
  const search = async (some: Row[], conditions: Sql[], lock: boolean) => {
    for (const [row, hits] of zip(some, await table.find(conditions, { lock })))
      if (hits.length > 0) found.set(row, hits);
  };

  // A lock sees past MariaDB's snapshot, which may be older than an updated row.
  const keyed = rows.filter((row) => keys.get(row));
  await search(
    keyed,
    keyed.map((row) => allOf(table.hasKey(keys.get(row) ?? []), marked(row))),
    keyed.some((row) => !row.isNew),
  );
  const others = rows.filter((row) => !found.has(row) && marked(row));
  await search(
    others,
    others.map((row) => allOf(marked(row))),
    false,
  );
  return rows.map((row) => {
    const matches = found.get(row) ?? [];
    return row.later?.placeholder !== undefined && matches.length > 1 ? [] : matches;
  });
}

function explainAbsence(write: Write, row: Row): void {
  const { given, wasGuess } = row.later as Later;
  if (given !== undefined || !row.isNew) return;
  // TypeORM itself puts null where it did not reload a default.
  if (wasGuess && valuesChangedSince(row).some((value) => value !== null))
    throw scopeChangedLate(row.series.subject);
  if (row.request) return;
  if (write.mayConflict) return write.hide(row);
  throw rowNotFound(row.series.subject);
}

async function decideFromStored(
  { session, call, requests }: Write,
  row: Row,
  { scope }: StoredRow,
): Promise<void> {
  const { given, wasGuess } = row.later as Later;
  const hasMoved = row.scope !== undefined && (await differ(session, row.series, row.scope, scope));
  const isWrong = hasMoved && wasGuess && given === undefined;
  // A rollback returns the number to the scope that it was taken from. Without one, a new number must do.
  if (isWrong && call.inTransaction) throw scopeChangedLate(row.series.subject);
  decide(row, requests, { stored: isWrong ? undefined : row.text, given, scope, hasMoved });
}
