import { NumberedTable } from '../series/numbered-table';
import { holdsCharacters } from '../store/column-types';
import { allOf, anyOf, type Sql } from '../store/sql';
import { groupBy } from '../support/collections';
import { dataSourceOf } from '../typeorm/compat';
import type { Statement } from '../typeorm/statement';
import type { Sent } from './send';
import type { Write } from './write';

/**
 * Whoever issues a draft locks its row, and then the counter. So an upsert locks the drafts that it is
 * going to meet before it takes the counter, or each could wait for the other. It leaves numbered rows
 * alone, since a transaction that holds the counter may go on to update those.
 *
 * Where it expects to insert nothing, its rows wait for their numbers instead. It then takes no counter,
 * whose holder may be on its way to the same drafts.
 */
export async function prepareForDrafts(
  { step }: Write,
  statement: Statement,
  sent: Sent[],
): Promise<void> {
  if (step.db.dialect.rowLock === '') return;
  const counted = sent.filter(
    ([{ stage, series }]) => stage.is === 'issued' && series.declaration.skip,
  );
  for (const [series, some] of groupBy(counted, ([row]) => row.series)) {
    const table = new NumberedTable(step.db, series);
    const uniqueKeys = conflictKeysOf(table, statement);
    const conditions = some.flatMap(
      ([, values]) => conflictWith(table, statement, uniqueKeys, values) ?? [],
    );
    // A search that locks would lock the gaps too, on MySQL. So the rows are found first.
    const met = await table.find(conditions);
    const drafts = met.flat().filter(({ text }) => text === undefined);
    if (drafts.length === 0) continue;
    const insertsNothing = met.filter((rows) => rows.length > 0).length === some.length;
    // A waiting row that meets a conflict is cleared, which would wipe a number that the caller asked for.
    const canWait = !statement.hasReturning && acceptsPlaceholders(table);
    if (insertsNothing && canWait && some.every(([row]) => row.fresh)) {
      for (const [row] of some) row.wait({});
      continue;
    }
    await step.begin();
    await table.findByKeys(
      drafts.map(({ key }) => key),
      { lock: true },
    );
  }
}

/** A constraint, a trigger or a generated column sees a row's values even if the row meets a conflict. */
function acceptsPlaceholders({ acceptsLateNumbers, shape, series }: NumberedTable): boolean {
  if (!shape || !acceptsLateNumbers) return false;
  const key = series.countedKey?.databaseName;
  return [...shape.columns].every(([name, { isComputed }]) => !isComputed || name === key);
}

/** The column lists by which the statement would find a row and lock it. MySQL goes by all unique keys. */
function conflictKeysOf({ shape, db }: NumberedTable, { conflictTarget }: Statement): string[][] {
  const uniqueKeys =
    shape?.indexes.filter(({ isUnique, isPartial }) => isUnique && !isPartial) ?? [];
  if (db.dialect.flavor === 'mysql') return uniqueKeys.map(({ columns }) => columns);
  if (Array.isArray(conflictTarget)) return conflictTarget.length > 0 ? [conflictTarget] : [];
  return uniqueKeys.filter(({ name }) => name === conflictTarget).map(({ columns }) => columns);
}

function conflictWith(
  table: NumberedTable,
  statement: Statement,
  uniqueKeys: string[][],
  values: object,
): Sql | undefined {
  const matches = uniqueKeys
    .map((names) => names.map((name) => holdsSame(table, statement, name, values)))
    .filter((parts) => !parts.includes(undefined))
    .map((parts) => allOf(...parts));
  return matches.length > 0 ? anyOf(...matches) : undefined;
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
