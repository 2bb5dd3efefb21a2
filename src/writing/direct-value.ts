import { scopeUnknownInUpdate, valueNotKnown } from '../errors/refused-writes';
import { HistoryReader } from '../issuing/history/reader';
import { StoredNumbers } from '../issuing/stored/stored-numbers';
import type { ScopeRules } from '../series/binding/scope-rules';
import { fieldsOf } from '../series/fields';
import { NumberReader } from '../series/read-number';
import type { TableSeries } from '../series/series';
import { NumberedTable, type StoredRow } from '../series/table/numbered-table';
import { TableSql } from '../series/table/table-sql';
import type { Session } from '../session/session';
import type { Task } from '../session/task';
import { zip } from '../support/collections';
import type { Statement } from '../typeorm/statement';
import { restartToLoadRules } from './model/load-rules';
import { isSettled } from './plan/scope';

// The caller's own `update()` may set a number. Its value column must change in the same statement,
// or the two would disagree. What a text means depends on the scope's rule and history, so the rows
// are read first.

/**
 * For an UPDATE that takes the number away, or sets it by SQL that the library cannot read. Only
 * with such SQL may the caller give the value too.
 */
export function clearValue(
  { db }: Session,
  statement: Statement,
  series: TableSeries,
  isSql: boolean,
): void {
  const { valueColumn, declaration } = series;
  const [values = {}] = statement.values;
  if (!valueColumn || (isSql && valueColumn.metadata.getEntityValue(values) !== undefined)) return;
  if (isSql && !valueColumn.isNullable) throw valueNotKnown(series.subject);
  valueColumn.requireStorable(undefined, undefined);
  // Under `supplied: 'reject'`, a row that has got its number meanwhile keeps it.
  const keepsNumbers = declaration.supplied === 'reject' && !isSql;
  const isUnnumbered = () => new TableSql(db, series).lacksNumber()((one) => statement.bind(one));
  statement.setBySql(
    valueColumn.metadata,
    keepsNumbers
      ? `CASE WHEN ${isUnnumbered()} THEN NULL ELSE ${valueColumn.quotedName} END`
      : 'NULL',
  );
}

/** For an UPDATE that sets the number to this text. */
export async function setValue(
  task: Task,
  rules: ScopeRules,
  statement: Statement,
  { series, text }: { series: TableSeries; text: string },
): Promise<void> {
  const { valueColumn, subject } = series;
  if (!valueColumn) return;
  if (statement.hasTableExpressions) throw valueNotKnown(subject);
  const rows = await readRowsAfter(task, statement, series, text);
  restartToLoadRules(
    rules,
    rows.map(({ scope }) => ({ series, scope })),
  );
  const { year } = task.clock.momentFor(series);
  const reader = new StoredNumbers(task.db, series, year, {
    rules,
    histories: new HistoryReader(task),
  });
  const numbers = await reader.parseRows(rows);
  // Another transaction may yet commit a row that the UPDATE will find. Without `perScope`, its rule is still known.
  const unseen =
    rows.length === 0 && !series.declaration.perScope
      ? [new NumberReader(series, year).read(text, {})]
      : [];
  const [value, ...others] = new Set(
    [...numbers, ...unseen].map((number) => number.value?.toString()),
  );
  if (others.length > 0) throw valueNotKnown(subject);
  if (rows.length > 0) valueColumn.requireStorable(value, text);
  statement.setBySql(valueColumn.metadata, value === undefined ? 'NULL' : statement.bind(value));
}

/** Locks the rows that the UPDATE changes, and returns them with the number and the scope that it gives them. */
async function readRowsAfter(
  task: Task,
  statement: Statement,
  series: TableSeries,
  text: string,
): Promise<StoredRow[]> {
  const table = new NumberedTable(task.db, series);
  const [values = {}] = statement.values;
  await task.begin();
  await task.prepareToRead();
  const keys = await statement.readRowsBefore(
    task.db.runner,
    table.keyList().join(', '),
    task.db.dialect.rowLock,
  );
  const rows = await table.findByKeys(
    keys.map((raw) => table.keyIn(raw)),
    { lock: true },
  );
  const changed = series.scope.map((field) => field.readSet(values));
  if (!isSettled(changed)) throw scopeUnknownInUpdate(series.subject);
  const fields = fieldsOf(series, series.fieldPaths, values);
  return rows
    .filter((row) => row !== undefined)
    .map((row) => ({
      ...row,
      text,
      scope: zip(changed, row.scope).map(([to, from]) => (to === undefined ? from : to)),
      fields: { ...row.fields, ...fields },
    }));
}
