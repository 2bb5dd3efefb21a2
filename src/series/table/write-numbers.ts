import { numberNotKept } from '../../errors/refused-writes';
import { anyOf, type Bind } from '../../store/sql';
import { groupBy, isNonEmpty, zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import type { NumberedTable } from './numbered-table';
import { ROWS_PER_STATEMENT } from './table-sql';

export interface NumberChange {
  key: unknown[];
  /** What the row holds now. */
  from: string | undefined;
  to: string | undefined;
  /** The raw value for the date column, where the library stamps it. */
  date?: unknown;
}

/** Sets numbers and nothing else: no version, and no update time. It throws unless they are stored. */
export async function writeNumbers(table: NumberedTable, changes: NumberChange[]): Promise<void> {
  const { db } = table;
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
    if (!row || !isSameText(row.text, to)) throw numberNotKept(series.subject, to);
}

/** A `char` column pads with spaces, and may drop them again. */
export function isSameText(stored: string | undefined, text: string | undefined): boolean {
  return stored === text || stored?.trimEnd() === text?.trimEnd();
}

/** A unique index checks row by row, so no statement may give a row what another of its rows holds. */
function* withoutClashes(changes: NumberChange[]): Generator<NumberChange[]> {
  let batch: NumberChange[] = [];
  const textsInBatch = new Set<string | undefined>();
  for (const change of changes) {
    const clashes = change.to !== undefined && textsInBatch.has(change.to);
    if (batch.length === ROWS_PER_STATEMENT || clashes) {
      yield batch;
      batch = [];
      textsInBatch.clear();
    }
    batch.push(change);
    textsInBatch.add(change.from);
  }
  if (batch.length > 0) yield batch;
}

function keyAfter(
  { keyColumns, series }: NumberedTable,
  { key, to }: Pick<NumberChange, 'key' | 'to'>,
): unknown[] {
  return key.map((part, at) => (keyColumns[at] === series.column.metadata ? to : part));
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
  const assignments = [
    // MariaDB stamps these itself, unless the statement sets them.
    ...[...(table.shape?.columns ?? [])]
      .filter(([name, { followsUpdates }]) => followsUpdates && name !== stamped?.databaseName)
      .map(([name]) => `${quote(name)} = ${quote(name)}`),
    ...(stamped ? [assign(stamped, dated, ({ date }) => date)] : []),
    // Last, because MariaDB assigns from left to right, and the number may be part of the key.
    assign(column.metadata, changes, ({ to }) => to ?? null),
  ];
  const where = anyOf(...changes.map(({ key }) => table.hasKey(key)))(bind);
  return `UPDATE ${table.tableByKey} SET ${assignments.join(', ')} WHERE ${where}`;
}
