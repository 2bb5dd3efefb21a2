import { driverErrorOf, type Database } from '../store/database';
import type { Shape } from '../store/shape';
import { shapeOf } from './columns/shape';
import type { Series, TableSeries } from './series';

interface Connection {
  db: Database;
  transaction: { isOpen: boolean };
}

/** The shape from which each series last learnt. */
const learnt = new WeakMap<object, Shape>();

export function isSurveyed({ answers }: Database, series: Series): boolean {
  const isKnown = ({ metadata, column }: Series) => {
    if (!metadata) return true;
    const shape = answers.shapes.get(metadata);
    return !!column && !!shape && learnt.get(column) === shape && !answers.doubted.has(shape);
  };
  return !!answers.server && isKnown(series) && series.sources.every(isKnown);
}

/** Asks the database, once, what the tables of these series are really like. */
export async function survey(
  { db, transaction }: Connection,
  all: readonly Series[],
): Promise<void> {
  const { answers, dialect, tables } = db;
  const unsurveyed = all.filter((one) => !isSurveyed(db, one));
  // A missing or read-only counter table is reported by the statement that needs it.
  if (transaction.isOpen && unsurveyed.length > 0)
    await dialect
      .lockForWriting?.(db, tables.counter.table, tables.counter.value)
      .catch(() => undefined);
  for (const series of unsurveyed) {
    answers.server ??= await dialect.describeServer(db, series.subject);
    for (const one of [series, ...series.sources]) {
      const shape = one.metadata && (await shapeOf(db, one.metadata));
      if (shape) learn(db, one as TableSeries, shape);
    }
  }
}

/** Throws if entity and table cannot be reconciled. */
export function learn({ answers }: Database, series: TableSeries, shape: Shape): void {
  const { column, scope, dateColumn, metadata } = series;
  const own = shape.columns.get(column.metadata.databaseName);
  // A migration has yet to add the column.
  if (!own) return void answers.shapes.delete(metadata);
  column.learn(series, own, answers.server);
  for (const field of scope) field.learn(shape);
  dateColumn?.learn(shape);
  learnt.set(column, shape);
}

/** Another process may have altered the tables, so their next use asks again. */
export function forgetTables({ answers }: Database, { metadata, sources }: Series): void {
  for (const one of [metadata, ...sources.map((source) => source.metadata)])
    if (one) answers.shapes.delete(one);
}

/** The database may have refused a write because another process has altered the table, whatever the error says. */
export function doubtTables(
  db: Database,
  rows: readonly { series: TableSeries }[],
  error: unknown,
): void {
  if (driverErrorOf(error) === error || db.failureOf(error) === 'conflict') return;
  for (const { series } of rows) {
    const shape = db.answers.shapes.get(series.metadata);
    if (shape) db.answers.doubted.add(shape);
  }
}
