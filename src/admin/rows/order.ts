import type { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import type { TableSeries } from '../../series/series';
import type { NumberedTable } from '../../series/table/numbered-table';
import type { Sql } from '../../store/sql';
import type { Column } from '../../typeorm/compat';

export function readOrder(
  options: OptionReader,
  { subject, metadata }: TableSeries,
): Column[] | undefined {
  return options.names('orderBy')?.flatMap((name) => {
    const columns = metadata
      .findColumnsWithPropertyPath(name)
      .filter((column) => !column.isVirtualProperty);
    if (columns.length > 0) return columns;
    const found = `orderBy names ${show(name)}, which is not a column`;
    throw invalidArgument(subject, found, `Use a property of ${metadata.name}`);
  });
}

/** Ascending, with NULL last and the primary key breaking ties. */
export async function readKeysInOrder(
  table: NumberedTable,
  where: Sql,
  order: Column[],
  ending: string,
): Promise<unknown[][]> {
  // Engines disagree on where NULL sorts.
  const terms = [...order, ...table.keyColumns].map((column) => {
    const name = table.name(column);
    return column.isNullable ? `${name} IS NULL, ${name}` : name;
  });
  const rows = await table.db.rows(
    (bind) =>
      `SELECT ${table.keyList().join(', ')} FROM ${table.quotedTable} WHERE ${where(bind)} ` +
      `ORDER BY ${terms.join(', ')} ${ending}`,
  );
  return rows.map((row) => table.keyIn(row));
}
