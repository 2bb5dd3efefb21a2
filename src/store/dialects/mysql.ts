import { randomUUID } from 'node:crypto';
import { transactionLost } from '../../errors/write-errors';
import { dataSourceOf } from '../../typeorm/compat';
import type { CounterMove, Dialect, OnlyCounter, PreviousRow, Queries } from '../dialect';
import type { Bind } from '../sql';
import { catalog } from './mysql-catalog';
import { borrowedValueIn, borrowing } from './mysql-insert-id';
import {
  NEW_COUNTER,
  claimRows,
  claimWithToken,
  insertMoves,
  intoClaims,
  movedValue,
  previousColumns,
} from './statements';

const ER_CHECKREAD = 1020;
const ER_NO_SUCH_TABLE = 1146;
const ER_LOCK_DEADLOCK = 1213;
const SERVER_STATUS_IN_TRANS = 1;
const SERVER_STATUS_AUTOCOMMIT = 2;

const quote = (identifier: string) => `\`${identifier.replaceAll('`', '``')}\``;

/** MariaDB and MySQL. Only `RETURNING` is MariaDB's alone, and TypeORM knows where it works. */
export const mysql: Dialect = {
  ...catalog,
  flavor: 'mysql',
  maxParameters: 65_535,
  sharesConnection: false,
  survivesFailure: true,
  isLooselyTyped: false,
  timestampPrecision: 0,
  rowLock: 'FOR UPDATE',
  pastSnapshotClause: 'LOCK IN SHARE MODE',
  // Under sql_safe_updates, a DELETE needs a key or a limit.
  everyRow: ` LIMIT ${Number.MAX_SAFE_INTEGER}`,

  quote,
  foldName: (name) => name.toLowerCase(),
  byIndex: (name) => ` FORCE INDEX (${quote(name)})`,
  placeholder: () => '?',
  asText: (expression) => `CAST(${expression} AS CHAR)`,
  asExactText: (expression) => `CONVERT(${expression} USING utf8mb4) COLLATE utf8mb4_bin`,

  classify({ errno }) {
    if (errno === ER_NO_SUCH_TABLE) return 'missing-table';
    return errno === ER_LOCK_DEADLOCK || errno === ER_CHECKREAD ? 'retryable' : 'other';
  },

  // Every answer without rows carries the connection's status. MySQL has no variable for it.
  async readTransactionState(runner) {
    const { serverStatus } = (await runner.query('DO 0')) as { serverStatus: number };
    if (serverStatus & SERVER_STATUS_IN_TRANS) return 'open';
    return serverStatus & SERVER_STATUS_AUTOCOMMIT ? 'none' : 'implicit';
  },

  update: async (db, sql) => (await db.run(sql)).affected ?? 0,

  moveCounters(db, moves, only) {
    if (!dataSourceOf(db.runner).driver.isReturningSqlSupported('insert'))
      return moveThroughVariable(db, moves, db.owesInsertId ? undefined : only);
    const returning = ` RETURNING ${previousColumns(db)}`;
    return db.run((bind) => upsert(db, insertMoves(db, moves, bind)) + returning);
  },

  claim: (db, claims) =>
    claimWithToken(
      db,
      claims,
      (token, bind) =>
        `${db.server?.pastSnapshotPrefix ?? ''}INSERT IGNORE ${intoClaims(db)} ${claimRows(claims, token, bind)}`,
    ),
};

/** Assignments run from left to right, so `previous` is set while `value` is still the old one. */
function upsert(db: Queries, insert: string, noted = (value: string) => value): string {
  const { value, previous, increment } = db.tables.counter;
  const moved = movedValue(
    ['LEAST', 'GREATEST'],
    value,
    `VALUES(${increment})`,
    `VALUES(${value})`,
  );
  return (
    `${db.server?.pastSnapshotPrefix ?? ''}${insert} ON DUPLICATE KEY UPDATE ${previous} = ${noted(value)}, ` +
    `${increment} = VALUES(${increment}), ${value} = ${moved}`
  );
}

const LOG = '@numbering_counter_log';

/**
 * Others may move a counter again before it can be read, so the upsert itself takes note: each row
 * adds a comma to a variable, and then the value that it found, if any. Reading that takes a second
 * statement, unless the `only` counter's value has come back with the first.
 */
async function moveThroughVariable(
  db: Queries,
  moves: CounterMove[],
  only: OnlyCounter | undefined,
) {
  const token = randomUUID();
  // The server may fold a condition away, and the assignment with it. It does not fold arithmetic.
  const logging = (earlier: string, entry: string, result: string) =>
    `${result} + 0 * LENGTH(${LOG} := CONCAT(${earlier}, ${entry}))`;
  const marker = (bind: Bind) => (at: number) =>
    logging(at === 0 ? bind(token) : LOG, "','", NEW_COUNTER);
  const noted = (bind: Bind) => (value: string) =>
    logging(LOG, value, value) +
    (only ? ` + 0 * LENGTH(${borrowing(value, isOnlyCounter(db, only, token, bind))})` : '');
  const { raw } = (await db.run((bind) =>
    upsert(db, insertMoves(db, moves, bind, marker(bind)), noted(bind)),
  )) as { raw: unknown };
  const value = only && borrowedValueIn(raw);
  if (only && value !== undefined) {
    db.owesInsertId = true;
    return { records: moves.map((move) => assumedRow(move, only, value)) };
  }

  const [row] = await db.rows(() => `SELECT CAST(${LOG} AS CHAR) AS log`);
  const [found, ...values] = String(row?.log).split(',');
  // A proxy may have sent the two statements to different connections.
  if (found !== token || values.length !== moves.length)
    throw transactionLost('typeorm-numbering', new Error(`${LOG} did not keep its value`));
  return { records: moves.map(({ id }, at) => ({ id, previous: values[at] || null })) };
}

/** Whether the upsert is at the counter's row. The head comes first, so the log shows its value by then. */
function isOnlyCounter(db: Queries, { id, head }: OnlyCounter, token: string, bind: Bind): string {
  const expectedLog = head ? `${token},${head.value},` : `${token},`;
  return `${db.tables.counter.id} = ${bind(id)} AND LOCATE(${bind(expectedLog)}, ${LOG}) = 1`;
}

function assumedRow({ id, atLeast }: CounterMove, only: OnlyCounter, counter: bigint): PreviousRow {
  if (id === only.id) return { id, previous: String(counter) };
  return { id, previous: String(id === only.head?.id ? only.head.value : atLeast) };
}
