import type { EntityMetadata } from 'typeorm';
import { groupBy } from '../../support/collections';
import { bareTableName } from '../../typeorm/compat';
import { readType } from '../column-types';
import { withoutTrailingSpaces, type Dialect, type Queries } from '../dialect';
import type { ColumnShape, IndexShape } from '../shape';
import type { Sql } from '../sql';

type Catalog = Required<
  Pick<Dialect, 'describeServer' | 'describeTable' | 'readCollation' | 'readTenant'>
>;

function inDatabaseOf(table: EntityMetadata): Sql {
  return (bind) => `COALESCE(${bind(table.tablePath.split('.').at(-2) ?? null)}, DATABASE())`;
}

/** Finds a table's rows in a view of `information_schema`. */
function isTable(table: EntityMetadata, prefix = 'TABLE', name = 'TABLE_NAME'): Sql {
  return (bind) =>
    `${prefix}_SCHEMA = ${inDatabaseOf(table)(bind)} AND ${name} = ${bind(bareTableName(table))}`;
}

/** Without the TRIGGER privilege the catalog shows none. One that a role grants is not seen, which is safe. */
function seesTriggers(table: EntityMetadata): Sql {
  const granted = (view: string, where: string) =>
    `EXISTS (SELECT 1 FROM information_schema.${view} WHERE PRIVILEGE_TYPE = 'TRIGGER' AND ${where}
       AND CAST(GRANTEE AS BINARY) = CAST(CONCAT('''', REPLACE(CURRENT_USER(), '@', '''@'''), '''') AS BINARY))`;
  return (bind) =>
    [
      granted('USER_PRIVILEGES', 'TRUE'),
      granted(
        'SCHEMA_PRIVILEGES',
        `CAST(${inDatabaseOf(table)(bind)} AS BINARY) LIKE CAST(TABLE_SCHEMA AS BINARY)`,
      ),
      granted('TABLE_PRIVILEGES', isTable(table)(bind)),
    ].join(' OR ');
}

export const catalog: Catalog = {
  async describeServer(db) {
    const [row] = await db.rows(
      () =>
        'SELECT CAST(4294967296 AS SIGNED) AS big, CAST(1 AS DECIMAL) AS exact, VERSION() AS version',
    );
    const version = String(row?.version);
    const [major = 0, minor = 0] = version.split('.').map(Number);
    const isMariadb = version.includes('MariaDB');
    const hasSnapshots = isMariadb && (await canIsolateSnapshots(db));
    return {
      ones: { bigint: row?.big, decimal: row?.exact },
      hasTenants: false,
      pastSnapshotPrefix: hasSnapshots ? 'SET STATEMENT innodb_snapshot_isolation = OFF FOR ' : '',
      skipLocked: isMariadb
        ? major > 10 || minor >= 6
          ? 'LOCK IN SHARE MODE SKIP LOCKED'
          : ''
        : major >= 8
          ? 'FOR SHARE SKIP LOCKED'
          : '',
    };
  },

  async describeTable(db, table) {
    const from = <Row>(list: string, view: string, ending = '') =>
      db.rows<Row>(
        (bind) =>
          `SELECT ${list} FROM information_schema.${view} WHERE ${isTable(table)(bind)} ${ending}`,
      );
    const [found] = await db.rows<Record<'kind' | 'rolls' | 'timing' | 'sees' | 'checks', unknown>>(
      (bind) =>
        `SELECT TABLE_TYPE AS kind,
           (SELECT TRANSACTIONS FROM information_schema.ENGINES e WHERE e.ENGINE = t.ENGINE) AS rolls,
           (SELECT MAX(CAST(ACTION_TIMING AS CHAR)) FROM information_schema.TRIGGERS
            WHERE ${isTable(table, 'EVENT_OBJECT', 'EVENT_OBJECT_TABLE')(bind)}) AS timing,
           (SELECT COUNT(*) FROM information_schema.TABLE_CONSTRAINTS
            WHERE ${isTable(table)(bind)} AND CONSTRAINT_TYPE = 'CHECK') AS checks,
           (${seesTriggers(table)(bind)}) AS sees
         FROM information_schema.TABLES t WHERE ${isTable(table)(bind)}`,
    );
    if (!found) return undefined;
    const columns = await from<ColumnRow>(
      'COLUMN_NAME AS name, CAST(COLUMN_TYPE AS CHAR) AS type, CHARACTER_SET_NAME AS charset, EXTRA AS extra, ' +
        'COLLATION_NAME AS rules, IS_NULLABLE AS nullable, CAST(COLUMN_DEFAULT AS CHAR) AS initial',
      'COLUMNS',
    );
    const parts = await from<IndexPart>('*', 'STATISTICS', 'ORDER BY SEQ_IN_INDEX');
    const seen = found.timing === 'AFTER' ? 'after' : 'none';
    return {
      isView: found.kind === 'VIEW',
      rollsBack: found.rolls !== 'NO',
      autoIncrement: columns.find(({ extra }) => /auto_increment/i.test(extra))?.name,
      triggers: found.timing === 'BEFORE' ? 'before' : Number(found.sees) === 1 ? seen : 'hidden',
      hasChecks: Number(found.checks) > 0,
      columns: new Map(columns.map((column) => [column.name, toShape(column)])),
      indexes: Array.from(groupBy(parts, (part) => part.INDEX_NAME).values(), toIndex),
    };
  },

  async readCollation(db, _table, _name, { charset, collation, isPadded, members }) {
    if (!charset || !collation) return null;
    const { quote } = db.dialect;
    const collated = (text: string) =>
      `CONVERT(${text} USING ${quote(charset)}) COLLATE ${quote(collation)}`;
    const [probe] = await db.rows(() => `SELECT ${collated("'a'")} = ${collated("'a '")} AS pads`);
    // A char column and an enum drop trailing spaces, whatever their collation.
    const trim = Number(probe?.pads) === 1 || isPadded || members ? withoutTrailingSpaces : String;
    if (collation.endsWith('_bin')) return (_, texts) => texts.map(trim);

    return async (current, texts) => {
      const [weights = {}] = await current.rows((bind) => {
        const columns = texts.map(
          (text, at) => `HEX(WEIGHT_STRING(${collated(bind(trim(text)))})) AS w${at}`,
        );
        return `SELECT ${columns.join(', ')}`;
      });
      return texts.map((_, at) => String(weights[`w${at}`]));
    };
  },

  async readTenant(db) {
    return String((await db.rows(() => 'SELECT DATABASE() AS tenant'))[0]?.tenant);
  },
};

