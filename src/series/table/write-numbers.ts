import { numberNotKept } from '../../errors/refused-writes';
import { anyOf, type Bind } from '../../store/sql';
import { groupBy, isNonEmpty, zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import type { Series } from '../series';
import type { NumberedTable } from './numbered-table';
import { ROWS_PER_STATEMENT } from './table-sql';

/** What a row holds in the columns that the library fills. */
export interface Contents {
  text: string | undefined;
  /** Always `undefined` in a series without a value column. */
  bareValue: string | undefined;
}

export const NO_NUMBER: Contents = { text: undefined, bareValue: undefined };

export interface NumberChange {
  key: unknown[];
  from: Contents;
  to: Contents;
  /** The raw value for the date column, where the library stamps it. */
  date?: unknown;
}

/** Sets numbers and nothing else: no version, and no update time. It throws unless they are stored. */
export async function writeNumbers(table: NumberedTable, changes: NumberChange[]): Promise<void> {
  const { db, valueColumn } = table;
  for (const { to } of changes) valueColumn?.requireStorable(to.bareValue, to.text);
  for (const batch of withoutClashes(changes)) {
    const rowsFound = await db.dialect.update(db, (bind) => updateOf(table, batch, bind));
    await confirmNumbers(table, batch, rowsFound);
  }
}

/**
 * Throws unless an UPDATE has stored these numbers. A trigger or a policy can turn it into nothing
 * without an error.
 */
export async function confirmNumbers(
  table: NumberedTable,
  changes: Pick<NumberChange, 'key' | 'to'>[],
  rowsFound: number | undefined,
): Promise<void> {
  const { db, shape, series } = table;
  // Where nothing can alter a row, it is enough that the UPDATE found it.
  if (shape?.triggers === 'none' && !shape.isView && rowsFound === changes.length) return;
  const keys = changes.map((change) => keyAfter(table, change));
  const rows = await table.findByKeys(keys, { lock: db.dialect.pastSnapshotClause !== '' });
  for (const [{ to }, row] of zip(changes, rows))
    if (!row || !isSameContents(table, row, to)) throw numberNotKept(series.subject, to.text);
}

export function isSameContents(
  { valueColumn }: Pick<Series, 'valueColumn'>,
  a: Contents,
  b: Contents,
): boolean {
  return isSameText(a.text, b.text) && (!valueColumn || a.bareValue === b.bareValue);
}

/** A `char` column pads with spaces, and may drop them again. */
export function isSameText(stored: string | undefined, text: string | undefined): boolean {
  return stored === text || stored?.trimEnd() === text?.trimEnd();
}

/** A unique index checks row by row, so no statement may give a row what another of its rows holds. */
function* withoutClashes(changes: NumberChange[]): Generator<NumberChange[]> {
  let batch: NumberChange[] = [];
  const textsInBatch = new Set<string>();
  for (const change of changes) {
    const clashes = contentsOf(change.to).some((one) => textsInBatch.has(one));
    if (batch.length === ROWS_PER_STATEMENT || clashes) {
      yield batch;
      batch = [];
      textsInBatch.clear();
    }
    batch.push(change);
    for (const one of contentsOf(change.from)) textsInBatch.add(one);
  }
  if (batch.length > 0) yield batch;
}

const contentsOf = ({ text, bareValue }: Contents) =>
  [text, bareValue].filter((one) => one !== undefined);

function keyAfter(
  { keyColumns, series }: NumberedTable,
  { key, to }: Pick<NumberChange, 'key' | 'to'>,
): unknown[] {
  return key.map((part, at) => (keyColumns[at] === series.column.metadata ? to.text : part));
}

function updateOf(table: NumberedTable, changes: NumberChange[], bind: Bind): string {
  const { column, dateColumn } = table.series;
  const { quote } = table.db.dialect;
  const quoted = ({ databaseName }: Column) => quote(databaseName);
  const assign = (
    target: Column,
    some: NumberChange[],
    valueOf: (change: NumberChange) => unknown,
  ) => {
    if (changes.length === 1 && isNonEmpty(some))
      return `${quoted(target)} = ${bind(valueOf(some[0]))}`;
    const cases = some.map(
      (one) => `WHEN ${table.hasKey(one.key)(bind)} THEN ${bind(valueOf(one))}`,
    );
    return `${quoted(target)} = CASE ${cases.join(' ')} ELSE ${table.name(target)} END`;
  };
  const dated = groupBy(changes, ({ date }) => date !== undefined).get(true);
  const stamped = dated && dateColumn?.metadata;
  const renumbered = changes.filter(({ from, to }) => from.text !== to.text);
  const { valueColumn } = table;
  const assignments = [
    // MariaDB stamps these itself, unless the statement sets them.
    ...[...(table.shape?.columns ?? [])]
      .filter(([name, { followsUpdates }]) => followsUpdates && name !== stamped?.databaseName)
      .map(([name]) => `${quote(name)} = ${quote(name)}`),
    ...(stamped ? [assign(stamped, dated, ({ date }) => date)] : []),
    ...(valueColumn
      ? [assign(valueColumn.metadata, changes, ({ to }) => to.bareValue ?? null)]
      : []),
    // Last, because MariaDB assigns from left to right, and the number may be part of the key.
    ...(renumbered.length > 0
      ? [assign(column.metadata, renumbered, ({ to }) => to.text ?? null)]
      : []),
  ];
  const where = anyOf(...changes.map(({ key }) => table.hasKey(key)))(bind);
  return `UPDATE ${table.tableByKey} SET ${assignments.join(', ')} WHERE ${where}`;
}
