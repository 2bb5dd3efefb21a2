import type { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { codecFor } from '../../series/columns/scope-codec';
import type { TableSeries } from '../../series/series';
import { NumberedTable, idOfKey, type StoredRow } from '../../series/table/numbered-table';
import type { TableSql } from '../../series/table/table-sql';
import { zip } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/compat';

// The `order` of `renumber()` often comes from a request, after a user has dragged a row. So its keys
// are compared here and never sent to the database, which might fail on one or take it for another.

/** The rows that are to come first. */
export interface FirstRows {
  table: TableSql;
  /** What the caller gave for each row, in the new order, by `spellKey`. */
  keys: Map<string, unknown>;
}

export function readFirstRows(options: OptionReader, table: TableSql): FirstRows | undefined {
  const list = options.read('order', 'an array of primary keys or entities', (value) =>
    Array.isArray(value) ? (value as unknown[]) : undefined,
  );
  if (!list) return undefined;
  const keys = new Map<string, unknown>();
  for (const given of list) {
    const key = spellKey(table, readKey(table, given));
    if (keys.has(key))
      throw invalidArgument(
        table.series.subject,
        `order names ${show(given)} twice`,
        'Name each row once',
      );
    keys.set(key, given);
  }
  return { table, keys };
}

/** Takes an entity, an object such as `{ id }`, or the bare value of a key of one column. */
function readKey(table: TableSql, given: unknown): unknown[] {
  const {
    db,
    series,
    keyColumns: [column, second],
  } = table;
  const isBare = /^(string|number|bigint)$/.test(typeof given) || ArrayBuffer.isView(given);
  const holder = isBare ? {} : (Object(given) as object);
  if (isBare && !second) column?.setEntityValue(holder, given);
  const key = new NumberedTable(db, series).keyOf(holder);
  if (key) return key;
  const names = table.keyColumns.map(({ propertyPath }) => propertyPath).join(', ');
  throw invalidArgument(
    series.subject,
    `order holds ${show(given)}, which gives no primary key`,
    `Pass an entity, or { ${names} }`,
  );
}

/** One text for all the spellings of a key that its columns store alike, such as `7` and `'7'`. */
function spellKey(table: TableSql, key: unknown[]): string {
  const { driver } = dataSourceOf(table.db.runner);
  return idOfKey(
    zip(table.keyColumns, key).map(
      ([column, part]) => codecFor(table.described(column), column, driver)?.toText(part) ?? part,
    ),
  );
}

/** Returns the rows that are to come first, in their order, and the others as they were. */
export function splitOffFirst<Member extends { source: TableSeries; row: StoredRow }>(
  members: Member[],
  { table, keys }: FirstRows,
): { named: Member[]; others: Member[] } {
  const own = members.filter(({ source }) => source.columnPath === table.series.columnPath);
  const byKey = new Map(own.map((member) => [spellKey(table, member.row.key), member]));
  const named = Array.from(keys, ([key, given]) => {
    const member = byKey.get(key);
    if (member) return member;
    const found = `order names ${show(given)}, which is not a numbered row of this scope and period`;
    throw invalidArgument(table.series.subject, found, 'Name only rows that the sample covers');
  });
  const isNamed = new Set(named);
  return { named, others: members.filter((member) => !isNamed.has(member)) };
}
