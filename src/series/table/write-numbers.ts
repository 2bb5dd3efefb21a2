import { numberNotKept } from '../../errors/refused-writes';
import { anyOf, type Bind } from '../../store/sql';
import { groupBy } from '../../support/collections';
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

/**
 * Sets numbers and nothing else: no version, and no update time. Then it confirms that they are
 * stored, since a trigger or a policy can turn an UPDATE into nothing without an error.
 */
export async function writeNumbers(table: NumberedTable, changes: NumberChange[]): Promise<void> {
  const { db, shape, series } = table;
  const canAsk = shape?.triggers === 'none' && !shape.isView;
  for (const some of withoutClashes(changes)) {
    // Where nothing can alter the row, it is enough that the UPDATE found it.
    const found = await db.dialect.update(db, (bind) => updateOf(table, some, bind));
    const stored =
      canAsk && found === some.length
        ? undefined
        : await table.findByKeys(
            some.map((one) => keyAfter(table, one)),
            { lock: db.dialect.latestRows !== '' },
          );
    const lost = some.find(
      ({ to }, at) => stored && (!stored[at] || !isSameText(stored[at].text, to)),
    );
    if (lost) throw numberNotKept(series.subject, lost.to);
  }
}

/** A `char` column pads with spaces, and may drop them again. */
export function isSameText(stored: string | undefined, text: string | undefined): boolean {
  return stored === text || stored?.trimEnd() === text?.trimEnd();
}

/** A unique index checks row by row, so no statement may give a row what another of its rows holds. */
function* withoutClashes(changes: NumberChange[]): Generator<NumberChange[]> {
  let [batch, held]: [NumberChange[], Set<string | undefined>] = [[], new Set()];
  for (const change of changes) {
    if (batch.length === ROWS_PER_STATEMENT || (change.to !== undefined && held.has(change.to))) {
      yield batch;
      [batch, held] = [[], new Set()];
    }
    batch.push(change);
    held.add(change.from);
  }
  if (batch.length > 0) yield batch;
}

function keyAfter({ keyColumns, series }: NumberedTable, { key, to }: NumberChange): unknown[] {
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
    if (changes.length === 1)
      return `${quoted(target)} = ${bind(valueOf(some[0] as NumberChange))}`;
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
