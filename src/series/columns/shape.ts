import type { Driver, EntityMetadata } from 'typeorm';
import { readType } from '../../store/column-types';
import type { Database } from '../../store/database';
import type { Dialect } from '../../store/dialect';
import type { ColumnKind, ColumnShape, Shape } from '../../store/shape';
import { MAX_INT64 } from '../../support/integers';
import { dataSourceOf, type Column } from '../../typeorm/compat';

export const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** A column as its entity declares it. This serves until the table has been asked. */
export function asDeclared(driver: Driver, dialect: Dialect, column: Column): ColumnShape {
  const { precision, scale, unsigned, isNullable, collation } = column;
  const size = Number(column.length || driver.getColumnLength(column)) || precision;
  const details = (size ?? null) === null ? '' : `(${size},${scale ?? 0})`;
  const spelt = driver.normalizeType(column) + details + (unsigned ? ' unsigned' : '');
  const shape = {
    ...readType(spelt, dialect.timestampPrecision),
    isNullable,
    collation,
    isUnicode: true,
  };
  if (dialect.isLooselyTyped && shape.kind === 'integer')
    shape.range = { lowest: -MAX_INT64, highest: MAX_INT64 };
  const kind = kindBeyondType(column) ?? shape.kind;
  return { ...shape, kind, isText: shape.isText && kind !== 'other' };
}

/** TypeORM stores some kinds in a type that does not tell them. */
function kindBeyondType(column: Column): ColumnKind | undefined {
  const declared = column.type === Boolean ? 'boolean' : String(column.type);
  if (column.isArray || /^(json|simple-(array|json))/.test(declared)) return 'other';
  if (declared.startsWith('bool')) return 'boolean';
  return holdsUuid(column) ? 'uuid' : undefined;
}

function holdsUuid({ type, generationStrategy, referencedColumn }: Column): boolean {
  if (type === 'uuid' || generationStrategy === 'uuid') return true;
  return referencedColumn !== undefined && holdsUuid(referencedColumn);
}

/** The table decides. The entity's kind stays only where the table's type can hold all its values. */
function reconciled(declared: ColumnShape, real: ColumnShape): ColumnShape {
  const stays =
    real.kind === 'text' ||
    (real.kind === 'other' && declared.kind !== 'text') ||
    (real.kind === 'integer' && declared.kind === 'boolean') ||
    (real.kind === 'instant' && declared.kind === 'date');
  if (!stays || declared.kind === real.kind) return real;
  return { ...real, kind: declared.kind, scale: declared.scale };
}

/** Asks the catalog, and gives its names in the entity's spelling. `undefined` if there is no such table. */
export async function describeTable(
  db: Database,
  metadata: EntityMetadata,
): Promise<Shape | undefined> {
  const { dialect } = db;
  const shape = await dialect.describeTable(db, metadata);
  if (!shape) return undefined;
  const { driver } = dataSourceOf(metadata);
  const own = new Map(metadata.columns.map((one) => [dialect.foldName(one.databaseName), one]));
  const spelt = (name: string) => own.get(dialect.foldName(name))?.databaseName ?? name;
  const columns = Array.from(shape.columns, ([name, real]) => {
    const column = own.get(dialect.foldName(name));
    return [
      spelt(name),
      column ? reconciled(asDeclared(driver, dialect, column), real) : real,
    ] as const;
  });
  const indexes = shape.indexes.map((index) => ({ ...index, columns: index.columns.map(spelt) }));
  return { ...shape, columns: new Map(columns), indexes };
}

/** As `describeTable`, but it asks only once for each table, until that answer is stale. */
export async function readShape(
  db: Database,
  metadata: EntityMetadata,
): Promise<Shape | undefined> {
  const known = db.schema.shapes.get(metadata);
  if (known && !db.schema.staleShapes.has(known)) return known;
  const shape = await describeTable(db, metadata);
  if (shape) db.schema.shapes.set(metadata, shape);
  else db.schema.shapes.delete(metadata);
  return shape;
}

/** The column as it treats values that have already been through its transformer. */
export function withoutTransformer(column: Column): Column {
  return Object.create(column, { transformer: { value: undefined } }) as Column;
}

/** The milliseconds between two values that a timestamp column can hold. */
export function tickOf({ scale = 3 }: ColumnShape): number {
  return 10 ** Math.max(0, 3 - scale);
}
