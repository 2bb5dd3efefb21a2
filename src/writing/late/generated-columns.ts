import type { StoredRow } from '../../series/table/numbered-table';
import { ROWS_PER_STATEMENT, TableSql, slotAmong } from '../../series/table/table-sql';
import { anyOf, type RawRow, type Sql } from '../../store/sql';
import { chunks, groupBy } from '../../support/collections';
import { required } from '../../support/required';
import { dataSourceOf, type Column } from '../../typeorm/compat';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';

/** The database may compute other columns from the number. After a late number, the entities must show those anew. */
export async function rereadGeneratedColumns(
  changes: ChangeSet,
  all: { cell: Cell; row: Pick<StoredRow, 'key'> }[],
): Promise<void> {
  for (const [series, ofSeries] of groupBy(all, ({ cell }) => cell.series)) {
    const table = new TableSql(changes.task.db, series);
    const columns = generatedColumnsOf(table);
    if (columns.length === 0) continue;
    for (const some of chunks(ofSeries, ROWS_PER_STATEMENT)) {
      const conditions = some.map(({ row }) => table.hasKey(row.key));
      for (const { numbering_slot, ...values } of await select(table, columns, conditions)) {
        const { cell } = required(some[Number(numbering_slot)], 'a selected row');
        setGenerated(changes, cell, columns, values);
      }
    }
  }
}

/** During a migration, the entity may declare a column that the table has yet to get. */
export function generatedColumnsOf({ series, shape, db }: TableSql): Column[] {
  const { spatialTypes } = dataSourceOf(db.runner).driver;
  return series.metadata.columns.filter(
    ({ asExpression, isSelect, type, databaseName }) =>
      asExpression !== undefined &&
      isSelect &&
      !spatialTypes.includes(type) &&
      shape?.columns.has(databaseName),
  );
}

function select(table: TableSql, columns: Column[], conditions: Sql[]): Promise<RawRow[]> {
  const names = columns.map((column) => table.name(column)).join(', ');
  return table.db.rows(
    (bind) =>
      `SELECT ${slotAmong(conditions)(bind)} AS numbering_slot, ${names} ` +
      `FROM ${table.quotedTable} WHERE ${anyOf(...conditions)(bind)}`,
  );
}

/** An entity gets only the columns that it shows already. */
function setGenerated(changes: ChangeSet, cell: Cell, columns: Column[], values: RawRow): void {
  const { driver } = dataSourceOf(changes.task.db.runner);
  changes.generatedValues.set(cell, values);
  for (const column of columns.filter((one) => one.getEntityValue(cell.entity) !== undefined))
    changes.edits.set(
      cell.entity,
      column,
      driver.prepareHydratedValue(values[column.databaseName], column),
    );
}
