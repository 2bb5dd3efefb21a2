import type { Queries } from '../dialect';

// MySQL has no RETURNING. The answer to a write carries one integer, its insert id, and
// `LAST_INSERT_ID(value)` sets that. So a counter's move can report its value without a second
// statement. But the same call changes what the application reads from `LAST_INSERT_ID()`. So the
// move only borrows it: it keeps the old value in a variable, and its task gives that back.

const KEPT = '@numbering_insert_id';
/** Lifts a value above every real insert id, and leaves it an exact number in JavaScript. */
const OFFSET = 2n ** 52n;
const LARGEST = 2n ** 50n;

/** SQL that has the statement's answer report the value, if the condition holds. */
export function borrowing(value: string, condition: string): string {
  const report = `LAST_INSERT_ID(${value} + ${OFFSET} + 0 * LENGTH(${KEPT} := LAST_INSERT_ID()))`;
  return `IF(${condition} AND ${value} BETWEEN -${LARGEST} AND ${LARGEST}, ${report}, 0)`;
}

/** The value that `borrowing` has reported, if it has. */
export function borrowedValueIn(answer: unknown): bigint | undefined {
  const value = BigInt((answer as { insertId: number | string }).insertId) - OFFSET;
  return value >= -LARGEST ? value : undefined;
}

/** SQL with the same value as `expression`, which gives `LAST_INSERT_ID()` back on the way. */
export function givingBack(expression: string): string {
  return `IF(LAST_INSERT_ID(${KEPT}), ${expression}, ${expression})`;
}

/** Gives it back with a statement of its own, where no other statement can. */
export async function giveBackInsertId(db: Queries): Promise<void> {
  await db.query(`DO LAST_INSERT_ID(${KEPT})`, []);
  db.owesInsertId = false;
}
