import {
  QueryResult,
  type EntityMetadata,
  type InsertQueryBuilder,
  type QueryRunner,
  type UpdateQueryBuilder,
} from 'typeorm';
import { dataSourceOf, type Column } from './compat';
import { copyOnWrite } from './copy-on-write';
import { selectInstead } from './seams/conditions';
import { without } from './update-values';

// The library must put numbers into a statement and leave the caller's builder and objects as they
// were. So the objects that the caller has `given` are only read. The library writes to `values`,
// and builds the SQL from those at the last moment. Only PostgreSQL's inline INSERT needs the SQL
// earlier, and has it built with the number left open.

export type WriteBuilder = InsertQueryBuilder<object> | UpdateQueryBuilder<object>;

/** The parameter that stands for a value which was not known when the SQL was built. */
export class LeftOpen {
  constructor(readonly column: Column) {}
}

/** An INSERT or UPDATE that a builder is about to send. Its SQL is built when `send` is called. */
export class Statement {
  private answerEarly: ((result: QueryResult) => void) | undefined;
  private writableValues: object[] | undefined;
  private expressions: Map<Column, string> | undefined;
  /** The SQL that `buildWithout` has built. */
  private early: [string, unknown[]] | undefined;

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
  get given(): object[] {
    const { valuesSet } = this.map;
    if (!valuesSet) return [];
    return Array.isArray(valuesSet) ? (valuesSet as object[]) : [valuesSet];
  }

  /** What the SQL is built from. Setting a value here leaves the caller's own objects alone. */
  get values(): object[] {
    if (!this.isInsert || !this.isDirect) return this.given;
    this.writableValues ??= this.given.map((values) => copyOnWrite(values, this.metadata));
    return this.writableValues;
  }

  /** An UPDATE by which a parent changes a row that the call does not hold. */
  get isByKeyAlone(): boolean {
    return !this.isDirect && this.map.whereEntities.length === 0;
  }

  /** Whether it may leave rows out, or update others. */
  get isUpsert(): boolean {
    return Boolean(this.map.onUpdate ?? (this.map.onIgnore || this.conflictClause));
  }

  /** The columns, or the name of the constraint, by which an `orUpdate()` finds its rows. */
  get conflictTarget(): string[] | string | undefined {
    return this.map.onUpdate?.conflict;
  }

  /** A common table expression may write, so it must run only once. */
  get hasTableExpressions(): boolean {
    return this.map.commonTableExpressions.length > 0;
  }

  /** It is a plain INSERT of all columns, with nothing of the caller's around it. */
  get isPlain(): boolean {
    const { comment, commonTableExpressions, insertColumns, returning } = this.map;
    const additions = commonTableExpressions.length + insertColumns.length;
    return !this.isUpsert && !comment && !returning && additions === 0;
  }

  /** The caller has asked for columns of the rows that it writes. */
  get hasReturning(): boolean {
    return this.map.returning?.length > 0;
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

  /** Whether an INSERT is sure to have no value for the table's column of this name. */
  leavesToDefault(name: string): boolean {
    const column = this.metadata.findColumnWithDatabaseName(name);
    if (!column || column.transformer) return false;
    return this.values.every((values) => column.getEntityValue(values) === undefined);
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

  /**
   * Has an INSERT list and overwrite the `follower` just where it does the `leader`. Returns false
   * if its conflict clause treats them differently, and cannot be changed.
   */
  tieColumns(leader: Column, follower: Column): boolean {
    const { insertColumns, onUpdate } = this.map;
    if (this.lists(leader) && !this.lists(follower))
      this.map.insertColumns = [...insertColumns, follower.propertyPath];
    const others = onUpdate?.overwrite?.filter((name) => name !== follower.databaseName) ?? [];
    // With nothing left to overwrite, the upsert would become another kind of statement.
    if (others.length > 0) {
      const tied = others.includes(leader.databaseName) ? [follower.databaseName] : [];
      this.map.onUpdate = { ...onUpdate, overwrite: [...others, ...tied] };
      return true;
    }
    return this.overwrites(leader) === this.overwrites(follower);
  }

  /** Gives an UPDATE other values, and leaves the caller's object alone. */
  replaceValues(values: object): void {
    this.map.valuesSet = values;
  }

  /** Has an UPDATE set a column by SQL. Subscribers hear its values without that SQL. */
  setBySql(column: Column, expression: string): void {
    this.expressions ??= new Map();
    this.expressions.set(column, expression);
  }

  /** Adds a parameter, and returns what stands for it in an expression for `setBySql`. */
  bind(value: unknown): string {
    const name = `numbering_${Object.keys(this.map.parameters).length}`;
    this.map.parameters[name] = value;
    return `:${name}`;
  }

  /** Selects from each row that an UPDATE would change. */
  async readRowsBefore(
    runner: QueryRunner,
    selection: string,
    lockClause = '',
  ): Promise<Record<string, unknown>[]> {
    const [sql, parameters] = selectInstead(this.builder, selection);
    return (await runner.query(`${sql} ${lockClause}`.trimEnd(), parameters)) as Record<
      string,
      unknown
    >[];
  }

  /** Builds an INSERT of one row before the values of these columns are known. `send` then uses the same SQL. */
  buildWithout(columns: Column[]): [string, unknown[]] {
    if (this.early) return this.early;
    const [values = {}] = this.values;
    for (const [at, column] of columns.entries()) {
      this.map.parameters[`numbering_open${at}`] = new LeftOpen(column);
      column.setEntityValue(values, () => `:numbering_open${at}`);
    }
    try {
      this.early = this.buildNow();
      return this.early;
    } finally {
      for (const column of columns) column.setEntityValue(values, undefined);
    }
  }

  /** Building runs the columns' transformers, which may change a value in place. So call this or `send` only once. */
  toSql(): [string, unknown[]] {
    if (!this.early) return this.buildNow();
    const [sql, parameters] = this.early;
    const [values = {}] = this.values;
    const { driver } = dataSourceOf(this.runner);
    const fill = ({ column }: LeftOpen): unknown =>
      driver.preparePersistentValue(column.getEntityValue(values), column);
    return [sql, parameters.map((one) => (one instanceof LeftOpen ? fill(one) : one))];
  }

  private buildNow(): [string, unknown[]] {
    const { valuesSet } = this.map;
    if (this.writableValues) this.map.valuesSet = this.writableValues;
    for (const [column, expression] of this.expressions ?? []) {
      this.map.valuesSet = without(this.map.valuesSet as object, column);
      column.setEntityValue(this.map.valuesSet, () => expression);
    }
    try {
      return this.build();
    } finally {
      this.map.valuesSet = valuesSet;
    }
  }

  /** Builds the SQL before its first `await`, so that no other code can change the values in between. */
  async send(runner: QueryRunner): Promise<QueryResult> {
    const result = await runner.query(...this.toSql(), true);
    this.answerEarly?.(result);
    return result;
  }

  /** Stands for sending an UPDATE that has nothing to set. TypeORM then reads nothing back. */
  drop(): QueryResult {
    this.map.updateEntity = false;
    return Object.assign(new QueryResult(), { raw: [], affected: 0 });
  }

  /**
   * Returns what TypeORM is to wait for. With sql.js, TypeORM asks the connection for the new key
   * after an INSERT. A later statement would change that answer, so there TypeORM goes on as soon
   * as it has run.
   */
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
