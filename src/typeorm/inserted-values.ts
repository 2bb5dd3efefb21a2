import { zip } from '../support/collections';
import type { Column } from './compat';
import { LeftOpen, type Statement } from './statement';

const NAME = /"(?:[^"]|"")*"/g;
/** The 1 is a new row's version. */
const VALUE = /\$\d+|1|DEFAULT|NULL/g;
const listOf = ({ source }: RegExp, separator: string) =>
  `(?:${source})(?:${separator}(?:${source}))*`;
const PLAIN_INSERT = new RegExp(
  `^INSERT INTO ${listOf(NAME, '\\.')}\\((${listOf(NAME, ', ')})\\) ` +
    `VALUES \\((${listOf(VALUE, ', ')})\\)(?: RETURNING |$)`,
);

/**
 * Each quoted column and its value in TypeORM's own PostgreSQL INSERT of one row, apart from
 * `except` and from those that it leaves to their defaults. `undefined` if the SQL holds anything
 * else.
 */
export function insertedValues(
  statement: Statement,
  except: Column[],
): [string, unknown][] | undefined {
  const [sql, parameters] = statement.buildWithout(except);
  const [, nameList, valueList] = PLAIN_INSERT.exec(sql) ?? [];
  const names = nameList?.match(NAME);
  const values = valueList?.match(VALUE);
  if (!names || values?.length !== names.length) return undefined;

  const inserted: [string, unknown][] = [];
  for (const [name, written] of zip(names, values)) {
    if (written === 'DEFAULT') continue;
    const value = valueOf(written, parameters);
    if (!(value instanceof LeftOpen)) inserted.push([name, value]);
  }
  return inserted;
}

function valueOf(written: string, parameters: unknown[]): unknown {
  if (written.startsWith('$')) return parameters[Number(written.slice(1)) - 1];
  return written === 'NULL' ? null : 1;
}
