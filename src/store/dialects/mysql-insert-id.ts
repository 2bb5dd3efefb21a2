import type { QueryResult } from 'typeorm';
import type { Queries } from '../dialect';

// MySQL has no RETURNING. The answer to a write carries one integer, its insert id, and
// `LAST_INSERT_ID(value)` sets that. So a counter's move can report its value without a second
// statement. But the same call changes what the application reads from `LAST_INSERT_ID()`. So the
// move only borrows it: it keeps the old id in a variable, and a later statement of its task gives
// that back.

const KEPT = '@numbering_insert_id';
const REPORTED = '@numbering_reported';
/** Lifts a value above the real ids, and leaves it an exact number in JavaScript. */
const OFFSET = 2n ** 52n;
const LARGEST = 2n ** 50n;

/** SQL that restores the id if it is still borrowed, and so can run at any time. It is never NULL. */
export const GIVE_BACK = `IF(LAST_INSERT_ID() = ${REPORTED}, LAST_INSERT_ID(${KEPT}), 0)`;

/** SQL that has the statement's answer report the value, if the condition holds. */
export function borrowing(value: string, condition: string): string {
  const keep = `0 * LENGTH(${KEPT} := LAST_INSERT_ID())`;
  const report = `LAST_INSERT_ID(${REPORTED} := ${value} + ${OFFSET} + ${keep})`;
  return `IF(${condition} AND ${value} BETWEEN -${LARGEST} AND ${LARGEST}, ${report}, 0)`;
}

/** The value that `borrowing` has reported. A trigger on the counter table keeps it from the answer. */
export function borrowedValueIn({ raw }: QueryResult): bigint | undefined {
  const value = BigInt((raw as { insertId: number | string }).insertId) - OFFSET;
  return value >= -LARGEST && value <= LARGEST ? value : undefined;
}

/** Gives the id back with a statement of its own, where no other statement can. */
export async function giveBackInsertId(db: Queries): Promise<void> {
  await db.query(`DO ${GIVE_BACK}`, []);
  db.owesInsertId = false;
}

/** Has an UPDATE that ends with its WHERE give the id back. */
export function givingBackInWhere(update: string): string {
  return `${update} AND LENGTH(${GIVE_BACK}) > 0`;
}

/**
 * Has a plain INSERT give the id back in its first row's value for a column, which then arrives as
 * text. Returns `undefined` if that value is not a bound one.
 */
export function givingBackInValue(insert: string, quotedColumn: string): string | undefined {
  const [, start = '', row = '', rest] = /^(.*?`\) VALUES \()([^)]*)(.*)$/s.exec(insert) ?? [];
  const values = row.split(', ');
  const columns: string[] = start.match(/`[^`]*`/g)?.slice(-values.length) ?? [];
  const at = columns.indexOf(quotedColumn);
  if (values[at] !== '?') return undefined;
  values[at] = `ELT(1 + 0 * LENGTH(${GIVE_BACK}), ?)`;
  return `${start}${values.join(', ')}${rest}`;
}

/**
 * Sends a write that gives the id back, before any trigger runs. That changes the insert id of its
 * answer too, so it must be a write that would answer 0.
 */
export async function sendGivingBack(
  db: Queries,
  sql: string,
  parameters: unknown[],
): Promise<QueryResult> {
  const result = await db.query(sql, parameters);
  (result.raw as { insertId: number }).insertId = 0;
  if (result.affected) db.owesInsertId = false;
  return result;
}
