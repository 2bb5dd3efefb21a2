import { randomUUID } from 'node:crypto';
import { quoteTable, type Bind, type Database } from '../database';
import {
  withoutTrailingSpaces,
  type Claim,
  type Dialect,
  type Folder,
  type Move,
} from '../dialect';
import type { Tables } from '../tables';
import {
  NEW_COUNTER,
  claimRows,
  claimWithToken,
  doubleQuoted,
  intoClaims,
  intoCounters,
  moveOnConflict,
  previousColumns,
  toPreviousValues,
  valuesOf,
  type PreviousRow,
} from './statements';

const EXTREMES = ['LEAST', 'GREATEST'] as const;
const MOVE_TYPES = ['text', 'text', 'text', 'text', 'bigint', 'bigint'];

export const postgres: Dialect = {
  // Moves are bound as arrays, so their number does not count against the driver's limit.
  maxParameters: Infinity,
  sharesConnection: false,
  survivesRefusal: false,
  hasOneIntegerType: false,
  timestampPrecision: 6,
  // Unlike FOR UPDATE, this lets other transactions insert rows that refer to the locked one.
  rowLock: 'FOR NO KEY UPDATE',
  byPrimaryKey: '',

  quote: doubleQuoted,
  placeholder: (position) => `$${position}`,
  asText: (expression) => `CAST(${expression} AS text)`,

  classify({ code = '' }) {
    if (code === '42P01') return 'missing-table';
    if (code === '23505') return 'duplicate';
    if (code === '40P01' || code === '40001') return 'deadlock';
    return /^2[23]/.test(code) ? 'refused-row' : 'other';
  },

  moveCounters: (db, moves) =>
    moves[0] && moves.length === 1 ? moveOne(db, moves[0]) : moveSeveral(db, moves),

  claim: (db, claims) =>
    claimWithToken(
      db,
      claims,
      (token, bind) =>
        `INSERT ${intoClaims(db)} ${claimsFromArrays(claims, token, bind)} ON CONFLICT DO NOTHING`,
    ),

  async claimAndAsk(db, claim, question) {
    const [row] = await db.rows<{ answer: boolean }>(
      (bind) =>
        `INSERT ${intoClaims(db)} ${claimRows([claim], randomUUID(), bind)} ON CONFLICT DO NOTHING RETURNING ${question(bind)} AS answer`,
    );
    return row?.answer ?? 'lost';
  },

  isAmong: (quotedTable, quotedColumns, lists) => (bind) => {
    // The empty array gives the bound one its type, which only the database knows for sure.
    const arrays = quotedColumns.map(
      (column, at) =>
        `COALESCE(${bind(lists[at])}, ARRAY(SELECT ${column} FROM ${quotedTable} WHERE false))`,
    );
    return `(${quotedColumns.join(', ')}) IN (SELECT * FROM unnest(${arrays.join(', ')}))`;
  },

  async folderOf(db, table, column) {
    const [found] = await db.rows<{ type: string; loose: string | null }>(
      (bind) =>
        `SELECT COALESCE(base.typname, t.typname) AS type,
           CASE WHEN NOT c.collisdeterministic
             THEN format('%s.%I', c.collnamespace::regnamespace, c.collname) END AS loose
         FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
         LEFT JOIN pg_type base ON base.oid = t.typbasetype
         LEFT JOIN pg_collation c ON c.oid = a.attcollation
         WHERE a.attrelid = to_regclass(${bind(quoteTable(postgres, table))})
           AND a.attname = ${bind(column.databaseName)}`,
    );
    if (!found) return undefined;
    if (found.loose) return looseCollationFolder(db, found.loose);
    if (found.type === 'citext') return lowerInDatabase;
    return found.type === 'bpchar' ? (_, texts) => texts.map(withoutTrailingSpaces) : null;
  },
};

const singleMoves = new WeakMap<Tables, string>();

/** Nearly every save runs this. It is spelt to be cheap to plan: no `excluded`, and one result. */
async function moveOne(db: Database, move: Move) {
  let sql = singleMoves.get(db.tables);
  if (!sql) {
    sql =
      `${intoCounters(db)} VALUES ($1, $2, $3, $4, $5, $6, ${NEW_COUNTER}) ` +
      `${moveOnConflict(db, EXTREMES, { atLeast: '$5', by: '$6' })} ` +
      `RETURNING ${postgres.asText(db.tables.counter.previous)} AS previous`;
    singleMoves.set(db.tables, sql);
  }
  const { records } = await db.query(sql, valuesOf(move));
  return toPreviousValues([{ id: move.id, previous: (records[0] as PreviousRow).previous }]);
}

/** One array a column parses far faster than a long VALUES list. */
async function moveSeveral(db: Database, moves: Move[]) {
  const rows = moves.map(valuesOf);
  const arrays = (bind: Bind) =>
    MOVE_TYPES.map((type, at) => `${bind(rows.map((row) => row[at]))}::${type}[]`).join(', ');
  return toPreviousValues(
    await db.rows<PreviousRow>(
      (bind) =>
        `${intoCounters(db)} SELECT *, ${NEW_COUNTER} FROM unnest(${arrays(bind)}) ` +
        `${moveOnConflict(db, EXTREMES)} RETURNING ${previousColumns(db)}`,
    ),
  );
}

/** Ids are hexadecimal, so they can go as one text, which spares the driver escaping each. */
function claimsFromArrays(claims: Claim[], token: string, bind: Bind): string {
  const ids = `unnest(string_to_array(${bind(claims.map(({ id }) => id).join())}, ','))`;
  const labels = claims.map(({ series }) => series);
  const isOneSeries = labels.every((label) => label === labels[0]);
  const series = isOneSeries ? bind(labels[0]) : `unnest(${bind(labels)}::text[])`;
  return `SELECT ${ids}, ${series}, ${bind(token)}`;
}

const lowerInDatabase: Folder = async (db, texts) => {
  const rows = await db.rows<{ folded: string }>(
    (bind) =>
      `SELECT lower(one) AS folded FROM unnest(${bind(texts)}::text[])
       WITH ORDINALITY AS given(one, place) ORDER BY place`,
  );
  return rows.map((row) => row.folded);
};

/** PostgreSQL does not reveal ICU sort keys, so ask what the collation ignores and drop that. */
async function looseCollationFolder(db: Database, quotedCollation: string): Promise<Folder> {
  const equal = (a: string, b: string) => `'${a}' = '${b}' COLLATE ${quotedCollation}`;
  const [ignores] = await db.rows<Record<'cases' | 'accents' | 'marks' | 'zeros', boolean>>(
    () =>
      `SELECT ${equal('a', 'A')} AS cases, ${equal('e', 'é')} AS accents,
         ${equal('ab', 'a-b')} AS marks, ${equal('1', '01')} AS zeros`,
  );
  return (_, texts) =>
    texts.map((text) => {
      let folded = text.normalize(ignores?.cases ? 'NFKD' : 'NFD').replace(/\p{Cf}/gu, '');
      if (ignores?.cases) folded = folded.toUpperCase().toLowerCase();
      if (ignores?.accents) folded = folded.replace(/\p{M}/gu, '');
      if (ignores?.marks) folded = folded.replace(/[\p{P}\s]/gu, '');
      return ignores?.zeros ? folded.replace(/(?<!\d)0+(?=\d)/g, '') : folded;
    });
}
