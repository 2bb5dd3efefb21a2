import type { ScopeColumn } from '../../series/columns/scope-column';
import { readShape } from '../../series/columns/shape';
import type { TableSeries } from '../../series/series';
import type { Database } from '../../store/database';
import { BoundedMap } from '../../support/bounded-map';
import { chunks, zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';

const TEXTS_PER_STATEMENT = 500;

/** Keys that are equal where the first loosely comparing column finds the texts equal. */
export async function collate(
  db: Database,
  columns: { source: TableSeries; column: Column; field?: ScopeColumn }[],
  texts: string[],
): Promise<string[]> {
  for (const { source, column, field } of columns) {
    const real = (await readShape(db, source.metadata))?.columns.get(column.databaseName);
    if (real && !db.schema.collations.has(column)) {
      const found = await db.dialect.readCollation(db, source.metadata, column.databaseName, real);
      db.schema.collations.set(column, found && { fold: found, memory: new BoundedMap(2_000) });
    }
    if (real) field?.noteFolding(db.schema.collations.get(column) !== null);
  }
  const folder = columns.map(({ column }) => db.schema.collations.get(column)).find((one) => one);
  if (!folder) return texts;

  const keys = new Map(texts.map((text) => [text, folder.memory.get(text)]));
  const unknown = [...keys].flatMap(([text, key]) => (key === undefined ? [text] : []));
  for (const some of chunks(unknown, TEXTS_PER_STATEMENT)) {
    for (const [text, key] of zip(some, await folder.fold(db, some))) {
      keys.set(text, key);
      folder.memory.set(text, key);
    }
  }
  return texts.map((text) => keys.get(text) as string);
}
