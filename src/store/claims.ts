import type { Subject } from '../errors/subject';
import { ascending, chunks } from '../support/collections';
import type { Database } from './database';
import type { Claim } from './dialect';
import { onOwnTable } from './own-table';

const CLAIMS_PER_STATEMENT = 10_000;

/** Returns the ids that this caller lost. That is no error, so the transaction stays usable. */
export function claimValues(db: Database, subject: Subject, claims: Claim[]): Promise<Set<string>> {
  const sorted = claims.toSorted((a, b) => ascending(a.id, b.id));
  return collect(db, subject, sorted, (some) => db.dialect.claim(db, some));
}

export function findClaimed(db: Database, subject: Subject, ids: string[]): Promise<Set<string>> {
  const { table, id } = db.tables.claim;
  return collect(db, subject, ids, async (some) => {
    const rows = await db.rows<{ id: string }>(
      (bind) => `SELECT ${id} AS id FROM ${table} WHERE ${id} IN (${some.map(bind).join(', ')})`,
    );
    return rows.map((row) => row.id);
  });
}

async function collect<Item>(
  db: Database,
  subject: Subject,
  items: Item[],
  idsFrom: (some: Item[]) => Promise<string[]>,
): Promise<Set<string>> {
  const ids = new Set<string>();
  for (const some of chunks(items, CLAIMS_PER_STATEMENT)) {
    for (const id of await onOwnTable(db, subject, 'claim', idsFrom(some))) ids.add(id);
  }
  return ids;
}
