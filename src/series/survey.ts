import type { Database } from '../store/database';
import type { Series } from './series';

export function isSurveyed({ answers, dialect }: Database, series: Series): boolean {
  const isKnown = ({ metadata, column }: Series) =>
    !metadata || (!!column?.isSurveyed && answers.shapes.has(metadata));
  return (
    !dialect.describeServer ||
    (!!answers.server && isKnown(series) && series.sources.every(isKnown))
  );
}

/**
 * Asks the database, once, what the entities may not declare: defaults, lengths, triggers and unique
 * indexes, and how its driver loads large numbers.
 */
export async function survey(db: Database, series: Series): Promise<void> {
  if (isSurveyed(db, series)) return;
  const { answers, dialect } = db;
  const server = (answers.server ??= await dialect.describeServer?.(db, series.subject));
  for (const { metadata, column, scope } of [series, ...series.sources]) {
    if (!metadata || !column) continue;
    const shape = answers.shapes.get(metadata) ?? (await dialect.describeTable(db, metadata));
    const own = shape?.columns.get(column.metadata.databaseName);
    // A migration may have yet to add the table or the column.
    if (!server || !shape || !own) continue;
    answers.shapes.set(metadata, shape);
    column.learn(own, server);
    for (const field of scope) field.learn?.(shape);
  }
}
