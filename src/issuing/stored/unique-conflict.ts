import { uniqueKeysOf } from '../../series/binding/repeats';
import { repeatsEachPeriod } from '../../series/read-number';
import { hasTable } from '../../series/series';
import { ROWS_PER_STATEMENT, TableSql, slotAmong } from '../../series/table/table-sql';
import type { Database } from '../../store/database';
import { allOf, anyOf, type Sql } from '../../store/sql';
import { chunks, groupBy } from '../../support/collections';
import { required } from '../../support/required';
import { dataSourceOf } from '../../typeorm/compat';
import type { Request } from '../model/request';

// This search asks whether storing a number would fail, or would hit another row in an upsert. It
// goes by the table's unique indexes, and runs no parser. To learn which rows of a run hold a
// number, use `find-number.ts`.

/**
 * Returns a request whose number another row holds: in its own run, or wherever a unique index
 * would object. With `seesPastSnapshot` it sees past an old snapshot, if an index keeps the locks
 * for that narrow.
 */
export async function findUniqueConflict<One extends Request>(
  db: Database,
  requests: One[],
  seesPastSnapshot = false,
): Promise<One | undefined> {
  for (const [series, alike] of groupBy(requests, (request) => request.series)) {
    if (!hasTable(series)) continue;
    for (const some of chunks(alike, ROWS_PER_STATEMENT / 2)) {
      const conflict = await findConflictAmong(new TableSql(db, series), some, seesPastSnapshot);
      if (conflict) return conflict;
    }
  }
  return undefined;
}

async function findConflictAmong<One extends Request>(
  table: TableSql,
  requests: One[],
  seesPastSnapshot: boolean,
) {
  const { db } = table;
  const keys = numberKeysOf(table);
  const conditions = requests.map((request) =>
    allOf(
      table.hasNumber(required(request.text, "a request's text")),
      anyOf(
        sharesRun(table, request),
        ...keys.map(({ columns }) => sharesKey(table, columns, request)),
      ),
    ),
  );
  const lockClause = seesPastSnapshot && keys.length > 0 ? db.dialect.pastSnapshotClause : '';
  const [row] = await db.rows(
    (bind) =>
      `SELECT ${slotAmong(conditions)(bind)} AS slot FROM ${table.quotedTable} ` +
      `WHERE ${anyOf(...conditions)(bind)} LIMIT 1 ${lockClause}`,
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
  const { scope: fields } = table.series;
  if (repeatsEachPeriod(table.series)) return undefined;
  return allOf(
    table.ofItsTypes(),
    ...fields.map((field, at) => table.holds(field, [scope[at] ?? null])),
  );
}

/** Returns `undefined` if the row's value for one of the columns is not known, or is NULL. */
function sharesKey(table: TableSql, names: string[], { scope, view }: Request): Sql | undefined {
  const { metadata, column: number, scope: fields } = table.series;
  const { driver } = dataSourceOf(table.db.runner);
  const conditions = names
    .filter((name) => name !== number.metadata.databaseName)
    .map((name) => {
      const at = fields.findIndex(({ column }) => column.databaseName === name);
      const field = fields[at];
      const text = scope[at] ?? null;
      if (field) return text === null ? undefined : table.holds(field, [text]);
      const column = metadata.findColumnWithDatabaseName(name);
      const held: unknown = column?.getEntityValue(view.entity) ?? undefined;
      if (!column || held === undefined || typeof held === 'function') return undefined;
      return table.isIn(column, [driver.preparePersistentValue(held, column)]);
    });
  return conditions.includes(undefined) ? undefined : allOf(...conditions);
}
