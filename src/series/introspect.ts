import { driverErrorOf, type Database } from '../store/database';
import type { Shape } from '../store/shape';
import { requireDigits } from './columns/number-column';
import { readShape } from './columns/shape';
import { hasTable, type Series, type TableSeries } from './series';

// An entity may declare another type, length or default than its table really has, and it says
// nothing of triggers. Trusting it could cut a number or count a scope twice. So the library reads
// each table from the catalog once, and again after the database has refused a write.

interface Introspecting {
  db: Database;
  transaction: { isOpen: boolean };
}

/** The shape that was last applied to each number column. */
const appliedShapes = new WeakMap<object, Shape>();

export function isIntrospected({ schema }: Database, series: Series): boolean {
  const isKnown = ({ metadata, column }: Series) => {
    if (!metadata) return true;
    const shape = schema.shapes.get(metadata);
    return (
      !!column && !!shape && appliedShapes.get(column) === shape && !schema.staleShapes.has(shape)
    );
  };
  return !!schema.server && isKnown(series) && series.sources.every(isKnown);
}

/** Asks the database, once, what the tables of these series are really like. */
export async function introspect(
  { db, transaction }: Introspecting,
  all: readonly Series[],
): Promise<void> {
  const { schema, dialect } = db;
  const missing = all.filter((one) => !isIntrospected(db, one));
  if (transaction.isOpen && missing.length > 0) await db.lockBeforeReading();

  for (const series of missing) {
    schema.server ??= await dialect.describeServer(db, series.subject);
    for (const source of [series, ...series.sources].filter(hasTable)) {
      const shape = await readShape(db, source.metadata);
      if (shape) applyShape(db, source, shape);
    }
  }
}

/** Tells the series' columns what their table is like. It throws if entity and table cannot be reconciled. */
export function applyShape({ schema }: Database, series: TableSeries, shape: Shape): void {
  const { column, valueColumn, scope, dateColumn, metadata } = series;
  const own = shape.columns.get(column.metadata.databaseName);
  // A migration has yet to add the column.
  if (!own) {
    schema.shapes.delete(metadata);
    return;
  }
  column.applyShape(own, schema.server);
  if (column.range) requireDigits(series);
  if (valueColumn) {
    const real = shape.columns.get(valueColumn.metadata.databaseName);
    if (real) valueColumn.applyShape(real, schema.server);
    // Another process may add the column at any time, and it must be filled from then on.
    else schema.staleShapes.add(shape);
  }
  for (const field of scope) field.applyShape(shape);
  dateColumn?.applyShape(shape);
  appliedShapes.set(column, shape);
}

/** The library has seen a sign that the tables were altered. Their shapes go at once, and their next use asks again. */
export function forgetTables({ schema }: Database, { metadata, sources }: Series): void {
  for (const one of [metadata, ...sources.map((source) => source.metadata)])
    if (one) schema.shapes.delete(one);
}

/**
 * The database may have refused a write because another process has altered the table, whatever the
 * error says. Unlike `forgetTables`, this lets running tasks go on with the old shape, since most
 * such errors have another cause.
 */
export function markTablesStale(
  db: Database,
  written: readonly { series: TableSeries }[],
  error: unknown,
): void {
  if (driverErrorOf(error) === error || db.failureOf(error) === 'retryable') return;
  for (const { series } of written) {
    const shape = db.schema.shapes.get(series.metadata);
    if (shape) db.schema.staleShapes.add(shape);
  }
}
