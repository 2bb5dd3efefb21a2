import type { EntityMetadata } from 'typeorm';
import { quoteTable } from '../store/database';
import type { Dialect } from '../store/dialect';
import type { Column } from '../typeorm/compat';

const CONFLICT_CLAUSE = / ON (?:CONFLICT|DUPLICATE KEY UPDATE) /;
const MAY_CONFLICT = new RegExp(`${CONFLICT_CLAUSE.source}|INSERT +IGNORE `);

/** Reads just enough of an INSERT or UPDATE from TypeORM to learn what its hooks leave unsaid. */
export class Statement {
  private values: Set<string> | undefined;

  constructor(
    private readonly dialect: Dialect,
    private readonly sql: string,
    private readonly parameters: unknown[] = [],
  ) {}

  inserts(table: EntityMetadata): boolean {
    return this.sql.includes(`INTO ${quoteTable(this.dialect, table)}`);
  }

  updates(table: EntityMetadata): boolean {
    return this.sql.startsWith(`UPDATE ${quoteTable(this.dialect, table)} SET `);
  }

  writes(table: EntityMetadata): boolean {
    return this.updates(table) || this.inserts(table);
  }

  /** The SQLite drivers put numbers into the text. */
  carries(text: string): boolean {
    this.values ??= new Set([
      ...this.parameters.map((value) => (typeof value === 'object' ? '' : `${value as string}`)),
      ...(this.sql.match(/(?<=[ (])-?\d+(?=[ ,)]|$)/g) ?? []),
    ]);
    return this.values.has(text);
  }

  lists(column: Column): boolean {
    const end = this.sql.indexOf(') VALUES (');
    return end < 0 || this.sql.slice(0, end).includes(this.quoted(column));
  }

  get mayConflict(): boolean {
    return MAY_CONFLICT.test(this.sql);
  }

  /** Overwriting the very column that conflicted changes nothing. */
  overwrites(column: Column): boolean {
    const clause = this.sql.split(CONFLICT_CLAUSE)[1] ?? '';
    const target = /^\(.*?\)/.exec(clause)?.[0] ?? '';
    return clause.includes(`${this.quoted(column)} = `) && !target.includes(this.quoted(column));
  }

  sets(column: Column): boolean {
    return this.assignments.includes(`${this.quoted(column)} = `);
  }

  get setsOnlyNulls(): boolean {
    const bound = this.assignments.match(/ = (\?|\$\d+)/g)?.length ?? 0;
    return (
      !/ = -?\d/.test(this.assignments) &&
      this.parameters.slice(0, bound).every((value) => value === null)
    );
  }

  private get assignments(): string {
    return this.sql.split(' WHERE ', 1)[0] ?? '';
  }

  private quoted({ databaseName }: Column): string {
    return this.dialect.quote(databaseName);
  }
}
