import { randomUUID } from 'node:crypto';
import { MAX_INT64 } from '../../support/integers';
import { bareTableName } from '../../typeorm/compat';
import type { Claim, CounterMove, Queries } from '../dialect';
import type { Bind, Sql } from '../sql';

// SQL that more than one engine accepts.

/** `previous` of a counter that was just created: the one value that no counter can hold. */
export const NEW_COUNTER = String(-MAX_INT64 - 1n);

/** The values that a new counter's row gets from its move, in the order of `intoCounters`. */
export function valuesOf({ id, series, scope, period, atLeast, increment }: CounterMove): string[] {
  return [id, series, scope, period, String(atLeast), String(increment)];
}

/** The start of the upsert. Each row gives `valuesOf` its move, and then `NEW_COUNTER`. */
export function intoCounters({ tables }: Queries): string {
  const { table, id, series, scope, period, value, increment, previous } = tables.counter;
  return `INSERT INTO ${table} (${id}, ${series}, ${scope}, ${period}, ${value}, ${increment}, ${previous})`;
}

export function insertMoves(
  db: Queries,
  moves: CounterMove[],
  bind: Bind,
  marker: (at: number) => string = () => bind(NEW_COUNTER),
): string {
  const rows = moves.map((move, at) => `(${valuesOf(move).map(bind).join(', ')}, ${marker(at)})`);
  return `${intoCounters(db)} VALUES ${rows.join(', ')}`;
}

/** Stops at the largest value instead of overflowing; the caller sees that from `previous`. */
export function movedValue(
  [least, greatest]: readonly [string, string],
  current: string,
  increment: string,
  atLeast: string,
): string {
  return `${greatest}(${least}(${current}, ${MAX_INT64} - ${increment}) + ${increment}, ${atLeast})`;
}

export function previousColumns(db: Queries): string {
  const { id, previous } = db.tables.counter;
  return `${id} AS id, ${db.dialect.asText(previous)} AS previous`;
}

/** Moves the counter that was there already, by default as the row that was refused says. */
export function moveOnConflict(
  { dialect, tables: { counter } }: Queries,
  extremes: readonly [string, string],
  { atLeast, by } = { atLeast: `excluded.${counter.value}`, by: `excluded.${counter.increment}` },
): string {
  const { metadata, id, value, previous, increment } = counter;
  const current = `${dialect.quote(bareTableName(metadata))}.${value}`;
  return (
    `ON CONFLICT (${id}) DO UPDATE SET ${previous} = ${current}, ${increment} = ${by}, ` +
    `${value} = ${movedValue(extremes, current, by, atLeast)}`
  );
}

export function intoClaims({ tables }: Queries): string {
  const { table, id, series, batch } = tables.claim;
  return `INTO ${table} (${id}, ${series}, ${batch})`;
}

export function claimRows(claims: Claim[], token: string, bind: Bind): string {
  const rows = claims.map(({ id, series }) => `(${bind(id)}, ${bind(series)}, ${bind(token)})`);
  return `VALUES ${rows.join(', ')}`;
}

/** For an INSERT that only counts its rows. If it left some out, their token shows which. */
export async function claimWithToken(
  db: Queries,
  claims: Claim[],
  insert: (token: string, bind: Bind) => string,
): Promise<string[]> {
  const token = randomUUID();
  const { affected: won } = await db.run((bind) => insert(token, bind));
  if (won === claims.length) return [];
  if (won === 0) return lostAmong(claims, []);
  const { table, id, batch } = db.tables.claim;
  const rows = await db.rows<{ id: string }>(
    (bind) =>
      `SELECT ${id} AS id FROM ${table}${db.dialect.byIndex('PRIMARY')} ` +
      `WHERE ${id} IN (${claims.map((claim) => bind(claim.id)).join(', ')}) AND ${batch} = ${bind(token)}`,
  );
  return lostAmong(claims, rows);
}

export function lostAmong(claims: Claim[], won: { id: string }[]): string[] {
  if (won.length === claims.length) return [];
  const ids = new Set(won.map(({ id }) => id));
  return claims.map(({ id }) => id).filter((id) => !ids.has(id));
}

export function doubleQuoted(identifier: string): string {
  return `"${identifier.includes('"') ? identifier.replaceAll('"', '""') : identifier}"`;
}

/** Counts by RETURNING, since some drivers report no count of their own. */
export const updateReturning = async (db: Queries, sql: Sql): Promise<number> =>
  // The sqlite3 driver drops the rows of a statement that begins with its verb.
  (await db.rows((bind) => ` ${sql(bind)} RETURNING 1`)).length;
