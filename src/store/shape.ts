/** What the database itself says of a table, which may be more than the entity declares. */
export interface Shape {
  columns: Map<string, ColumnShape>;
  uniqueKeys: { name: string; columns: string[]; isPartial?: boolean }[];
  isView: boolean;
  /** Whether a trigger or a rule may change what is written. */
  hasTriggers: boolean;
  /** False under an engine such as MyISAM. */
  rollsBack: boolean;
  /** Where PostgreSQL found the table. */
  schema?: string;
}

export interface ColumnShape {
  hasDefault: boolean;
  isUnicode: boolean;
  /** In characters. */
  length?: number | undefined;
  /** Given where the engine may quietly store another value than it was sent. */
  keeps?: (text: string) => boolean;
}

/** What the database says of itself. */
export interface Server {
  /** What the driver makes of a stored 1 of each type. */
  ones: { bigint: unknown; decimal: unknown };
  /** Several schemas have a counter table, so its name alone does not say which is meant. */
  hasTenants: boolean;
  /** Goes before a statement that must see the latest counter, whatever the transaction's snapshot. */
  pastSnapshot: string;
}
