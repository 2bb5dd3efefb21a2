import { randomUUID } from 'node:crypto';
import { askDriverIfInTransaction } from '../../typeorm/connection';
import type { Claim, CounterMove, Dialect, Queries } from '../dialect';
import type { Bind } from '../sql';
import type { Tables } from '../tables';
import { catalog } from './postgres-catalog';
import { readCollation } from './postgres-folding';
import {
  NEW_COUNTER,
  claimRows,
  claimWithToken,
  doubleQuoted,
  intoClaims,
  intoCounters,
  moveOnConflict,
  previousColumns,
  updateReturning,
  valuesOf,
} from './statements';

const EXTREMES = ['LEAST', 'GREATEST'] as const;
const MOVE_TYPES = ['text', 'text', 'text', 'text', 'bigint', 'bigint'];

export const postgres: Dialect = {
  ...catalog,
  flavor: 'postgres',
  // Moves are bound column by column, so their number does not count against the driver's limit.
  maxParameters: Infinity,
  sharesConnection: false,
  survivesFailure: false,
  isLooselyTyped: false,
  timestampPrecision: 6,
  // Unlike FOR UPDATE, this lets other transactions insert rows that refer to the locked one.
  rowLock: 'FOR NO KEY UPDATE',
  pastSnapshotClause: '',
  everyRow: '',

  quote: doubleQuoted,
  foldName: (name) => name,
  byIndex: () => '',
  placeholder: (position) => `$${position}`,
  asText: (expression) => `CAST(${expression} AS text)`,
  asExactText: (expression) => `CAST(${expression} AS text) COLLATE "C"`,

  classify({ code = '' }) {
    if (code === '42P01') return 'missing-table';
    return code === '40P01' || code === '40001' ? 'retryable' : 'other';
  },

  async readTransactionState(runner) {
    // Older drivers do not say, and the server can tell only after a write.
    const ask = () =>
      runner.query('SELECT 1 WHERE txid_current_if_assigned() IS NOT NULL') as Promise<unknown[]>;
    return ((await askDriverIfInTransaction(runner)) ?? (await ask()).length > 0) ? 'open' : 'none';
  },

  update: updateReturning,

  moveCounters: (db, moves) =>
    moves[0] && moves.length === 1 ? moveOne(db, moves[0]) : moveSeveral(db, moves),

  claim: (db, claims) =>
    claimWithToken(
      db,
      claims,
      (token, bind) =>
        `INSERT ${intoClaims(db)} ${selectClaims(claims, token, bind)} ON CONFLICT DO NOTHING`,
    ),

  async claimAndAsk(db, claim, question) {
    const [row] = await db.rows<{ answer: boolean }>(
      (bind) =>
        `INSERT ${intoClaims(db)} ${claimRows([claim], randomUUID(), bind)} ON CONFLICT DO NOTHING RETURNING ${question(bind)} AS answer`,
    );
    return row?.answer ?? 'lost';
  },

  isAmong: (quotedTable, quotedColumns, lists) => (bind) => {
    // The empty array gives the bound one its type. COALESCE leaves out a domain, whose checks
    // would apply.
    const arrays = quotedColumns.map(
      (column, at) =>
        `COALESCE(${bind(lists[at])}, ARRAY(SELECT COALESCE(${column}, NULL) FROM ${quotedTable} WHERE false))`,
    );
    return `(${quotedColumns.join(', ')}) IN (SELECT * FROM unnest(${arrays.join(', ')}))`;
  },

  readCollation,
};

const singleMoves = new WeakMap<Tables, string>();

/** Nearly every save runs this. It is spelt to be cheap to plan: no `excluded`, and one result. */
function moveOne(db: Queries, move: CounterMove) {
  let sql = singleMoves.get(db.tables);
  if (!sql) {
    sql =
      `${intoCounters(db)} VALUES ($1, $2, $3, $4, $5, $6, ${NEW_COUNTER}) ` +
      `${moveOnConflict(db, EXTREMES, { atLeast: '$5', by: '$6' })} ` +
      `RETURNING ${postgres.asText(db.tables.counter.previous)} AS previous`;
    singleMoves.set(db.tables, sql);
  }
  return db.query(sql, valuesOf(move));
}

function moveSeveral(db: Queries, moves: CounterMove[]) {
  const rows = moves.map(valuesOf);
  const columns = (bind: Bind) =>
    MOVE_TYPES.map((type, at) => {
      const values = rows.map((row) => row[at]);
      return `CAST(${columnOf(values, bind)} AS ${type})`;
    });
  return db.run(
    (bind) =>
      `${intoCounters(db)} SELECT ${columns(bind).join(', ')}, ${NEW_COUNTER} ` +
      `${moveOnConflict(db, EXTREMES)} RETURNING ${previousColumns(db)}`,
  );
}

function selectClaims(claims: Claim[], token: string, bind: Bind): string {
  const columns = [claims.map(({ id }) => id), claims.map(({ series }) => series)];
  return `SELECT ${columns.map((values) => columnOf(values, bind)).join(', ')}, ${bind(token)}`;
}

/**
 * One column of many rows, as one text: far faster to send and parse than VALUES or an array.
 * Only for ids, labels, periods and integers, which hold no line break. The ids set the row count.
 */
function columnOf(values: unknown[], bind: Bind): string {
  return values.every((value) => value === values[0])
    ? bind(values[0])
    : `unnest(string_to_array(${bind(values.join('\n'))}, chr(10)))`;
}
