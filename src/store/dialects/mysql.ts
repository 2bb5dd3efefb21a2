import { dataSourceOf } from '../../typeorm/compat';
import type { Bind, Database } from '../database';
import { withoutTrailingSpaces, type Dialect, type Move } from '../dialect';
import {
  claimRows,
  claimWithToken,
  insertMoves,
  intoClaims,
  movedValue,
  previousColumns,
  toPreviousValues,
  type PreviousRow,
} from './statements';

const ER_DUP_ENTRY = 1062;
const ER_NO_SUCH_TABLE = 1146;
const ER_LOCK_DEADLOCK = 1213;
const ER_NO_DEFAULT_FOR_FIELD = 1364;
const ER_CHECK_CONSTRAINT_VIOLATED = 3819;

const quote = (identifier: string) => `\`${identifier.replaceAll('`', '``')}\``;

/** MariaDB and MySQL. Only `RETURNING` is MariaDB's alone, and TypeORM knows where it works. */
export const mysql: Dialect = {
  maxParameters: 65_535,
  sharesConnection: false,
  survivesRefusal: true,
  hasOneIntegerType: false,
  timestampPrecision: 0,
  rowLock: 'FOR UPDATE',
  byPrimaryKey: ' FORCE INDEX (PRIMARY)',

  quote,
  placeholder: () => '?',
  asText: (expression) => `CAST(${expression} AS CHAR)`,

  classify({ errno, sqlState = '' }) {
    if (errno === ER_NO_SUCH_TABLE) return 'missing-table';
    if (errno === ER_DUP_ENTRY) return 'duplicate';
    if (errno === ER_LOCK_DEADLOCK) return 'deadlock';
    const isRefusal = errno === ER_NO_DEFAULT_FOR_FIELD || errno === ER_CHECK_CONSTRAINT_VIOLATED;
    return isRefusal || /^2[23]/.test(sqlState) ? 'refused-row' : 'other';
  },

  async moveCounters(db, moves) {
    if (dataSourceOf(db.runner).driver.isReturningSqlSupported('insert')) {
      const returning = ` RETURNING ${previousColumns(db)}`;
      return toPreviousValues(
        await db.rows<PreviousRow>((bind) => upsert(db, moves, bind) + returning),
      );
    }
    const move = db.inTransaction() ? moveThenRead : moveThroughVariable;
    return toPreviousValues(await move(db, moves));
  },

  claim: (db, claims) =>
    claimWithToken(
      db,
      claims,
      (token, bind) => `INSERT IGNORE ${intoClaims(db)} ${claimRows(claims, token, bind)}`,
    ),

  async folderOf(db, table, column) {
    const [found] = await db.rows<{ charset: string | null; rules: string | null }>(
      (bind) =>
        `SELECT CHARACTER_SET_NAME AS charset, COLLATION_NAME AS rules FROM information_schema.COLUMNS
         WHERE TABLE_SCHEMA = COALESCE(${bind(table.database ?? null)}, DATABASE())
           AND TABLE_NAME = ${bind(table.tableName)} AND COLUMN_NAME = ${bind(column.databaseName)}`,
    );
    if (!found) return undefined;
    const { charset, rules } = found;
    if (!charset || !rules) return null;

    const collated = (text: string) =>
      `CONVERT(${text} USING ${quote(charset)}) COLLATE ${quote(rules)}`;
    const [probe] = await db.rows(() => `SELECT ${collated("'a'")} = ${collated("'a '")} AS pads`);
    const trim = Number(probe?.pads) === 1 ? withoutTrailingSpaces : String;
    if (rules.endsWith('_bin')) return (_, texts) => texts.map(trim);

    return async (current, texts) => {
      const [weights = {}] = await current.rows((bind) => {
        const columns = texts.map(
          (text, at) => `HEX(WEIGHT_STRING(${collated(bind(trim(text)))})) AS w${at}`,
        );
        return `SELECT ${columns.join(', ')}`;
      });
      return texts.map((_, at) => String(weights[`w${at}`]));
    };
  },
};

/** Assignments run from left to right, so `previous` is set while `value` is still the old one. */
function upsert(db: Database, moves: Move[], bind: Bind, note = ''): string {
  const { value, previous, increment } = db.tables.counter;
  const moved = movedValue(
    ['LEAST', 'GREATEST'],
    value,
    `VALUES(${increment})`,
    `VALUES(${value})`,
  );
  return (
    `${insertMoves(db, moves, bind)} ON DUPLICATE KEY UPDATE ${previous} = (${note}${value}), ` +
    `${increment} = VALUES(${increment}), ${value} = ${moved}`
  );
}

/** The read locks, to see past the snapshot; the index hint keeps it off other counters' rows. */
async function moveThenRead(db: Database, moves: Move[]): Promise<PreviousRow[]> {
  const { table, id } = db.tables.counter;
  await db.execute((bind) => upsert(db, moves, bind));
  return db.rows(
    (bind) =>
      `SELECT ${previousColumns(db)} FROM ${table} FORCE INDEX (PRIMARY) ` +
      `WHERE ${id} IN (${moves.map((move) => bind(move.id)).join(', ')}) FOR UPDATE`,
  );
}

/** Outside a transaction the row may move again before a read, so the upsert itself takes note. */
async function moveThroughVariable(db: Database, moves: Move[]): Promise<PreviousRow[]> {
  const rows: PreviousRow[] = [];
  for (const move of moves) {
    await db.execute(() => 'SET @numbering_previous = CAST(NULL AS SIGNED)');
    await db.execute((bind) => upsert(db, [move], bind, '@numbering_previous := '));
    const [row] = await db.rows<PreviousRow>(
      () => 'SELECT CAST(@numbering_previous AS CHAR) AS previous',
    );
    rows.push({ id: move.id, previous: row?.previous ?? null });
  }
  return rows;
}
