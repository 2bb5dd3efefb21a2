import type { Driver } from 'typeorm';
import type { Column } from '../typeorm/compat';

/** Column types that compare values in the same way. */
export type Kind =
  'integer' | 'decimal' | 'boolean' | 'uuid' | 'date' | 'instant' | 'binary' | 'text' | 'other';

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

/** The instant that a timestamp column's raw value stands for. */
export function instantIn(driver: Driver, column: Column, raw: unknown): Date {
  return new Date(driver.prepareHydratedValue(raw, withoutTransformer(column)) as Date | string);
}
