import type { QueryResult } from 'typeorm';
import type { RawRow } from '../../store/sql';
import { addOnce, zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import type { Statement } from '../../typeorm/statement';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import type { StatementChanges } from '../model/statement-changes';

// A statement returns its rows as it wrote them, and TypeORM copies those onto the entities. But a
// row may have got its number, or another one, after that. So the returned rows are corrected
// first.

export function correctReturnedRows(changes: StatementChanges, result: QueryResult): void {
  const { statement, carried } = changes;
  const records = recordsOf(result);
  if (records.length === 0 || !mayNeedCorrection(changes, records)) return;
  const isShort = records.length < statement.values.length;
  const absent = new Set(
    carried.filter(({ cell }) => isShort && isAbsent(cell)).map(({ values }) => values),
  );
  const present = statement.values.filter((values) => !absent.has(values));
  // Records are matched by position, which works only if it is known which rows were left out.
  if (present.length !== records.length) return;
  const recordsByValues = new Map(zip(present, records));
  for (const { cell, values } of carried) {
    const record = statement.isInsert ? recordsByValues.get(values) : records[0];
    if (record) correct(record, cell, changes);
  }
}

const recordsOf = ({ records }: QueryResult) => (records ?? []) as RawRow[];

/** Most statements return only keys, and nothing that numbering changes. */
function mayNeedCorrection({ cells, generatedValues }: ChangeSet, records: RawRow[]): boolean {
  if (generatedValues.size > 0) return true;
  const columns: Column[] = [];
  for (const cell of cells) for (const column of cell.columns) addOnce(columns, column);
  return columns.some(({ databaseName }) => records.some((record) => databaseName in record));
}

const isAbsent = ({ mayBeAbsent, text }: Cell) => mayBeAbsent && text === undefined;

function correct(record: RawRow, cell: Cell, { generatedValues }: ChangeSet): void {
  const { series, column, text, placeholder, wanted } = cell;
  const name = column.databaseName;
  if (name in record && !column.isPrimary) {
    if (placeholder !== undefined && String(record[name]) === placeholder) record[name] = null;
    else if (wanted && text !== undefined && String(record[name]) !== text)
      record[name] = series.column.toRaw(text);
  }
  correctValue(record, cell);
  for (const [generated, value] of Object.entries(generatedValues.get(cell) ?? {}))
    if (generated in record) record[generated] = value;
}

function correctValue(
  record: RawRow,
  { series: { valueColumn }, bareValue, waiting, wanted }: Cell,
): void {
  const name = valueColumn?.metadata.databaseName ?? '';
  if (!valueColumn || !(name in record) || bareValue === undefined) return;
  if (wanted) record[name] = valueColumn.toRaw(bareValue);
  else if (waiting && String(record[name]) === bareValue) record[name] = null;
}

/**
 * TypeORM copies what it reads back onto the entities by position, even if rows were left out.
 * Without RETURNING, it reads them by keys that it has guessed. Either way an entity may get
 * another row's number.
 */
export function mayGetAnothersNumber(
  { column, columns, placeholder }: Cell,
  statement: Statement,
  result: QueryResult,
): boolean {
  const { values, isUpsert, isDirect, reloaded } = statement;
  if (!isDirect || column.isPrimary || placeholder !== undefined) return false;
  const records = recordsOf(result);
  const [record] = records;
  if (record)
    return (
      columns.some(({ databaseName }) => databaseName in record) && records.length < values.length
    );
  return columns.some((one) => reloaded.includes(one)) && (isUpsert || values.length > 1);
}
