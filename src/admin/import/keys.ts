import type { EntityMetadata } from 'typeorm';
import { invalidArgument } from '../../errors/admin-errors';
import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { loadByKeys } from '../../series/table/load-entities';
import { idOfKey, type NumberedTable } from '../../series/table/numbered-table';
import type { Database } from '../../store/database';
import { groupBy, zip } from '../../support/collections';
import type { Batch, Reached } from './batches';

// `save()` updates a row whose key is stored, and an import saves batch by batch. So a row that
// brings a key could overwrite one that an earlier batch has inserted, and that row would be lost.
// It happens if two rows bring one key, and if the database has meanwhile generated the key that a
// row brings. PostgreSQL always generates its own.

/** A value that a new entity brings for a key which the database counts up. */
interface GivenKey {
  metadata: EntityMetadata;
  key: unknown[];
}

export function refuseRepeatedKeys(table: NumberedTable, rows: object[]): void {
  const seen = new Set<string>();
  for (const key of rows.map((row) => table.keyOf(row))) {
    if (!key || key.includes('')) continue;
    if (seen.has(idOfKey(key)))
      throw invalidArgument(
        table.series.subject,
        `two rows have the primary key ${show(key)}`,
        'Give each row its own, or none',
      );
    seen.add(idOfKey(key));
  }
}

/** For each batch, returns the keys that it is the first to bring, and that no stored row has. */
export async function findNewKeys(db: Database, batches: Batch[]): Promise<GivenKey[][]> {
  const seen = new Set<string>();
  const all: GivenKey[][] = [];
  for (const { reached } of batches) {
    const given: GivenKey[] = [];
    for (const one of reached.flatMap((entity) => givenKeyOf(entity) ?? [])) {
      const id = one.metadata.tablePath + idOfKey(one.key);
      if (!seen.has(id)) given.push(one);
      seen.add(id);
    }
    const stored = await findStoredKeys(db, given);
    all.push(given.filter((one) => !stored.has(one)));
  }
  return all;
}

export async function refuseTakenKeys(
  db: Database,
  subject: Subject,
  keys: GivenKey[],
): Promise<void> {
  const [taken] = await findStoredKeys(db, keys);
  if (!taken) return;
  const found = `a new ${taken.metadata.name} brings the primary key ${show(taken.key)}, which the database has given to another row`;
  throw invalidArgument(subject, found, 'Leave the key out of new rows');
}

function givenKeyOf({ entity, metadata }: Reached): GivenKey | undefined {
  const { primaryColumns } = metadata;
  if (
    !primaryColumns.some(
      ({ isGenerated, generationStrategy }) => isGenerated && generationStrategy !== 'uuid',
    )
  )
    return undefined;
  const key = primaryColumns.map((column): unknown => column.getEntityValue(entity, true) ?? '');
  return key.includes('') ? undefined : { metadata, key };
}

async function findStoredKeys(db: Database, all: GivenKey[]): Promise<Set<GivenKey>> {
  const stored = new Set<GivenKey>();
  for (const [metadata, ofTable] of groupBy(all, (one) => one.metadata)) {
    const lookup = { metadata, keyColumns: metadata.primaryColumns, paths: [] };
    const entities = await loadByKeys(
      db,
      lookup,
      ofTable.map(({ key }) => key),
    );
    for (const [one, entity] of zip(ofTable, entities)) if (entity) stored.add(one);
  }
  return stored;
}
