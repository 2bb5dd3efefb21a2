import type { ScopeColumn } from '../../series/columns/scope-column';
import { readShape } from '../../series/columns/shape';
import type { TableSeries } from '../../series/series';
import type { Database } from '../../store/database';
import { BoundedMap } from '../../support/bounded-map';
import { chunks, zip } from '../../support/collections';
import { required } from '../../support/required';
import type { Column } from '../../typeorm/compat';

// A column may treat 'acme' and 'ACME' as one value. If the library gave them a counter each, both
// would count 1, and the table would hold a duplicate. So before a text becomes part of a key, the
// dialect maps it to a form that is equal exactly where the column finds the texts equal.

const TEXTS_PER_STATEMENT = 500;
const REMEMBERED_TEXTS = 2_000;

export interface ComparingColumn {
  source: TableSeries;
  column: Column;
  /** Present if the column is part of a scope. */
  field?: ScopeColumn;
}

/** Returns a key for each text, by the first of the columns that does not compare exactly. */
export async function collate(
  db: Database,
  columns: ComparingColumn[],
  texts: string[],
): Promise<string[]> {
  for (const column of columns) await loadCollation(db, column);
  const collation = columns.map(({ column }) => db.schema.collations.get(column)).find(Boolean);
  if (!collation) return texts;

  const keys = new Map(texts.map((text) => [text, collation.memory.get(text)]));
  const unknown = [...keys.keys()].filter((text) => keys.get(text) === undefined);
  for (const some of chunks(unknown, TEXTS_PER_STATEMENT)) {
    for (const [text, key] of zip(some, await collation.fold(db, some))) {
      keys.set(text, key);
      collation.memory.set(text, key);
    }
  }
  return texts.map((text) => required(keys.get(text), "a text's key"));
}

async function loadCollation(db: Database, { source, column, field }: ComparingColumn) {
  const { collations } = db.schema;
  const shape = (await readShape(db, source.metadata))?.columns.get(column.databaseName);
  if (!shape) return;
  if (!collations.has(column)) {
    const fold = await db.dialect.readCollation(db, source.metadata, column.databaseName, shape);
    collations.set(column, fold && { fold, memory: new BoundedMap(REMEMBERED_TEXTS) });
  }
  field?.noteFolding(collations.get(column) !== null);
}
