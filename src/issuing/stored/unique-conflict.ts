import { uniqueKeysOf } from '../../series/binding/repeats';
import type { TableSeries } from '../../series/series';
import { ROWS_PER_STATEMENT, TableSql, slotAmong } from '../../series/table/table-sql';
import type { Database } from '../../store/database';
import { allOf, anyOf, type Sql } from '../../store/sql';
import { chunks, groupsOf } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/compat';
import type { Request } from '../model/request';

/**
 * A request whose number another row holds: in its own run, or wherever a unique index would object.
 * `isLatest` sees past an old snapshot, where an index keeps the locks for that narrow.
 */
export async function findUniqueConflict<One extends Request>(
  db: Database,
  requests: One[],
  isLatest = false,
): Promise<One | undefined> {
  const inTables = requests.filter(({ series }) => series.metadata);
  for (const alike of groupsOf(inTables, ({ series }) => series)) {
    for (const some of chunks(alike, ROWS_PER_STATEMENT / 2)) {
      const held = await findConflictAmong(db, some, isLatest);
      if (held) return held;
    }
  }
  return undefined;
}

async function findConflictAmong<One extends Request>(
  db: Database,
  requests: One[],
  isLatest: boolean,
) {
  const table = new TableSql(db, requests[0]?.series as TableSeries);
  const keys = numberKeysOf(table);
  const conditions = requests.map((request) =>
    allOf(
      table.hasNumber(request.text as string),
      anyOf(
        sharesRun(table, request),
        ...keys.map(({ columns }) => sharesKey(table, columns, request)),
      ),
    ),
  );
  const lock = isLatest && keys.length > 0 ? db.dialect.latestRows : '';
  const [row] = await db.rows(
    (bind) =>
      `SELECT ${slotAmong(conditions)(bind)} AS slot FROM ${table.quotedTable} ` +
      `WHERE ${anyOf(...conditions)(bind)} LIMIT 1 ${lock}`,
  );
  return row && requests[Number(row.slot)];
}

/** The unique keys that hold the number, as the database has them or else as the entity does. */
export function numberKeysOf({ shape, series }: TableSql): { name?: string; columns: string[] }[] {
  const keys =
    shape?.indexes.filter(({ isUnique, isPartial }) => isUnique && !isPartial) ??
    uniqueKeysOf(series.metadata).map((key) => ({ columns: key.map((one) => one.databaseName) }));
  return keys.filter(({ columns }) => columns.includes(series.column.metadata.databaseName));
}

function sharesRun(table: TableSql, { scope }: Request): Sql | undefined {
  const { reset, format, scope: fields } = table.series;
  if (reset && !format.tellsPeriod(reset)) return undefined;
  return allOf(
    table.ofItsTypes(),
    ...fields.map((field, at) => table.holds(field, [scope[at] ?? null])),
  );
}

/** `undefined` if the row's value for one of the columns is not known, or is NULL. */
function sharesKey(table: TableSql, names: string[], { scope, view }: Request): Sql | undefined {
  const { metadata, column: number, scope: fields } = table.series;
  const { driver } = dataSourceOf(table.db.runner);
  const conditions = names
    .filter((name) => name !== number.metadata.databaseName)
    .map((name) => {
      const at = fields.findIndex(({ column }) => column.databaseName === name);
      const [field, text] = [fields[at], scope[at] ?? null];
      if (field) return text === null ? undefined : table.holds(field, [text]);
      const column = metadata.findColumnWithDatabaseName(name);
      const held: unknown = column?.getEntityValue(view.entity) ?? undefined;
      if (!column || held === undefined || typeof held === 'function') return undefined;
      return table.isIn(column, [driver.preparePersistentValue(held, column)]);
    });
  return conditions.includes(undefined) ? undefined : allOf(...conditions);
}
