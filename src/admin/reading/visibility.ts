import type { TableSeries } from '../../series/series';
import type { Database } from '../../store/database';

/** What row-level security lets this role see: every row, each scope wholly or not at all, or parts of runs. */
export type Visibility = 'all' | 'scopes' | 'parts';

export async function readVisibility(
  db: Database,
  sources: readonly TableSeries[],
): Promise<Visibility> {
  let visibility: Visibility = 'all';
  for (const { metadata, scope } of sources) {
    const columns = await db.dialect.readHidingColumns?.(db, metadata);
    if (!columns) continue;
    if (!columns.every((name) => scope.some(({ column }) => column.databaseName === name)))
      return 'parts';
    visibility = 'scopes';
  }
  return visibility;
}
