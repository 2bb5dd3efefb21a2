/** Column types that compare values in the same way. */
export type ColumnKind =
  'integer' | 'decimal' | 'boolean' | 'uuid' | 'date' | 'instant' | 'binary' | 'text' | 'other';

export interface IndexShape {
  name: string;
  /** In the index's own order. */
  columns: string[];
  isUnique: boolean;
  isPartial?: boolean;
  /** It holds for writes, but no query can search by it. Asked only on MySQL and MariaDB. */
  isHidden?: boolean;
}

/** What the database itself says of a table, which may differ from what the entity declares. */
export interface Shape {
  columns: Map<string, ColumnShape>;
  indexes: IndexShape[];
  isView: boolean;
  /**
   * With `before`, a trigger or a rule may change a row as it is written, and with `after` only
   * later. With `hidden`, the catalog shows this account none, whether there are any or not.
   */
  triggers: 'none' | 'after' | 'before' | 'hidden';
  /** Whether a trigger runs even for a statement that writes no row. */
  hasStatementTriggers?: boolean;
  /** Whether a CHECK or the like may refuse a value. Not asked on SQLite. */
  hasChecks?: boolean;
  /** False under an engine such as MyISAM. */
  rollsBack: boolean;
  /** On MySQL, the name of its AUTO_INCREMENT column. */
  autoIncrement?: string | undefined;
  /** Where PostgreSQL found the table. */
  schema?: string;
}

/** The one description of a column. */
export interface ColumnShape {
  type: string;
  kind: ColumnKind;
  /** It is stored as text, though its values may be keyed as the entity declares them. */
  isText: boolean;
  isNullable: boolean;
  /** The SQL of its default. */
  default?: string | undefined;
  /** The database works its value out. */
  isComputed?: boolean;
  /** Every UPDATE sets it to the time, unless the statement assigns it. */
  followsUpdates?: boolean;
  range?: { lowest: bigint; highest: bigint } | undefined;
  /** Digits after the point, of a decimal or of a timestamp's seconds. */
  scale?: number | undefined;
  /** In characters, or in bytes if it is binary. */
  length?: number | undefined;
  /** It fills its length with spaces or with zero bytes. */
  isPadded?: boolean;
  isZeroFilled?: boolean;
  /** A MySQL enum, which sorts by the place of its members and takes no other value. */
  members?: string[] | undefined;
  /** On MySQL, its character set. */
  charset?: string | undefined;
  /** How it compares text, in the terms of the dialect's `readCollation`. Absent where that is exact. */
  collation?: string | undefined;
  /** Comparing it with a character that it cannot hold is an error. */
  isUnicode: boolean;
}

/** What the database says of itself. */
export interface Server {
  /** What the driver makes of a stored 1 of each type. */
  ones: { bigint: unknown; decimal: unknown };
  /** Several schemas have a counter table, so its name alone does not say which is meant. */
  hasTenants: boolean;
  /** On PostgreSQL: transactions are SERIALIZABLE unless they say otherwise. */
  isSerializable?: boolean;
  /** Goes before a statement that must see the latest counter, whatever the transaction's snapshot. */
  pastSnapshotPrefix: string;
  /** As the dialect's `pastSnapshotClause`, but it passes over rows that others have locked. Empty if it cannot. */
  skipLocked: string;
}
