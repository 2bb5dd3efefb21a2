/** What went wrong, in a form that programs may rely on. Messages may change; codes do not. */
export type NumberingErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_FORMAT'
  | 'INVALID_DECLARATION'
  | 'GENERATOR_MISMATCH'
  | 'REPEATING_FORMAT'
  | 'UNSUPPORTED_DRIVER'
  | 'NOT_SET_UP'
  | 'MISSING_TABLE'
  | 'INVALID_DATE'
  | 'INVALID_SCOPE'
  | 'INVALID_VALUE'
  | 'MISSING_FIELD'
  | 'SUPPLIED_REJECTED'
  | 'SCOPE_CHANGED'
  | 'MAXIMUM_EXCEEDED'
  | 'TOO_LONG'
  | 'TRIES_EXHAUSTED'
  | 'UNSUPPORTED_WRITE'
  | 'TRANSACTION_LOST'
  | 'NOT_CHRONOLOGICAL'
  | 'HIDDEN_ROWS'
  | 'UNKNOWN_SERIES'
  | 'UNKNOWN_PERIOD'
  | 'INVALID_ARGUMENT'
  | 'BACKWARDS';

/** Every error that this library raises. The database's own errors pass through unchanged. */
export class NumberingError extends Error {
  /** The stable name of the fault. */
  readonly code: NumberingErrorCode;
  /** The name of the entity, such as `'Invoice'`, where it is known. */
  declare readonly entity?: string;
  /** The path of the numbered property, such as `'number'`, where it is known. */
  declare readonly property?: string;
  /** The scope's values by name, such as `{ tenantId: 7 }`, where they are known. */
  declare readonly scope?: Record<string, unknown>;

  constructor(code: NumberingErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = 'NumberingError';
    this.code = code;
  }
}
