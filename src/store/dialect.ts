import type { EntityMetadata } from 'typeorm';
import type { Column } from '../typeorm/compat';
import type { Database, Sql } from './database';

/** Sets a counter to `max(value + increment, atLeast)`, or creates it at `atLeast`. */
export interface Move {
  id: string;
  series: string;
  scope: string;
  period: string;
  increment: bigint;
  atLeast: bigint;
}

/** Each moved counter's value before the move, by id; `undefined` for one that the move created. */
export type PreviousValues = Map<string, bigint | undefined>;

export interface Claim {
  id: string;
  series: string;
}

/** Maps texts to keys that are equal exactly when a column treats the texts as equal. */
export type Folder = (db: Database, texts: string[]) => string[] | Promise<string[]>;

export type Failure = 'missing-table' | 'duplicate' | 'refused-row' | 'deadlock' | 'other';

export interface DriverError {
  code?: string;
  errno?: number;
  sqlState?: string;
  message?: string;
  detail?: string;
}

/** All that differs between engines. */
export interface Dialect {
  maxParameters: number;
  /** All callers share one connection, and so join each other's transactions. */
  sharesConnection: boolean;
  /** A refused statement leaves the transaction usable. */
  survivesRefusal: boolean;
  /** Every integer column holds 64 bits and loads as a number. */
  hasOneIntegerType: boolean;
  /** Fractional digits of a timestamp column that names no precision. */
  timestampPrecision: number;
  /** Ends a SELECT that must keep other writers off its rows. */
  rowLock: string;
  /** Follows a table's name where a scan would lock rows besides those that its keys name. */
  byPrimaryKey: string;

  quote: (identifier: string) => string;
  placeholder(position: number): string;
  asText(expression: string): string;
  classify(error: DriverError): Failure;

  /** Runs before a SELECT with `rowLock`, where that clause cannot do the locking. */
  lockForWriting?(db: Database, quotedTable: string, quotedColumn: string): Promise<void>;
  moveCounters(db: Database, moves: Move[]): Promise<PreviousValues>;
  /** A shortcut that saves a round trip: makes one claim and, if it is won, answers `question`. */
  claimAndAsk?(db: Database, claim: Claim, question: Sql): Promise<boolean | 'lost'>;
  /** Returns the ids that had been claimed before. */
  claim(db: Database, claims: Claim[]): Promise<string[]>;
  /** A shortcut for many rows of values, none NULL, given as one list for each column. */
  isAmong?(quotedTable: string, quotedColumns: string[], lists: unknown[][]): Sql;
  /** `null` when the column compares exactly, `undefined` when it does not exist yet. */
  folderOf(db: Database, table: EntityMetadata, column: Column): Promise<Folder | null | undefined>;
}

export const withoutTrailingSpaces = (text: string): string => text.replace(/(?<! ) +$/, '');
