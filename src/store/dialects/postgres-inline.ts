import type { Bind } from '../sql';
import type { Tables } from '../tables';

/** A move of one counter that exists, and how to print its new value. */
export interface InlineMove {
  id: string;
  step: bigint;
  floor: bigint;
  /** The counter moves only from a value in this range. */
  from: { lowest: bigint; highest: bigint };
  /** The statement first locks the history head, and moves the counter only if the head has this value. */
  head: { id: string; value: bigint } | undefined;
  /** The counter moves only if the row of the scope's latest date has at least this value. */
  latest: { id: string; value: bigint } | undefined;
  /** Absent for a column of integers. */
  text: { before: string; width: number; after: string } | undefined;
}

/** What the statement gives if the counter has moved, besides what `write` returns. */
export interface InlineResult {
  numbering_value: string;
  numbering_previous: string;
  numbering_written: boolean | null;
  numbering_place?: string;
}

export interface InlineOptions {
  returning: readonly string[];
  /** The statement fails with `NOT_WRITTEN` if the row is dropped. */
  mustWrite: boolean;
  /** Asks for the counter's `ctid`. With a `known` one, the counter moves only if it is still there. */
  ctid: { known: string | undefined } | undefined;
}

/** The SQL for the counter's new value, in the statement that writes the row. */
export const INLINE_VALUE = 'numbering_next';

/** A division by zero, since plain SQL has no other way to raise an error. */
export const NOT_WRITTEN = '22012';

/**
 * Moves a counter and writes a row with its number, in one statement. `write` gets the number's
 * expression, and must take it `FROM numbering_counted`. If the counter does not move, nothing is
 * written and no row comes back.
 */
export function countAndWrite(
  tables: Tables,
  move: InlineMove,
  write: (number: string) => string,
  { returning, mustWrite, ctid }: InlineOptions,
  bind: Bind,
): string {
  const counted = countedBy(tables, move, ctid, bind);
  const written = `${write(numberOf(move, bind))} RETURNING ${[...returning, 'true AS numbering_written'].join(', ')}`;
  const check = mustWrite
    ? ' WHERE 1 / CAST(numbering_written IS NOT NULL OR numbering_value IS NULL AS int) = 1'
    : '';
  return (
    `WITH numbering_counted AS (${counted}), numbering_row AS (${written}) ` +
    `SELECT numbering_value, numbering_previous, ${ctid ? 'numbering_place, ' : ''}numbering_row.* ` +
    `FROM numbering_counted LEFT JOIN numbering_row ON true${check}`
  );
}

/** As `countAndWrite` for an UPDATE, but it fails with `NOT_WRITTEN` unless just one row gets the number. */
export function countAndWriteOrFail(
  tables: Tables,
  move: InlineMove,
  write: (number: string) => string,
  bind: Bind,
): string {
  const counted = countedBy(tables, move, undefined, bind);
  const written = `${write(numberOf(move, bind))} RETURNING numbering_value, numbering_previous`;
  // An aggregate gives a row even if nothing was written, so the division is always done.
  return (
    `WITH numbering_counted AS (${counted}), numbering_row AS (${written}) ` +
    'SELECT max(numbering_value) AS numbering_value, max(numbering_previous) AS numbering_previous, ' +
    '1 / CAST(count(*) = 1 AS int) = 1 AS numbering_written FROM numbering_row'
  );
}

/** The UPDATE of the counter, which returns the row of `numbering_counted`. */
function countedBy(
  { counter }: Tables,
  move: InlineMove,
  ctid: InlineOptions['ctid'],
  bind: Bind,
): string {
  const { table, id, value, previous, increment } = counter;
  const { from, head, latest } = move;
  const step = bind(String(move.step));
  const valueOf = (row: string, lockClause = '') =>
    `(SELECT ${value} FROM ${table} WHERE ${id} = ${bind(row)}${lockClause})`;
  const guard =
    (head ? ` AND ${valueOf(head.id, ' FOR NO KEY UPDATE')} = ${bind(String(head.value))}` : '') +
    (latest ? ` AND ${valueOf(latest.id)} >= ${bind(String(latest.value))}` : '');
  const isInPlace = ctid?.known ? ` AND ctid = ${bind(ctid.known)}` : '';
  return (
    `UPDATE ${table} SET ${previous} = ${value}, ${increment} = ${step}, ${value} = GREATEST(${value} + ${step}, ${bind(String(move.floor))}) ` +
    `WHERE ${id} = ${bind(move.id)} AND ${value} BETWEEN ${bind(String(from.lowest))} AND ${bind(String(from.highest))}${guard}${isInPlace} ` +
    `RETURNING ${value} AS numbering_next, CAST(${value} AS text) AS numbering_value, CAST(${previous} AS text) AS numbering_previous` +
    (ctid ? ', CAST(ctid AS text) AS numbering_place' : '')
  );
}

function numberOf({ text }: InlineMove, bind: Bind): string {
  // lpad() would cut a longer value.
  return text
    ? `${bind(text.before)} || repeat('0', ${bind(text.width)} - length(numbering_value)) || numbering_value || ${bind(text.after)}`
    : INLINE_VALUE;
}
