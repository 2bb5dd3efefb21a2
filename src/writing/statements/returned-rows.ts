import type { QueryResult } from 'typeorm';
import { ROWS_PER_STATEMENT, TableSql, slotAmong } from '../../series/table/table-sql';
import { anyOf, type Sql } from '../../store/sql';
import { chunks, groupBy, zip } from '../../support/collections';
import { dataSourceOf, type Column } from '../../typeorm/compat';
import type { Statement } from '../../typeorm/statement';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import type { Sent } from '../write-statement';

// A statement returns its rows as it wrote them, but a number may change after that.

type Returned = Record<string, unknown>;

/** The database may have computed other columns from these rows' new numbers. */
export async function rereadGenerated(
  changes: ChangeSet,
  all: [Cell, { key: unknown[] }][],
): Promise<void> {
  const { db } = changes.task;
  const { driver } = dataSourceOf(db.runner);
  for (const [series, some] of groupBy(all, ([cell]) => cell.series)) {
    const table = new TableSql(db, series);
    const columns = generatedColumnsOf(table);
    if (columns.length === 0) continue;
    for (const chunk of chunks(some, ROWS_PER_STATEMENT)) {
      const conditions = chunk.map(([, { key }]) => table.hasKey(key));
      for (const { numbering_slot, ...stored } of await select(table, columns, conditions)) {
        const [cell] = chunk[Number(numbering_slot)] as [Cell, unknown];
        changes.reread.set(cell, stored);
        for (const column of columns.filter((one) => one.getEntityValue(cell.entity) !== undefined))
          changes.edits.set(
            cell.entity,
            column,
            driver.prepareHydratedValue(stored[column.databaseName], column),
          );
      }
    }
  }
}

/** During a migration, the entity may declare a column that the table has yet to get. */
function generatedColumnsOf({ series, shape, db }: TableSql): Column[] {
  const { spatialTypes } = dataSourceOf(db.runner).driver;
  return series.metadata.columns.filter(
    ({ asExpression, isSelect, type, databaseName }) =>
      asExpression !== undefined &&
      isSelect &&
      !spatialTypes.includes(type) &&
      shape?.columns.has(databaseName),
  );
}

function select(table: TableSql, columns: Column[], conditions: Sql[]): Promise<Returned[]> {
  const names = columns.map((column) => table.name(column)).join(', ');
  return table.db.rows<Returned>(
    (bind) =>
      `SELECT ${slotAmong(conditions)(bind)} AS numbering_slot, ${names} ` +
      `FROM ${table.quotedTable} WHERE ${anyOf(...conditions)(bind)}`,
  );
}

/** Makes the returned rows say what the table holds now, before TypeORM copies them onto the entities. */
export function correctReturned(
  changes: ChangeSet,
  statement: Statement,
  sent: Sent[],
  result: QueryResult,
): void {
  const records = (result.records ?? []) as Returned[];
  if (records.length === 0) return;
  const { values } = statement;
  const isShort = records.length < values.length;
  const absent = new Set(sent.filter(([cell]) => isShort && isAbsent(cell)).map(([, one]) => one));
  const present = values.filter((one) => !absent.has(one));
  if (present.length !== records.length) return;
  const recordOf = new Map(zip(present, records));
  for (const [cell, own] of sent) {
    const record = statement.isInsert ? recordOf.get(own) : records[0];
    if (record) correct(record, cell, changes);
  }
}

const isAbsent = ({ mayBeAbsent, text }: Cell) => mayBeAbsent && text === undefined;

function correct(record: Returned, cell: Cell, { reread }: ChangeSet): void {
  const { series, column, text, placeholder, fresh } = cell;
  const name = column.databaseName;
  if (name in record && !column.isPrimary) {
    if (placeholder !== undefined && String(record[name]) === placeholder) record[name] = null;
    else if (fresh && text !== undefined && String(record[name]) !== text)
      record[name] = series.column.toRaw(text);
  }
  for (const [generated, value] of Object.entries(reread.get(cell) ?? {}))
    if (generated in record) record[generated] = value;
}

/**
 * TypeORM copies what it reads back onto the entities by position, even if rows were left out. Without
 * RETURNING, it reads them by keys that it has guessed.
 */
export function mayGetAnothersNumber(
  { column, placeholder }: Cell,
  statement: Statement,
  result: QueryResult,
): boolean {
  const { values, isUpsert, isDirect, reloaded } = statement;
  if (!isDirect || column.isPrimary || placeholder !== undefined) return false;
  const [record] = (result.records ?? []) as Returned[];
  if (record) return column.databaseName in record && result.records.length < values.length;
  return reloaded.includes(column) && (isUpsert || values.length > 1);
}
