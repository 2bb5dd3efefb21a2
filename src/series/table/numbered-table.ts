import type { FieldTexts } from '../../format/parts';
import type { ScopeTexts } from '../../store/keys';
import { allOf, anyOf, type RawRow, type Sql } from '../../store/sql';
import { chunks } from '../../support/collections';
import { isBlank } from '../../support/spelling';
import { dataSourceOf, type Column } from '../../typeorm/compat';
import { printedRelations } from '../fields';
import type { TableSeries } from '../series';
import { ROWS_PER_STATEMENT, TableSql, slotAmong } from './table-sql';

const PAGE_SIZE = 1_000;
/** Stands for a field that is NULL. No number is printed with such a field, so this must match no text. */
const NEVER_PRINTED = '\0';
const NO_FIELDS: FieldTexts = {};

export interface StoredRow {
  key: unknown[];
  text: string | undefined;
  /** What the value column holds, if there is one. */
  bareValue: string | undefined;
  scope: ScopeTexts;
  /** A scope column whose value cannot be read. SQLite stores anything. */
  oddScope: { name: string; value: unknown } | undefined;
  date: unknown;
  fields: FieldTexts;
  /** The join columns of the parents whose fields are printed. Absent if there are none. */
  parentKeys?: Map<Column, unknown>;
}

/** Reads a user's table in plain SQL: soft-deleted rows count, and no hook runs. */
export class NumberedTable extends TableSql {
  private readonly parentColumns = printedRelations(this.series, this.series.fieldPaths)
    .flatMap(({ joinColumns }) => joinColumns)
    .filter(({ databaseName }) => this.shape?.columns.has(databaseName) !== false);

  /** The primary key of an entity, ready to bind, if the entity has all of it. */
  keyOf(entity: object): unknown[] | undefined {
    const { driver } = dataSourceOf(this.db.runner);
    const values = this.keyColumns.map((column): unknown => column.getEntityValue(entity));
    if (values.some((value) => value === undefined || value === null)) return undefined;
    return this.keyColumns.map((column, at): unknown =>
      driver.preparePersistentValue(values[at], column),
    );
  }

  /** Finds the rows that hold a text or a bare value. */
  hasContents(): Sql {
    const { quotedNumber, valueColumn } = this;
    return anyOf(
      () => `${quotedNumber} IS NOT NULL`,
      valueColumn && (() => `${this.name(valueColumn.metadata)} IS NOT NULL`),
    );
  }

  /** Every row that meets the condition, a page at a time. A `lockClause` sees past an old snapshot. */
  async *readPages(
    condition: Sql,
    { lockClause = '', mayBeFew = true } = {},
  ): AsyncGenerator<StoredRow[]> {
    const where = allOf(this.ofItsTypes(), condition);
    const limit = `LIMIT ${PAGE_SIZE} ${lockClause}`;
    if (mayBeFew) {
      // Asked for the key's order, a planner may walk the whole table to find that nothing matches.
      const few = await this.select(where, limit);
      if (few.length < PAGE_SIZE) {
        yield few.map((raw) => this.toRow(raw));
        return;
      }
    }
    const order = `ORDER BY ${this.keyColumns.map((one) => this.name(one)).join(', ')} ${limit}`;
    const ranks = this.keyColumns.map((one, at) =>
      this.isRanked(one) ? `${this.rank(one)} AS r${at}, ` : '',
    );
    let last: RawRow | undefined;
    do {
      const after =
        last && this.keyIn(last).map((part, at) => (ranks[at] ? Number(last?.[`r${at}`]) : part));
      const page = await this.select(allOf(where, after && this.afterKey(after)), order, () =>
        ranks.join(''),
      );
      yield page.map((raw) => this.toRow(raw));
      last = page[PAGE_SIZE - 1];
    } while (last);
  }

  /** For a column of bare integers: the highest of each scope. */
  async readMaxima(condition: Sql): Promise<StoredRow[]> {
    const { dialect } = this.db;
    const groups = this.series.scope.map(({ column }) => this.name(column)).join(', ');
    const list = [`${dialect.asText(`MAX(${this.quotedNumber}) + 0`)} AS n`, ...this.scopeList()];
    // Any text would count as higher than every integer.
    const isInteger = () => `typeof(${this.quotedNumber}) = 'integer'`;
    const where = allOf(
      this.ofItsTypes(),
      condition,
      dialect.isLooselyTyped ? isInteger : undefined,
    );
    const rows = await this.db.rows(
      (bind) =>
        `SELECT ${list.join(', ')} FROM ${this.quotedTable} WHERE ${where(bind)}${groups && ` GROUP BY ${groups}`}`,
    );
    return rows.map((raw) => this.toRow(raw));
  }