/**
 * With this on, MariaDB fails a write to any row that has changed since the transaction first read.
 * Each connection may switch it on at any time, so only its existence is asked.
 */
async function canIsolateSnapshots(db: Queries): Promise<boolean> {
  const rows = await db.rows(
    () =>
      `SELECT 1 FROM information_schema.SESSION_VARIABLES WHERE VARIABLE_NAME = 'INNODB_SNAPSHOT_ISOLATION'`,
  );
  return rows.length > 0;
}

type ColumnRow = Record<'name' | 'type' | 'extra' | 'nullable', string> &
  Record<'charset' | 'rules' | 'initial', string | null>;

function toShape({ type, charset, rules, extra, nullable, initial }: ColumnRow): ColumnShape {
  const members = Array.from(type.matchAll(/'((?:[^']|'')*)'/g), ([, one = '']) =>
    one.replace(/(['\\])\1/g, '$1'),
  );
  return {
    ...readType(type, 0),
    isNullable: nullable === 'YES',
    // MariaDB spells out a missing default.
    default: initial === null || initial === 'NULL' ? undefined : initial,
    isComputed: /auto_increment|(virtual|stored|persistent) generated/i.test(extra),
    followsUpdates: /on update/i.test(extra),
    members: type.startsWith('enum(') ? members : undefined,
    charset: charset ?? undefined,
    collation: rules ?? undefined,
    isUnicode: /^u/.test(charset ?? ''),
  };
}

/** A row of STATISTICS. Only MySQL 8 has IS_VISIBLE, and only MariaDB has IGNORED. */
interface IndexPart {
  INDEX_NAME: string;
  INDEX_TYPE: string;
  COLUMN_NAME: string | null;
  NON_UNIQUE: unknown;
  IS_VISIBLE?: string;
  IGNORED?: string;
}

function toIndex(parts: [IndexPart, ...IndexPart[]]): IndexShape {
  const [first] = parts;
  return {
    name: first.INDEX_NAME,
    columns: parts.map((part) => part.COLUMN_NAME ?? ''),
    isUnique: Number(first.NON_UNIQUE) === 0,
    // MariaDB keeps a long text unique by a hash, which it uses for nothing else.
    isHidden: first.IS_VISIBLE === 'NO' || first.IGNORED === 'YES' || first.INDEX_TYPE === 'HASH',
  };
}
