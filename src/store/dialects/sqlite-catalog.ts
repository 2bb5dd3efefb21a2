import { groupBy } from '../../support/collections';
import { MAX_INT64 } from '../../support/integers';
import { bareTableName } from '../../typeorm/compat';
import { readType } from '../column-types';
import { withoutTrailingSpaces, type Dialect } from '../dialect';
import type { ColumnShape } from '../shape';
import { quoteTable } from '../sql';

type Catalog = Pick<Dialect, 'describeServer' | 'describeTable' | 'readCollation'>;

interface ColumnRow {
  name: string;
  type: string;
  required: number;
  initial: string | null;
  hidden: number;
}

export const catalog: Catalog = {
  describeServer: () =>
    Promise.resolve({
      ones: { bigint: 1, decimal: 1 },
      hasTenants: false,
      pastSnapshotPrefix: '',
      skipLocked: '',
    }),

  async describeTable(db, table) {
    const name = bareTableName(table);
    const schema = table.tablePath.split('.').at(-2) ?? 'main';
    const columns = await db.rows<ColumnRow>(
      (bind) =>
        `SELECT name, type, "notnull" AS required, dflt_value AS initial, hidden
         FROM pragma_table_xinfo(${bind(name)}, ${bind(schema)})`,
    );
    if (columns.length === 0) return undefined;
    const parts = await db.rows<{
      name: string;
      part: string | null;
      single: number;
      partial: number;
    }>(
      (bind) =>
        `SELECT l.name, i.name AS part, l."unique" AS single, l.partial, i.seqno
         FROM pragma_index_list(${bind(name)}, ${bind(schema)}) l, pragma_index_info(l.name, ${bind(schema)}) i
         UNION ALL SELECT '', name, 1, 0, pk FROM pragma_table_xinfo(${bind(name)}, ${bind(schema)}) WHERE pk > 0
         ORDER BY 1, 5`,
    );
    const kinds = await db.rows<{ type: string }>(
      (bind) =>
        `SELECT type FROM ${db.dialect.quote(schema)}.sqlite_master WHERE tbl_name = ${bind(name)} COLLATE NOCASE`,
    );
    return {
      columns: new Map(columns.map((column) => [column.name, toShape(column)])),
      indexes: Array.from(
        groupBy(parts, (one) => one.name),
        ([index, all]) => ({
          name: index,
          columns: all.map(({ part }) => part ?? ''),
          isUnique: Number(all[0].single) === 1,
          isPartial: Number(all[0].partial) === 1,
        }),
      ),
      isView: kinds.some(({ type }) => type === 'view'),
      triggers: kinds.some(({ type }) => type === 'trigger') ? 'before' : 'none',
      rollsBack: true,
    };
  },

  // No pragma tells a column's collation, but a UNION compares by that of its first SELECT.
  async readCollation(db, table, name) {
    const merges = (other: string) =>
      `(SELECT COUNT(*) = 1 FROM (SELECT ${db.dialect.quote(name)} FROM ${quoteTable(db.dialect, table)} WHERE 0
        UNION SELECT 'a' UNION SELECT '${other}'))`;
    const [found] = await db.rows(
      () => `SELECT ${merges('A')} AS cases, ${merges('a ')} AS spaces`,
    );
    if (Number(found?.cases))
      return (_, texts) => texts.map((text) => text.replace(/[A-Z]/g, (one) => one.toLowerCase()));
    return Number(found?.spaces) ? (_, texts) => texts.map(withoutTrailingSpaces) : null;
  },
};

/** A type's name only decides whether SQLite turns numerals into numbers. It enforces no range or length. */
function toShape({ type, required, initial, hidden }: ColumnRow): ColumnShape {
  const isText = /char|clob|text/i.test(type) && !/int/i.test(type);
  const isInteger = /int/i.test(type);
  const named = readType(type, 3);
  const isDecimal = named.kind === 'decimal' || /real|floa|doub/i.test(type);
  return {
    type: named.type,
    kind: isInteger ? 'integer' : isDecimal ? 'decimal' : 'text',
    isText,
    range: isInteger || isDecimal ? { lowest: -MAX_INT64, highest: MAX_INT64 } : undefined,
    isNullable: Number(required) === 0,
    default: initial === null || /^null$/i.test(initial) ? undefined : initial,
    isComputed: Number(hidden) > 1,
    isUnicode: true,
  };
}
