import type {
  EntityMetadata,
  InsertQueryBuilder,
  QueryResult,
  QueryRunner,
  UpdateQueryBuilder,
} from 'typeorm';
import { dataSourceOf, type Column } from './compat';

export type WriteBuilder = InsertQueryBuilder<object> | UpdateQueryBuilder<object>;

/** An INSERT or UPDATE that a builder is about to send. Its SQL is built when `send` is called. */
export class Statement {
  private answerEarly: ((result: QueryResult) => void) | undefined;

  constructor(
    private readonly builder: WriteBuilder,
    readonly runner: QueryRunner,
    private readonly build: () => [string, unknown[]],
    /** The runner was made for this statement, so nobody can have begun a transaction on it unseen. */
    readonly ownsRunner: boolean,
  ) {}

  private get map() {
    return this.builder.expressionMap;
  }

  get metadata(): EntityMetadata {
    return this.map.mainAlias?.metadata as EntityMetadata;
  }

  get isInsert(): boolean {
    return this.map.queryType === 'insert';
  }

  /** The caller's own `insert()` or `update()`, whose values are the caller's objects. */
  get isDirect(): boolean {
    return this.map.callListeners;
  }

  /** One object for each row of an INSERT, or the one that an UPDATE sets. */
  get values(): object[] {
    const { valuesSet } = this.map;
    return Array.isArray(valuesSet) ? (valuesSet as object[]) : valuesSet ? [valuesSet] : [];
  }

  /** An UPDATE by which a parent changes a row that the call does not hold. */
  get isByKeyAlone(): boolean {
    return !this.isDirect && this.map.whereEntities.length === 0;
  }

  /** Whether it may leave rows out, or update others. */
  get isUpsert(): boolean {
    return Boolean(this.map.onUpdate ?? (this.map.onIgnore || this.conflictClause));
  }

  /** It is a plain INSERT of all columns, with nothing of the caller's around it. */
  get isPlain(): boolean {
    const { comment, commonTableExpressions, insertColumns, returning } = this.map;
    const additions = commonTableExpressions.length + insertColumns.length;
    return !this.isUpsert && !comment && !returning && additions === 0;
  }

  /** What TypeORM reads back from the new rows, where the engine has RETURNING. */
  get reloaded(): readonly Column[] {
    return typeof this.map.returning === 'string' ? [] : this.map.extraReturningColumns;
  }

  /** The UUIDs that TypeORM has made for each row while it built the SQL. */
  get madeUp(): Record<number, object | undefined> {
    return this.map.locallyGenerated;
  }

  /** Whether an INSERT gives the column a value. */
  lists({ propertyPath }: Column): boolean {
    const { insertColumns } = this.map;
    return insertColumns.length === 0 || insertColumns.includes(propertyPath);
  }

  /** Overwriting the very column that conflicted changes nothing. MySQL names no such column. */
  overwrites({ databaseName }: Column): boolean {
    const { overwrite = [], columns = [], conflict = [] } = this.map.onUpdate ?? {};
    const hasTarget = !/^(mysql|mariadb)$/.test(dataSourceOf(this.runner).options.type);
    if (hasTarget && [conflict].flat().includes(databaseName)) return false;
    const assigned = this.conflictClause.split(/\bSET\b/i)[1] ?? '';
    const names = Array.from(assigned.matchAll(/([^\s,"]+)"?\s*=/g), ([, name]) => name);
    return [...overwrite, ...columns, ...names].includes(databaseName);
  }

  /** Gives an UPDATE other values, and leaves the caller's object alone. */
  replaceValues(values: object): void {
    this.map.valuesSet = values;
  }

  async send(runner: QueryRunner): Promise<QueryResult> {
    const result = await runner.query(...this.build(), true);
    this.answerEarly?.(result);
    return result;
  }

  /** What TypeORM waits for. With sql.js it asks the connection for the new key, so that cannot wait. */
  answer(written: Promise<QueryResult>): Promise<QueryResult> {
    if (!this.isInsert || dataSourceOf(this.runner).options.type !== 'sqljs') return written;
    return new Promise((resolve, reject) => {
      this.answerEarly = resolve;
      written.then(resolve, reject);
    });
  }

  /** TypeORM 0.3's `onConflict()` takes SQL, and says no more about it. */
  private get conflictClause(): string {
    return (this.map as { onConflict?: string }).onConflict ?? '';
  }
}

/** Takes a column out of an UPDATE's values. In an embedded object, `undefined` would store NULL. */
export function without(values: object, { propertyPath }: Column): object {
  const omit = (holder: unknown, [step = '', ...rest]: string[]): object => {
    const { [step]: inner, ...others } = holder as Record<string, unknown>;
    return rest.length > 0 && inner ? { ...others, [step]: omit(inner, rest) } : others;
  };
  return omit(values, propertyPath.split('.'));
}
