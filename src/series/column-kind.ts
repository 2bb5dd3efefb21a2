import type { Driver } from 'typeorm';
import type { Dialect } from '../store/dialect';
import type { Column } from '../typeorm/compat';

/** Column types that compare values in the same way. */
export type Kind =
  'integer' | 'decimal' | 'boolean' | 'uuid' | 'date' | 'instant' | 'binary' | 'text' | 'other';

export const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

const KINDS: [RegExp, Kind][] = [
  [/^((tiny|small|medium|big|unsigned big )?int[248]?|integer|year)$/, 'integer'],
  [/^(numeric|decimal|dec|fixed)$/, 'decimal'],
  [/^date$/, 'date'],
  [/^(datetime|timestamp)/, 'instant'],
  [/bytea|blob|binary/, 'binary'],
  [/char|text|clob|enum|^ltree$/, 'text'],
];

export function kindOf(driver: Driver, column: Column): Kind {
  const declared = column.type === Boolean ? 'boolean' : String(column.type);
  if (column.isArray || /^(json|simple-(array|json))/.test(declared)) return 'other';
  if (declared.startsWith('bool')) return 'boolean';
  if (holdsUuid(column)) return 'uuid';
  const type = driver.normalizeType(column).toLowerCase();
  return KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other';
}

function holdsUuid({ type, generationStrategy, referencedColumn }: Column): boolean {
  if (type === 'uuid' || generationStrategy === 'uuid') return true;
  return referencedColumn !== undefined && holdsUuid(referencedColumn);
}

/** For values that have already been through the column's transformer. */
export function withoutTransformer(column: Column): Column {
  return Object.create(column, { transformer: { value: undefined } }) as Column;
}

/** The milliseconds between two values that a timestamp column can hold. */
export function tickOf({ precision }: Column, { timestampPrecision }: Dialect): number {
  return 10 ** Math.max(0, 3 - (precision ?? timestampPrecision));
}
