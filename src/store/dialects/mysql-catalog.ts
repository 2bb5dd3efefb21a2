import type { EntityMetadata } from 'typeorm';
import { groupBy } from '../../support/collections';
import { toInteger } from '../../support/integers';
import { bareTableName } from '../../typeorm/compat';
import type { Dialect, Queries } from '../dialect';
import type { ColumnShape } from '../shape';
import type { Sql } from '../sql';

type Catalog = Required<Pick<Dialect, 'describeServer' | 'describeTable' | 'tenant'>>;

const BITS: Record<string, bigint> = { tiny: 8n, small: 16n, medium: 24n, '': 32n, big: 64n };

/** Finds a table's rows in a view of `information_schema`. */
export function isTable(table: EntityMetadata, prefix = 'TABLE', name = 'TABLE_NAME'): Sql {
  const database = table.tablePath.split('.').at(-2) ?? null;
  return (bind) =>
    `${prefix}_SCHEMA = COALESCE(${bind(database)}, DATABASE()) AND ${name} = ${bind(bareTableName(table))}`;
}

export const catalog: Catalog = {
  async describeServer(db) {
    const [row] = await db.rows(
      () =>
        'SELECT CAST(4294967296 AS SIGNED) AS big, CAST(1 AS DECIMAL) AS exact, VERSION() AS version',
    );
    const hasSnapshots = String(row?.version).includes('MariaDB') && (await isolatesSnapshots(db));
    return {
      ones: { bigint: row?.big, decimal: row?.exact },
      hasTenants: false,
      pastSnapshot: hasSnapshots ? 'SET STATEMENT innodb_snapshot_isolation = OFF FOR ' : '',
    };
  },

  async describeTable(db, table) {
    const from = <Row>(list: string, view: string, where: Sql) =>
      db.rows<Row>((bind) => `SELECT ${list} FROM information_schema.${view} WHERE ${where(bind)}`);
    const [found] = await db.rows<{ kind: string; rolls: string | null; fired: unknown }>(
      (bind) =>
        `SELECT TABLE_TYPE AS kind,
           (SELECT TRANSACTIONS FROM information_schema.ENGINES e WHERE e.ENGINE = t.ENGINE) AS rolls,
           (SELECT COUNT(*) FROM information_schema.TRIGGERS
            WHERE ${isTable(table, 'EVENT_OBJECT', 'EVENT_OBJECT_TABLE')(bind)}) AS fired
         FROM information_schema.TABLES t WHERE ${isTable(table)(bind)}`,
    );
    if (!found) return undefined;
    const columns = await from<ColumnRow>(
      'COLUMN_NAME AS name, CAST(COLUMN_TYPE AS CHAR) AS type, CHARACTER_SET_NAME AS charset, ' +
        "COALESCE(COLUMN_DEFAULT, 'NULL') <> 'NULL' AS filled",
      'COLUMNS',
      isTable(table),
    );
    const keys = await from<{ name: string; part: string }>(
      'INDEX_NAME AS name, COLUMN_NAME AS part',
      'STATISTICS',
      (bind) => `${isTable(table)(bind)} AND NON_UNIQUE = 0`,
    );
    return {
      isView: found.kind === 'VIEW',
      rollsBack: found.rolls !== 'NO',
      hasTriggers: Number(found.fired) > 0,
      columns: new Map(columns.map((column) => [column.name, toShape(column)])),
      uniqueKeys: Array.from(
        groupBy(keys, ({ name }) => name),
        ([name, parts]) => ({
          name,
          columns: parts.map(({ part }) => part),
        }),
      ),
    };
  },

  async tenant(db) {
    return String((await db.rows(() => 'SELECT DATABASE() AS tenant'))[0]?.tenant);
  },
};

/** With this on, MariaDB fails a write to any row that has changed since the transaction first read. */
async function isolatesSnapshots(db: Queries): Promise<boolean> {
  const rows = await db.rows(
    () =>
      `SELECT 1 FROM information_schema.SESSION_VARIABLES
       WHERE VARIABLE_NAME = 'INNODB_SNAPSHOT_ISOLATION' AND VARIABLE_VALUE = 'ON'`,
  );
  return rows.length > 0;
}

interface ColumnRow {
  name: string;
  type: string;
  charset: string | null;
  filled: unknown;
}

function toShape({ type, charset, filled }: ColumnRow): ColumnShape {
  const length = Number(/^(?:var)?char\((\d+)\)/.exec(type)?.[1]) || undefined;
  return {
    hasDefault: Number(filled) === 1,
    isUnicode: /^u/.test(charset ?? ''),
    length,
    keeps: length ? (text) => [...text].length <= length : keptBy(type),
  };
}

/** Outside strict mode, and under INSERT IGNORE, a value that does not fit becomes one that does. */
function keptBy(type: string): ColumnShape['keeps'] {
  if (type.startsWith('enum(')) {
    const members = Array.from(type.matchAll(/'((?:[^']|'')*)'/g), ([, one = '']) =>
      one.replace(/(['\\])\1/g, '$1').toLowerCase(),
    );
    return (text) => members.includes(text.trimEnd().toLowerCase());
  }
  const bits = BITS[/^(\w*)int\b/.exec(type)?.[1] ?? 'none'];
  if (!bits) return undefined;
  const cut = type.includes('unsigned') ? 'asUintN' : 'asIntN';
  return (text) => {
    const value = toInteger(text);
    return value !== undefined && BigInt[cut](Number(bits), value) === value;
  };
}
