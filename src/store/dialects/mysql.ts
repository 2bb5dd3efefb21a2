import { randomUUID } from 'node:crypto';
import { transactionLost } from '../../errors/write-errors';
import { dataSourceOf } from '../../typeorm/compat';
import type { CounterMove, Dialect, OnlyCounter, PreviousRow, Queries } from '../dialect';
import type { Bind } from '../sql';
import { catalog } from './mysql-catalog';
import {
  GIVE_BACK,
  borrowedValueIn,
  borrowing,
  givingBackInWhere,
  sendGivingBack,
} from './mysql-insert-id';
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

  async update(db, sql) {
    const [text, parameters] = db.build(sql);
    const sending = db.owesInsertId
      ? sendGivingBack(db, givingBackInWhere(text), parameters)
      : db.query(text, parameters);
    return (await sending).affected ?? 0;
  },

  moveCounters(db, moves, only) {
    if (!dataSourceOf(db.runner).driver.isReturningSqlSupported('insert')) {
      // Borrowing the id twice would keep the borrowed value in place of the application's.
      return moveThroughVariable(db, moves, db.owesInsertId ? undefined : only);
    }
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
function upsert(db: Queries, insert: string, found = db.tables.counter.value): string {
  const { value, previous, increment } = db.tables.counter;
  const moved = movedValue(
    ['LEAST', 'GREATEST'],
    value,
    `VALUES(${increment})`,
    `VALUES(${value})`,
  );
  return (
    `${db.server?.pastSnapshotPrefix ?? ''}${insert} ON DUPLICATE KEY UPDATE ${previous} = ${found}, ` +
    `${increment} = VALUES(${increment}), ${value} = ${moved}`
  );
}

const LOG = '@numbering_counter_log';

/**
 * Others may move a counter again before it can be read, so the upsert itself takes note: each row
 * adds a comma to a variable, and then the value that it found, if any. Reading that log takes a
 * second statement, unless the `only` counter's value has come back with the first.
 */
async function moveThroughVariable(db: Queries, moves: CounterMove[], only?: OnlyCounter) {
  const token = randomUUID();
  if (only) db.owesInsertId = true;
  const result = await db.run((bind) => loggingUpsert(db, moves, only, token, bind));
  const value = borrowedValueIn(result);
  if (only && value !== undefined)
    return { records: moves.map((move) => assumedRow(move, only, value)) };

  const [row] = await db.rows(() => `SELECT CAST(${LOG} AS CHAR) AS log, ${GIVE_BACK} AS id`);
  db.owesInsertId = false;
  const [found, ...values] = String(row?.log).split(',');
  // A proxy may have sent the two statements to different connections.
  if (found !== token || values.length !== moves.length)
    throw transactionLost('typeorm-numbering', new Error(`${LOG} did not keep its value`));
  return { records: moves.map(({ id }, at) => ({ id, previous: values[at] || null })) };
}

/** For a head at 9, a new row and a counter at 41, it leaves the log `token,9,,41`. */
function loggingUpsert(
  db: Queries,
  moves: CounterMove[],
  only: OnlyCounter | undefined,
  token: string,
  bind: Bind,
): string {
  // The server may fold a condition away, and the assignment with it. It does not fold arithmetic.
  const alsoRunning = (effect: string) => ` + 0 * LENGTH(${effect})`;
  const log = (earlier: string, entry: string) =>
    alsoRunning(`${LOG} := CONCAT(${earlier}, ${entry})`);
  const marker = (at: number) => NEW_COUNTER + log(at === 0 ? bind(token) : LOG, "','");
  const insert = insertMoves(db, moves, bind, marker);

  const { id, value } = db.tables.counter;
  let previous = value + log(LOG, value);
  if (only) {
    // The head comes first, so the log shows its value when the upsert is at the counter's row.
    const start = only.head ? `${token},${only.head.value},` : `${token},`;
    const isAsExpected = `${id} = ${bind(only.id)} AND LOCATE(${bind(start)}, ${LOG}) = 1`;
    previous += alsoRunning(borrowing(value, isAsExpected));
  }
  return upsert(db, insert, previous);
}

function assumedRow({ id, atLeast }: CounterMove, only: OnlyCounter, counter: bigint): PreviousRow {
  if (id === only.id) return { id, previous: String(counter) };
  return { id, previous: String(id === only.head?.id ? only.head.value : atLeast) };
}
