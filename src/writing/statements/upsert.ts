import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { holdsCharacters } from '../../store/column-types';
import { allOf, type Sql } from '../../store/sql';
import { groupBy, zip } from '../../support/collections';
import { dataSourceOf } from '../../typeorm/compat';
import type { Statement } from '../../typeorm/statement';
import type { ChangeSet } from '../model/change-set';
import type { Sent } from '../write-statement';

/** Columns by which an upsert finds stored rows, and the index that a SELECT can take to the same rows. */
interface ConflictKey {
  columns: string[];
  index?: string | undefined;
}

/** A stored row that an upsert is going to meet, and the condition that leads it there. */
interface Conflict {
  key: ConflictKey;
  condition: Sql;
  stored: StoredRow;
}

/**
 * Whoever issues a draft locks its row, and then the counter. So an upsert first locks the drafts
 * that it is going to meet, or each could wait for the other. It leaves numbered rows until later,
 * since a transaction that holds the counter may go on to update those.
 *
 * Where it expects to insert no numbered row, its rows wait for their numbers. It then takes no counter,
 * whose holder may be on its way to the same drafts. It still locks the drafts first, as other upserts do.
 */
export async function prepareForDrafts(
  { task }: ChangeSet,
  statement: Statement,
  sent: Sent[],
): Promise<void> {
  if (task.db.dialect.rowLock === '') return;
  for (const [series, some] of groupBy(sent, ([cell]) => cell.series)) {
    const counted = some.filter(([{ stage }]) => stage.is === 'issued');
    if (!series.declaration.skip || counted.length === 0) continue;
    const table = new NumberedTable(task.db, series);
    const { conflicts, unmet } = await findConflicts(table, statement, some);
    const drafts = conflicts.filter(({ stored }) => stored.text === undefined);
    if (drafts.length === 0) continue;
    await task.begin();
    await lock(table, drafts);
    const needsNoNumber = counted.every(([cell, values]) => cell.fresh && !unmet.has(values));
    // A waiting row that meets a conflict is cleared, which would wipe a number that the caller asked for.
    const canWait = !statement.hasReturning && acceptsPlaceholders(table);
    if (needsNoNumber && canWait) for (const [cell] of counted) cell.wait({});
  }
}

/** It locks nothing, because a locking search on MySQL would lock the gaps too. */
async function findConflicts(table: NumberedTable, statement: Statement, sent: Sent[]) {
  const conflicts: Conflict[] = [];
  const unmet = new Set(sent.map(([, values]) => values));
  for (const key of conflictKeysOf(table, statement)) {
    const searches = [...unmet].flatMap((values) => {
      const parts = key.columns.map((name) => holdsSame(table, statement, name, values));
      return parts.includes(undefined) ? [] : { values, condition: allOf(...parts) };
    });
    const found = await table.find(searches.map(({ condition }) => condition));
    for (const [{ values, condition }, rows] of zip(searches, found)) {
      if (rows.length > 0) unmet.delete(values);
      for (const stored of rows) conflicts.push({ key, condition, stored });
    }
  }
  return { conflicts, unmet };
}

/** InnoDB locks an index entry before its row. Locking by the primary key would turn that order round. */
async function lock(table: NumberedTable, conflicts: Conflict[]): Promise<void> {
  for (const [{ index }, some] of groupBy(conflicts, ({ key }) => key)) {
    await table.lockInOrder(
      some.map(({ condition, stored }) => allOf(condition, table.hasKey(stored.key))),
      index,
    );
  }
}

/** A constraint, a trigger or a generated column sees a row's values even if the row meets a conflict. */
function acceptsPlaceholders({ acceptsLateNumbers, shape, series }: NumberedTable): boolean {
  if (!shape || !acceptsLateNumbers) return false;
  const key = series.countedKey?.databaseName;
  return [...shape.columns].every(([name, { isComputed }]) => !isComputed || name === key);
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

/** `undefined` if the value is NULL, or is not simply compared. Only TypeORM may run another column's transformer. */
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
