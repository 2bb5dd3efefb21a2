import type { FieldTexts } from '../format/format';
import type { RawRow, Sql } from '../store/database';
import type { ScopeTexts } from '../store/keys';
import { chunks } from '../support/collections';
import { dataSourceOf } from '../typeorm/compat';
import { ROWS_PER_STATEMENT, TableSql, allOf, anyOf, slotAmong } from './table-sql';

const PAGE_SIZE = 1_000;

export interface StoredRow {
  key: unknown[];
  text: string | undefined;
  scope: ScopeTexts;
  date: unknown;
  fields: FieldTexts;
}

/** Reads and writes a user's table in plain SQL: soft-deleted rows count, and no hook runs. */
export class NumberedTable extends TableSql {
  /** The primary key of an entity, ready to bind, if the entity has all of it. */
  keyOf(entity: object): unknown[] | undefined {
    const { driver } = dataSourceOf(this.db.runner);
    const values = this.keyColumns.map((column): unknown => column.getEntityValue(entity));
    if (values.some((value) => value === undefined || value === null)) return undefined;
    return this.keyColumns.map((column, at): unknown =>
      driver.preparePersistentValue(values[at], column),
    );
  }

  /** Every numbered row that meets the condition, a page at a time. */
  async *pages(condition?: Sql): AsyncGenerator<StoredRow[]> {
    const where = allOf(this.ofItsTypes(), () => `${this.quotedNumber} IS NOT NULL`, condition);
    if (condition) {
      // Asked for the key's order, a planner may walk the whole table to find that nothing matches.
      const few = await this.select(where, `LIMIT ${PAGE_SIZE}`);
      if (few.length < PAGE_SIZE) {
        yield few.map((raw) => this.toRow(raw));
        return;
      }
    }
    const order = `ORDER BY ${this.keyColumns.map((one) => this.name(one)).join(', ')} LIMIT ${PAGE_SIZE}`;
    let last: StoredRow | undefined;
    do {
      const page = await this.select(allOf(where, last && this.afterKey(last.key)), order);
      const rows = page.map((raw) => this.toRow(raw));
      yield rows;
      last = rows[PAGE_SIZE - 1];
    } while (last);
  }

  /** For a column of bare integers: the highest of each scope. */
  async maxima(condition: Sql): Promise<StoredRow[]> {
    const groups = this.series.scope.map(({ column }) => this.name(column)).join(', ');
    const list = [
      `${this.db.dialect.asText(`MAX(${this.quotedNumber})`)} AS n`,
      ...this.scopeList(),
    ];
    const where = allOf(this.ofItsTypes(), condition);
    const rows = await this.db.rows(
      (bind) =>
        `SELECT ${list.join(', ')} FROM ${this.quotedTable} WHERE ${where(bind)}${groups && ` GROUP BY ${groups}`}`,
    );
    return rows.map((raw) => this.toRow(raw));
  }

  /** The rows that each condition finds. A row that meets several counts for the first. Lock by key only. */
  async find(conditions: Sql[], { lock = false } = {}): Promise<StoredRow[][]> {
    const { dialect } = this.db;
    if (lock && conditions.length > 0)
      await dialect.lockForWriting?.(
        this.db,
        this.quotedTable,
        dialect.quote(this.series.column.metadata.databaseName),
      );
    const found: StoredRow[][] = [];
    for (const some of chunks(conditions, ROWS_PER_STATEMENT)) {
      const slots = some.map((): StoredRow[] => []);
      const slot: Sql = (bind) => `${slotAmong(some)(bind)} AS slot, `;
      for (const raw of await this.select(
        anyOf(...some),
        lock ? dialect.rowLock : '',
        slot,
        lock ? dialect.byPrimaryKey : '',
      )) {
        slots[Number(raw.slot)]?.push(this.toRow(raw));
      }
      found.push(...slots);
    }
    return found;
  }

  /** Sets numbers and nothing else: no version, and no update time. */
  async write(changes: { key: unknown[]; text: string | undefined }[]): Promise<void> {
    const { metadata, column } = this.series;
    const { quote, byPrimaryKey } = this.db.dialect;
    // MariaDB stamps these itself, unless the statement sets them.
    const kept = metadata.columns
      .filter((one) => one.isUpdateDate || one.onUpdate)
      .map((one) => `, ${quote(one.databaseName)} = ${quote(one.databaseName)}`);
    for (const some of chunks(changes, ROWS_PER_STATEMENT)) {
      await this.db.execute((bind) => {
        const cases = some.map(
          ({ key, text }) => `WHEN ${this.hasKey(key)(bind)} THEN ${bind(text ?? null)}`,
        );
        const value = `CASE ${cases.join(' ')} ELSE ${this.quotedNumber} END`;
        const where = anyOf(...some.map(({ key }) => this.hasKey(key)))(bind);
        return `UPDATE ${this.quotedTable}${byPrimaryKey} SET ${quote(column.metadata.databaseName)} = ${value}${kept.join('')} WHERE ${where}`;
      });
    }
  }

  keyList(): string[] {
    return this.keyColumns.map((column, at) => `${this.exactly(column, false)} AS k${at}`);
  }

  keyIn(raw: RawRow): unknown[] {
    return this.keyColumns.map((_, at) => raw[`k${at}`]);
  }

  private scopeList(): string[] {
    return this.series.scope.map(({ column }, at) => `${this.exactly(column)} AS s${at}`);
  }

  private select(where: Sql, ending: string, first?: Sql, hint = ''): Promise<RawRow[]> {
    const { column, dateColumn, format } = this.series;
    const list = [
      `${this.db.dialect.asText(this.name(column.metadata))} AS n`,
      ...this.keyList(),
      ...this.scopeList(),
      ...(dateColumn ? [`${this.exactly(dateColumn.metadata)} AS d`] : []),
      ...format.fieldPaths.map((path, at) => `${this.field(path) ?? 'NULL'} AS f${at}`),
    ];
    return this.db.rows(
      (bind) =>
        `SELECT ${first?.(bind) ?? ''}${list.join(', ')} FROM ${this.quotedTable}${hint} WHERE ${where(bind)} ${ending}`,
    );
  }

  private toRow(raw: RawRow): StoredRow {
    const fields: Record<string, string> = {};
    this.series.format.fieldPaths.forEach((path, at) => {
      const text = raw[`f${at}`];
      if (typeof text === 'string') fields[path] = text;
    });
    return {
      key: this.keyIn(raw),
      text: (raw.n as string | null) || undefined,
      scope: this.series.scope.map((field, at) => field.fromStored(raw[`s${at}`])),
      date: raw.d ?? null,
      fields,
    };
  }
}
