import type { EntityMetadata } from 'typeorm';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import type { ColumnShape, Shape } from '../../store/shape';
import { allOf, anyOf, between, quoteTable, type Sql } from '../../store/sql';
import { zip } from '../../support/collections';
import { required } from '../../support/required';
import { bareTableName, dataSourceOf, type Column } from '../../typeorm/compat';
import type { ScopeColumn } from '../columns/scope-column';
import { asDeclared, withoutTransformer } from '../columns/shape';
import type { ValueColumn } from '../columns/value-column';
import type { TableSeries } from '../series';

// SQLite refuses an expression that is 1,000 deep, and a CASE is searched from its top.
export const ROWS_PER_STATEMENT = 200;

/** The position of the first condition that a row meets. */
export function slotAmong(conditions: Sql[]): Sql {
  return (bind) =>
    `CASE ${conditions.map((one, at) => `WHEN ${one(bind)} THEN ${at}`).join(' ')} END`;
}

const DAY_MS = 86_400_000;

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

  /** Absent where the database has not been asked. */
  get shape(): Shape | undefined {
    return this.db.schema.shapes.get(this.series.metadata);
  }

  /** Absent too while a migration has yet to add the column. */
  get valueColumn(): ValueColumn | undefined {
    const { valueColumn } = this.series;
    const isMissing =
      valueColumn && this.shape?.columns.has(valueColumn.metadata.databaseName) === false;
    return isMissing ? undefined : valueColumn;
  }

  /** A row may get its number by an UPDATE, and no constraint or trigger would notice that it had none at first. */
  get acceptsLateNumbers(): boolean {
    const { shape } = this;
    return this.series.column.canChange && shape?.triggers === 'none' && !shape.hasChecks;
  }

  described(column: Column): ColumnShape {
    const { driver } = dataSourceOf(this.series.metadata);
    return (
      this.shape?.columns.get(column.databaseName) ?? asDeclared(driver, this.db.dialect, column)
    );
  }

  /** For a statement that finds its rows by key. The table's own primary key may be another. */
  get tableByKey(): string {
    const names = this.keyColumns.map(({ databaseName }) => databaseName);
    const fitting = this.shape?.indexes.filter(({ columns }) =>
      names.every((name) => columns.slice(0, names.length).includes(name)),
    );
    const index = fitting?.find(({ name }) => name === 'PRIMARY') ?? fitting?.[0];
    return this.quotedTable + (index ? this.db.dialect.byIndex(index.name) : '');
  }

  /** The column's name with its table's, so that neither an alias nor a subquery can shadow it. */
  name(column: Column, owner: EntityMetadata = this.series.metadata): string {
    return `${this.db.dialect.quote(bareTableName(owner))}.${this.db.dialect.quote(column.databaseName)}`;
  }

  /**
   * Selects a column as it is stored. Drivers round long numbers and move days between zones, so
   * those come as text.
   */
  exactly(column: Column, keepsInstant = true): string {
    const { kind, isText } = this.described(column);
    const isRaw =
      kind === 'binary' ||
      kind === 'boolean' ||
      (kind === 'text' && isText) ||
      (kind === 'instant' && keepsInstant);
    return isRaw ? this.name(column) : this.asText(column);
  }

  asText(column: Column): string {
    return this.db.dialect.asText(
      this.name(column) + (this.described(column).isZeroFilled ? ' + 0' : ''),
    );
  }

  /** What ORDER BY goes by. For a MySQL enum that is its member's place, while `>` would compare text. */
  rank(column: Column): string {
    return this.name(column) + (this.isRanked(column) ? ' + 0' : '');
  }

  isRanked(column: Column): boolean {
    return this.db.dialect.flavor === 'mysql' && /^(enum|set)$/.test(this.described(column).type);
  }

  isIn(column: Column, values: readonly unknown[]): Sql {
    const name = this.name(column);
    const given = [...new Set(values)].filter((value) => value !== null);
    return anyOf(
      given.length > 0 ? (bind) => `${name} IN (${given.map(bind).join(', ')})` : undefined,
      values.includes(null) ? () => `${name} IS NULL` : undefined,
    );
  }

  hasNumber(text: string): Sql {
    return this.isIn(this.series.column.metadata, [text]);
  }

  /** Blank text counts as NULL. */
  lacksNumber(): Sql {
    const { quotedNumber, db, series } = this;
    const canBeBlank = !series.column.range || db.dialect.isLooselyTyped;
    const isBlank = () => `TRIM(${db.dialect.asExactText(quotedNumber)}) = ''`;
    return anyOf(() => `${quotedNumber} IS NULL`, canBeBlank ? isBlank : undefined);
  }

  /** Values from about one day to about another, with room for every zone. */
  nearDays(column: Column, firstDay: string, lastDay: string): Sql {
    const { driver } = dataSourceOf(this.db.runner);
    const name = this.name(column);
    const from = Date.parse(firstDay) - DAY_MS;
    const to = Date.parse(lastDay) + 2 * DAY_MS;
    const low = new Date(from).toISOString().slice(0, 10);
    const high = new Date(to).toISOString().slice(0, 10);
    if (this.db.dialect.isLooselyTyped) {
      // SQLite may hold a date in ISO 8601, with dots or slashes, in milliseconds or in seconds.
      const years = [low.slice(0, 4), high.slice(0, 4)];
      return anyOf(
        between(name, low, high),
        ...years.map((year) => between(name, `${year}..`, `${year}/~`)),
        between(name, from, to),
        between(name, from / 1_000, to / 1_000),
      );
    }
    if (this.described(column).kind === 'date') return between(name, low, high);
    const [start, end] = [from, to].map((time): unknown =>
      driver.preparePersistentValue(new Date(time), withoutTransformer(column)),
    );
    return between(name, start, end);
  }

  ofItsTypes(): Sql | undefined {
    const { discriminators, metadata } = this.series;
    return (
      discriminators &&
      metadata.discriminatorColumn &&
      this.isIn(metadata.discriminatorColumn, discriminators)
    );
  }

  /** This condition may let rows of other scopes through, such as other combinations of several columns. */
  inScopes(scopes: readonly ScopeTexts[]): Sql {
    return allOf(
      ...this.series.scope.map((field, at) =>
        this.mayHold(
          field,
          scopes.map((scope) => scope[at] ?? null),
        ),
      ),
    );
  }

  holds({ column, codec }: ScopeColumn, texts: (string | null)[]): Sql {
    const spelt = [...new Set(texts)].flatMap((text) =>
      text === null ? null : (codec.toParameters?.(text) ?? text),
    );
    return this.isIn(column, spelt);
  }

  /** SQLite keeps a date as it was spelt, so there the nearby ones are read too. */
  mayHold(field: ScopeColumn, texts: (string | null)[]): Sql {
    const isLoose = this.db.dialect.isLooselyTyped && ['date', 'instant'].includes(field.kind);
    const days = isLoose
      ? texts
          .flatMap((text) => text?.slice(0, 10) ?? [])
          .filter((day) => Date.parse(day))
          .sort()
      : [];
    const [first] = days;
    if (first === undefined) return this.holds(field, texts);
    return anyOf(
      this.holds(field, texts),
      this.nearDays(field.column, first, days.at(-1) ?? first),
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
      for (const values of this.spellingsOf(scope.filter((text) => text !== null))) {
        for (const text of texts) lists.forEach((list, at) => list.push(values[at] ?? text));
      }
    }
    return dialect.isAmong(this.quotedTable, columns, lists);
  }

  hasKey(key: readonly unknown[]): Sql {
    return (bind) =>
      `(${this.keyColumns.map((column, at) => `${this.name(column)} = ${bind(key[at])}`).join(' AND ')})`;
  }

  /** The rows after a key. The comparison is spelt out, because MariaDB uses no index to compare rows of values. */
  afterKey(key: readonly unknown[], at = 0): Sql {
    const name = this.rank(required(this.keyColumns[at], 'a column of the key'));
    if (at === key.length - 1) return (bind) => `${name} > ${bind(key[at])}`;
    return (bind) =>
      `${name} >= ${bind(key[at])} AND (${name} > ${bind(key[at])} OR (${this.afterKey(key, at + 1)(bind)}))`;
  }

  /** The stored value of a format's `{property}`, if a column here or in a parent holds it. */
  field(path: string): string | undefined {
    const { metadata } = this.series;
    const { dialect } = this.db;
    const own = metadata.columns.find((one) => one.propertyPath === path && !one.isVirtualProperty);
    if (own)
      return this.shape?.columns.has(own.databaseName) === false ? undefined : this.asText(own);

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
      (one) =>
        `${inParent(required(one.referencedColumn, "a join column's target"))} = ${this.name(one)}`,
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
