import type { NumberedTable, StoredRow } from '../../series/table/numbered-table';
import { holdsCharacters } from '../../store/column-types';
import { allOf, type Sql } from '../../store/sql';
import { groupBy, zip } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/compat';
import type { Statement } from '../../typeorm/statement';
import type { CarriedCell } from '../model/statement-changes';

/** Columns by which an upsert finds stored rows, and the index that takes a SELECT to the same rows. */
interface ConflictKey {
  columns: string[];
  index?: string | undefined;
}

/** A stored row that an upsert is going to meet, and the condition that leads it there. */
interface Conflict {
  key: ConflictKey;
  condition: Sql;
  row: StoredRow;
}

/**
 * Returns the rows that an upsert is going to meet, and the values that are `unmet` by any. It
 * locks nothing, because a locking search on MySQL would lock the gaps too.
 */
export async function findConflicts(
  table: NumberedTable,
  statement: Statement,
  carried: CarriedCell[],
) {
  const conflicts: Conflict[] = [];
  const unmet = new Set(carried.map(({ values }) => values));
  for (const key of conflictKeysOf(table, statement)) {
    const searches = [...unmet].flatMap((values) => {
      const parts = key.columns.map((name) => holdsSame(table, statement, name, values));
      return parts.includes(undefined) ? [] : { values, condition: allOf(...parts) };
    });
    const found = await table.find(searches.map(({ condition }) => condition));
    for (const [{ values, condition }, rows] of zip(searches, found)) {
      if (rows.length > 0) unmet.delete(values);
      for (const row of rows) conflicts.push({ key, condition, row });
    }
  }
  return { conflicts, unmet };
}

/** InnoDB locks an index entry before its row. Locking by the primary key would turn that order round. */
export async function lockConflicts(table: NumberedTable, conflicts: Conflict[]): Promise<void> {
  for (const [{ index }, some] of groupBy(conflicts, ({ key }) => key)) {
    const conditions = some.map(({ condition, row }) => allOf(condition, table.hasKey(row.key)));
    await table.lockInOrder(conditions, index);
  }
}

/** MySQL tries all unique keys, and the primary one first. */
function conflictKeysOf({ shape, db }: NumberedTable, statement: Statement): ConflictKey[] {
  const { conflictTarget } = statement;
  const uniqueKeys =
    shape?.indexes.filter(({ isUnique, isPartial }) => isUnique && !isPartial) ?? [];
  if (db.dialect.flavor === 'mysql') {
    return uniqueKeys
      .toSorted((a, b) => Number(b.name === 'PRIMARY') - Number(a.name === 'PRIMARY'))
      .map(({ name, columns, isHidden }) => ({ columns, index: isHidden ? undefined : name }));
  }
  if (!Array.isArray(conflictTarget))
    return uniqueKeys.filter(({ name }) => name === conflictTarget);
  return conflictTarget.length > 0 ? [{ columns: conflictTarget }] : [];
}

/**
 * Returns `undefined` if the value is NULL, or cannot simply be compared. Only TypeORM may run
 * another column's transformer.
 */
function holdsSame(
  table: NumberedTable,
  statement: Statement,
  name: string,
  values: object,
): Sql | undefined {
  const { driver } = dataSourceOf(statement.runner);
  const column = statement.metadata.findColumnWithDatabaseName(name);
  if (!column || column.transformer || !statement.lists(column)) return undefined;
  if (driver.spatialTypes.includes(column.type)) return undefined;
  const value: unknown = column.getEntityValue(values);
  if (value === undefined || value === null || typeof value === 'function') return undefined;
  if (typeof value === 'string' && !holdsCharacters(table.described(column), value))
    return undefined;
  return table.isIn(column, [driver.preparePersistentValue(value, column)]);
}
