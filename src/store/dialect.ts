import type { EntityMetadata, QueryResult, QueryRunner } from 'typeorm';
import type { Subject } from '../errors/subject';
import type { Flavor } from '../typeorm/sql-text';
import type { ColumnShape, Server, Shape } from './shape';
import type { Quoting, RawRow, Sql } from './sql';
import type { Tables } from './tables';

/** Sets a counter to `max(value + increment, atLeast)`, or creates it at `atLeast`. */
export interface CounterMove {
  id: string;
  series: string;
  scope: string;
  period: string;
  increment: bigint;
  atLeast: bigint;
}

/** A moved counter's value before the move. A move of a single counter may leave the id out. */
export interface PreviousRow {
  id: string;
  previous: string | null;
}

/**
 * Says that the caller needs only one counter's value, as long as the history head has the value
 * that it expects. It will then put no row back, so the row of the latest date may be reported at
 * its `atLeast`, whatever it held.
 */
export interface OnlyCounter {
  id: string;
  head: { id: string; value: bigint } | undefined;
}

export interface Claim {
  id: string;
  series: string;
}

/** Maps texts to keys that are equal exactly when a column treats the texts as equal. */
export type CollationKeys = (db: Queries, texts: string[]) => string[] | Promise<string[]>;

/** After a `retryable` failure, such as a deadlock, the same work may succeed if it is tried again. */
export type Failure = 'missing-table' | 'retryable' | 'other';

/** With `implicit`, no transaction is open, but the next statement opens one. */
export type TransactionState = 'open' | 'none' | 'implicit';

export interface DriverError {
  code?: string;
  errno?: number;
  message?: string;
  /** The name of the constraint that PostgreSQL enforced. */
  constraint?: string;
}

/** What a dialect needs of a connection. */
export interface Queries {
  readonly runner: QueryRunner;
  readonly dialect: Dialect;
  readonly tables: Tables;
  readonly server: Server | undefined;
  /** On MySQL, a move may have borrowed `LAST_INSERT_ID()`. See `mysql-insert-id.ts`. */
  owesInsertId: boolean;
  rows<Row = RawRow>(sql: Sql): Promise<Row[]>;
  run(sql: Sql): Promise<QueryResult>;
  build(sql: Sql): [string, unknown[]];
  /** For a statement whose text is built once. */
  query(text: string, parameters: unknown[]): Promise<QueryResult>;
}

/** All that differs between engines. */
export interface Dialect extends Quoting {
  flavor: Flavor;
  maxParameters: number;
  /** All callers share one connection, and so join each other's transactions. */
  sharesConnection: boolean;
  /** A failed statement may leave the transaction usable, or may end it. */
  survivesFailure: boolean;
  /** Any column may hold any type: dates stay as they were spelt, and every integer has 64 bits. */
  isLooselyTyped: boolean;
  /** Fractional digits of a timestamp column that names no precision. */
  timestampPrecision: number;
  /** Ends a SELECT that must keep other writers off its rows. */
  rowLock: string;
  /** Ends a SELECT that must see the latest rows, where a plain one may see older ones without an error. */
  pastSnapshotClause: string;
  /** Ends a DELETE that names no key. */
  everyRow: string;

  /** Follows a table's name where a scan would lock rows besides those that this index finds. */
  byIndex(name: string): string;
  /** Equal for two spellings of one column's name. */
  foldName(name: string): string;
  placeholder(position: number): string;
  asText(expression: string): string;
  /** As text that compares exactly, and that LIKE takes under any collation. */
  asExactText(expression: string): string;
  classify(error: DriverError): Failure;

  describeServer(db: Queries, subject: Subject): Promise<Server>;
  /** `undefined` if there is no such table. */
  describeTable(db: Queries, table: EntityMetadata): Promise<Shape | undefined>;
  /** The columns that decide which rows this role sees; `undefined` if it sees them all. */
  readHidingColumns?(db: Queries, table: EntityMetadata): Promise<string[] | undefined>;
  /** Differs between connections on which the counter table's name means different tables. */
  readTenant?(db: Queries): Promise<string>;

  readTransactionState(runner: QueryRunner): Promise<TransactionState>;

  /** Runs before a SELECT with `rowLock`, where that clause cannot do the locking. */
  lockForWriting?(db: Queries, quotedTable: string, quotedColumn: string): Promise<void>;
  /** Runs an UPDATE that ends with its WHERE, and returns how many rows it found. */
  update(db: Queries, sql: Sql): Promise<number>;
  /** Each move is atomic by itself, in a transaction or not. */
  moveCounters(
    db: Queries,
    moves: CounterMove[],
    only?: OnlyCounter,
  ): Promise<{ records: PreviousRow[] }>;
  /** A shortcut that saves a round trip: makes one claim and, if it is won, answers `question`. */
  claimAndAsk?(db: Queries, claim: Claim, question: Sql): Promise<boolean | 'lost'>;
  /** Returns the ids that had been claimed before. */
  claim(db: Queries, claims: Claim[]): Promise<string[]>;
  /** A shortcut for many rows of values, none NULL, given as one list for each column. */
  isAmong?(quotedTable: string, quotedColumns: string[], lists: unknown[][]): Sql;
  /** `null` when the column compares exactly. */
  readCollation(
    db: Queries,
    table: EntityMetadata,
    name: string,
    column: ColumnShape,
  ): Promise<CollationKeys | null>;
}

export const withoutTrailingSpaces = (text: string): string => text.replace(/(?<! ) +$/, '');
