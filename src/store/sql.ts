import type { EntityMetadata } from 'typeorm';
import { getOrCreate } from '../support/collections';

/** Binds a value, and returns the placeholder that stands for it. */
export type Bind = (value: unknown) => string;

/** Builds a statement. `bind` must be called in the order in which placeholders appear. */
export type Sql = (bind: Bind) => string;

export type RawRow = Record<string, unknown>;

export interface Quoting {
  quote: (identifier: string) => string;
}

export const allOf = (...conditions: (Sql | undefined)[]): Sql =>
  joined(conditions, ' AND ') ?? (() => '1 = 1');
export const anyOf = (...conditions: (Sql | undefined)[]): Sql =>
  joined(conditions, ' OR ') ?? (() => '1 = 0');

export function between(expression: string, from: unknown, to: unknown): Sql {
  return (bind) => `${expression} BETWEEN ${bind(from)} AND ${bind(to)}`;
}

function joined(conditions: (Sql | undefined)[], operator: string): Sql | undefined {
  const given = conditions.filter((one) => one !== undefined);
  return given.length > 0
    ? (bind) => `(${given.map((one) => one(bind)).join(operator)})`
    : undefined;
}

const quotedTables = new WeakMap<EntityMetadata, string>();

export function quoteTable({ quote }: Quoting, metadata: EntityMetadata): string {
  return getOrCreate(quotedTables, metadata, () =>
    metadata.tablePath.split('.').map(quote).join('.'),
  );
}
