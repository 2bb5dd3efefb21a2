import type { QueryBuilder } from 'typeorm';
import { copyOf } from '../../support/objects';

interface Updating {
  createUpdateExpression(): string;
  createWhereExpression(): string;
  getMainTableName(): string;
  getTableName(path: string): string;
  getQueryAndParameters(): [string, unknown[]];
}

/**
 * Seam "conditions": an UPDATE's builder makes the statement and its WHERE in
 * `createUpdateExpression()`, and the rest around that. So a copy can select the rows that the
 * UPDATE would change.
 */
export function selectInstead(
  builder: QueryBuilder<object>,
  selection: string,
): [string, unknown[]] {
  const selecting = copyOf(builder as unknown as Updating, {
    createUpdateExpression(this: Updating) {
      const table = this.getTableName(this.getMainTableName());
      return `SELECT ${selection} FROM ${table}${this.createWhereExpression()}`;
    },
  });
  return (Object.getPrototypeOf(builder) as Updating).getQueryAndParameters.call(selecting);
}
