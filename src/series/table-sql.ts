import type { EntityMetadata } from 'typeorm';
import { quoteTable, type Database, type Sql } from '../store/database';
import type { ScopeTexts } from '../store/keys';
import { zip } from '../support/collections';
import { dataSourceOf, type Column } from '../typeorm/compat';
import { kindOf } from './column-kind';
import type { TableSeries } from './series';

export const allOf = (...conditions: (Sql | undefined)[]): Sql =>
  joined(conditions, ' AND ') ?? (() => '1 = 1');
export const anyOf = (...conditions: (Sql | undefined)[]): Sql =>
  joined(conditions, ' OR ') ?? (() => '1 = 0');

// SQLite refuses an expression that is 1,000 deep, and a CASE is searched from its top.
export const ROWS_PER_STATEMENT = 200;

/** The position of the first condition that a row meets. */
export function slotAmong(conditions: Sql[]): Sql {
  return (bind) =>
    `CASE ${conditions.map((one, at) => `WHEN ${one(bind)} THEN ${at}`).join(' ')} END`;
}

function joined(conditions: (Sql | undefined)[], operator: string): Sql | undefined {
  const given = conditions.filter((one) => one !== undefined);
  return given.length > 0
    ? (bind) => `(${given.map((one) => one(bind)).join(operator)})`
    : undefined;
}

/** Pieces of SQL for a numbered table. Nothing here runs a statement. */
export class TableSql {
  readonly quotedTable: string;
  readonly quotedNumber: string;
  readonly keyColumns: Column[];

  constructor(
    readonly db: Database,
    readonly series: TableSeries,
  ) {
    this.quotedTable = quoteTable(db.dialect, series.metadata);
    this.quotedNumber = this.name(series.column.metadata);
    this.keyColumns = series.metadata.primaryColumns;
  }

  /** With its table, so that neither an alias nor a subquery can shadow it. */
  name(column: Column, { tableName }: EntityMetadata = this.series.metadata): string {
    return `${this.db.dialect.quote(tableName)}.${this.db.dialect.quote(column.databaseName)}`;
  }

  /** Drivers round long numbers and move days between zones; text arrives as it is stored. */
  exactly(column: Column, keepsInstant = true): string {
    const kind = kindOf(dataSourceOf(this.db.runner).driver, column);
    const isRaw =
      kind === 'binary' ||
      kind === 'boolean' ||
      kind === 'text' ||
      (kind === 'instant' && keepsInstant);
    return isRaw ? this.name(column) : this.db.dialect.asText(this.name(column));
  }

  isIn(column: Column, values: readonly unknown[]): Sql {
    const name = this.name(column);
    const given = [...new Set(values)].filter((value) => value !== null);
    return anyOf(
      given.length > 0 ? (bind) => `${name} IN (${given.map(bind).join(', ')})` : undefined,
      values.includes(null) ? () => `${name} IS NULL` : undefined,
    );
  }

  hasNumber(text: string | undefined): Sql {
    return this.isIn(this.series.column.metadata, [text ?? null]);
  }

  ofItsTypes(): Sql | undefined {
    const { discriminators, metadata } = this.series;
    return (
      discriminators &&
      metadata.discriminatorColumn &&
      this.isIn(metadata.discriminatorColumn, discriminators)
    );
  }

  /** With several scope columns this also lets their other combinations through. */
  inScopes(scopes: readonly ScopeTexts[]): Sql {
    return allOf(
      ...this.series.scope.map(({ column, codec }, at) => {
        const texts = new Set(scopes.map((scope) => scope[at] ?? null));
        return this.isIn(
          column,
          [...texts].flatMap((text) =>
            text === null ? null : (codec.toParameters?.(text) ?? text),
          ),
        );
      }),
    );
  }

  hasNumbersIn(scope: ScopeTexts, texts: string[]): Sql {
    return allOf(this.inScopes([scope]), this.isIn(this.series.column.metadata, texts));
  }

  /** `hasNumbersIn` for many scopes as one join, if the engine has it and no value is NULL. */
  hasPairs(groups: { scope: ScopeTexts; texts: string[] }[]): Sql | undefined {
    const { dialect } = this.db;
    if (!dialect.isAmong || groups.some(({ scope }) => scope.includes(null))) return undefined;
    const columns = [
      ...this.series.scope.map(({ column }) => this.name(column)),
      this.quotedNumber,
    ];
    const lists = columns.map((): unknown[] => []);
    for (const { scope, texts } of groups) {
      for (const values of this.spellingsOf(scope as string[])) {
        for (const text of texts) lists.forEach((list, at) => list.push(values[at] ?? text));
      }
    }
    return dialect.isAmong(this.quotedTable, columns, lists);
  }

  hasKey(key: readonly unknown[]): Sql {
    return (bind) =>
      `(${this.keyColumns.map((column, at) => `${this.name(column)} = ${bind(key[at])}`).join(' AND ')})`;
  }

  /** Spelt out, because MariaDB uses no index to compare rows of values. */
  afterKey(key: readonly unknown[], at = 0): Sql {
    const name = this.name(this.keyColumns[at] as Column);
    if (at === key.length - 1) return (bind) => `${name} > ${bind(key[at])}`;
    return (bind) =>
      `${name} >= ${bind(key[at])} AND (${name} > ${bind(key[at])} OR (${this.afterKey(key, at + 1)(bind)}))`;
  }

  /** The stored value of a format's `{property}`, if a column here or in a parent holds it. */
  field(path: string): string | undefined {
    const { metadata } = this.series;
    const { dialect } = this.db;
    const own = metadata.columns.find((one) => one.propertyPath === path && !one.isVirtualProperty);
    if (own) return dialect.asText(this.name(own));

    const relation = metadata.relationsWithJoinColumns.find((one) =>
      path.startsWith(`${one.propertyPath}.`),
    );
    const parent = relation?.inverseEntityMetadata;
    const column = parent?.columns.find(
      (one) => `${relation?.propertyPath}.${one.propertyPath}` === path,
    );
    if (!relation || !parent || !column || column.isVirtualProperty) return undefined;
    const inParent = (one: Column) => `numbering_parent.${dialect.quote(one.databaseName)}`;
    const link = relation.joinColumns.map(
      (one) => `${inParent(one.referencedColumn as Column)} = ${this.name(one)}`,
    );
    const from = `${quoteTable(dialect, parent)} numbering_parent`;
    return `(SELECT ${dialect.asText(inParent(column))} FROM ${from} WHERE ${link.join(' AND ')})`;
  }

  /** Every row of values that the scope may be stored as. */
  private spellingsOf(scope: string[]): unknown[][] {
    return zip(this.series.scope, scope).reduce<unknown[][]>(
      (rows, [{ codec }, text]) =>
        rows.flatMap((row) => (codec.toParameters?.(text) ?? [text]).map((one) => [...row, one])),
      [[]],
    );
  }
}