  /** The rows that each condition finds. A row that meets several counts for the first. Lock by key only. */
  async find(conditions: Sql[], { lock = false } = {}): Promise<StoredRow[][]> {
    const { dialect } = this.db;
    if (lock && conditions.length > 0) await this.lockForWriting();
    const found: StoredRow[][] = [];
    for (const some of chunks(conditions, ROWS_PER_STATEMENT)) {
      const slots = some.map((): StoredRow[] => []);
      const slot: Sql = (bind) => `${some.length > 1 ? slotAmong(some)(bind) : 0} AS slot, `;
      const [ending, from] = lock ? [dialect.rowLock, this.tableByKey] : ['', this.quotedTable];
      for (const raw of await this.select(anyOf(...some), ending, slot, from))
        slots[Number(raw.slot)]?.push(this.toRow(raw));
      found.push(...slots);
    }
    return found;
  }

  /** Locks the rows that the conditions find. PostgreSQL takes them in this order, and MySQL in that of the index. */
  async lockInOrder(conditions: Sql[], index: string | undefined): Promise<void> {
    const { dialect } = this.db;
    const from = index === undefined ? this.tableByKey : this.quotedTable + dialect.byIndex(index);
    for (const some of chunks(conditions, ROWS_PER_STATEMENT)) {
      await this.db.rows(
        (bind) =>
          `SELECT ${slotAmong(some)(bind)} AS numbering_slot FROM ${from} ` +
          `WHERE ${anyOf(...some)(bind)} ORDER BY numbering_slot ${dialect.rowLock}`,
      );
    }
  }

  async findByKeys(
    keys: unknown[][],
    options?: { lock: boolean },
  ): Promise<(StoredRow | undefined)[]> {
    const ids = keys.map(idOfKey);
    const distinct = new Map(keys.map((key, at) => [ids[at], key]));
    const found = await this.find(
      Array.from(distinct.values(), (key) => allOf(this.hasKey(key), this.ofItsTypes())),
      options,
    );
    const byId = new Map(Array.from(distinct.keys(), (id, at) => [id, found[at]?.[0]]));
    return ids.map((id) => byId.get(id));
  }

  keyList(): string[] {
    return this.keyColumns.map((column, at) => `${this.exactly(column, false)} AS k${at}`);
  }

  keyIn(raw: RawRow): unknown[] {
    return this.keyColumns.map((_, at) => raw[`k${at}`]);
  }

  private async lockForWriting(): Promise<void> {
    const { dialect } = this.db;
    const column = dialect.quote(this.series.column.metadata.databaseName);
    await dialect.lockForWriting?.(this.db, this.quotedTable, column);
  }

  private scopeList(): string[] {
    return this.series.scope.map(({ column }, at) => `${this.exactly(column)} AS s${at}`);
  }

  private select(
    where: Sql,
    ending: string,
    first?: Sql,
    from = this.quotedTable,
  ): Promise<RawRow[]> {
    const { dateColumn, fieldPaths } = this.series;
    const { valueColumn } = this;
    const list = [
      `${this.asText(this.series.column.metadata)} AS n`,
      ...(valueColumn ? [`${this.asText(valueColumn.metadata)} AS v`] : []),
      ...this.keyList(),
      ...this.scopeList(),
      ...(dateColumn ? [`${this.exactly(dateColumn.metadata)} AS d`] : []),
      ...fieldPaths.map((path, at) => `${this.field(path) ?? 'NULL'} AS f${at}`),
      ...this.parentColumns.map((column, at) => `${this.exactly(column, false)} AS p${at}`),
    ];
    return this.db.rows(
      (bind) =>
        `SELECT ${first?.(bind) ?? ''}${list.join(', ')} FROM ${from} WHERE ${where(bind)} ${ending}`,
    );
  }

  private toRow(raw: RawRow): StoredRow {
    const { fieldPaths } = this.series;
    const fields: Record<string, string> = fieldPaths.length > 0 ? {} : NO_FIELDS;
    fieldPaths.forEach((path, at) => {
      const text = raw[`f${at}`];
      if (typeof text === 'string') fields[path] = text;
      else if (this.field(path)) fields[path] = NEVER_PRINTED;
    });
    let oddScope: StoredRow['oddScope'];
    const scope = this.series.scope.map(({ name, codec }, at) => {
      const value = raw[`s${at}`];
      const text = value === null ? null : codec.toText(value);
      if (text === undefined) oddScope = { name, value };
      return text === undefined ? String(value) : text;
    });
    const text = typeof raw.n === 'string' && !isBlank(raw.n) ? raw.n : undefined;
    const row: StoredRow = {
      key: this.keyIn(raw),
      text,
      bareValue: typeof raw.v === 'string' ? raw.v : undefined,
      scope,
      oddScope,
      date: raw.d ?? null,
      fields,
    };
    if (this.parentColumns.length > 0)
      row.parentKeys = new Map(this.parentColumns.map((column, at) => [column, raw[`p${at}`]]));
    return row;
  }
}

/** A primary key as text, which is the same for `7` and `'7'`. */
export function idOfKey(key: readonly unknown[]): string {
  return JSON.stringify(key.map((part) => (typeof part === 'object' ? part : `${part as string}`)));
}

/** Differs for each numbered column of each stored row. */
export function idOfRow({ columnPath }: TableSeries, { key }: StoredRow): string {
  return columnPath + idOfKey(key);
}
