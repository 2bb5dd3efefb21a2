import { imitationServer } from '../../errors/setup-errors';
import { bareTableName } from '../../typeorm/compat';
import { readType } from '../column-types';
import type { Dialect } from '../dialect';
import type { ColumnShape, Shape } from '../shape';
import { quoteTable } from '../sql';

type Catalog = Required<
  Pick<Dialect, 'describeServer' | 'describeTable' | 'readHidingColumns' | 'readTenant'>
>;

type ColumnRow = Pick<ColumnShape, 'isNullable' | 'isComputed' | 'isUnicode'> &
  Record<'name' | 'type' | 'category', string> &
  Record<'initial' | 'loose', string | null>;

type Described = Omit<Shape, 'columns' | 'rollsBack'> & { columns: ColumnRow[] };

/** Each column with the type behind its domains, however deep. */
const COLUMNS = `ARRAY(
  WITH RECURSIVE typed AS (
    SELECT attnum AS place, atttypid AS id, atttypmod AS size, CAST(NULL AS text) COLLATE "C" AS initial, false AS required
    FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT place, typbasetype, typtypmod, COALESCE(initial, typdefault), required OR typnotnull
    FROM typed JOIN pg_type ON pg_type.oid = id AND typtype = 'd')
  SELECT json_build_object(
    'name', attname, 'type', format_type(id, size), 'category', typcategory,
    'isNullable', NOT (attnotnull OR required),
    'initial', COALESCE(pg_get_expr(adbin, adrelid), initial),
    'isComputed', attidentity <> '' OR to_json(a) ->> 'attgenerated' IN ('s', 'v'),
    'loose', CASE WHEN to_json(k) ->> 'collisdeterministic' = 'false'
      THEN format('%s.%I', CAST(collnamespace AS regnamespace), collname) END,
    'isUnicode', current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII'))
  FROM typed JOIN pg_type ON pg_type.oid = id AND typtype <> 'd'
  JOIN pg_attribute a ON attrelid = c.oid AND attnum = place
  LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = place
  LEFT JOIN pg_collation k ON k.oid = attcollation)`;

/** Those of its partitions count too. Bits 2 and 64 of the type mean BEFORE and INSTEAD OF. */
const TRIGGERS = `CASE WHEN c.relhasrules THEN 'before' ELSE (
  WITH RECURSIVE family AS (SELECT c.oid AS id UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = id)
  SELECT CASE WHEN bool_or(tgtype & 66 > 0 AND tgtype & 20 > 0) THEN 'before' WHEN count(*) > 0 THEN 'after' ELSE 'none' END
  FROM pg_trigger JOIN family ON tgrelid = id WHERE NOT tgisinternal) END`;

/** Bit 1 of the type means FOR EACH ROW. */
const STATEMENT_TRIGGERS = `EXISTS (
  SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND tgtype & 1 = 0)`;

/** A view, a partition's bounds, a policy and a domain may each refuse a value, as a CHECK does. */
const CHECKS = `(c.relkind <> 'r' OR c.relispartition OR c.relrowsecurity
  OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'c')
  OR EXISTS (SELECT FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = c.oid AND typtype = 'd'))`;

const INDEXES = `ARRAY(
  SELECT json_build_object('name', i.relname, 'isUnique', indisunique, 'isPartial', indpred IS NOT NULL, 'columns', ARRAY(
    SELECT attname FROM unnest((CAST(indkey AS int2[]))[0 : indnkeyatts - 1]) WITH ORDINALITY AS part(id, place)
    JOIN pg_attribute ON attrelid = c.oid AND attnum = id ORDER BY place))
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid
  WHERE indrelid = c.oid AND indisvalid AND indexprs IS NULL)`;

function toShape({ type, category, initial, loose, ...rest }: ColumnRow): ColumnShape {
  const isEnum = category === 'E';
  const shape = { ...readType(isEnum ? 'enum' : type.replace(/^.*\./, ''), 6), ...rest };
  // Addresses, times of day and intervals have several spellings, which a cast makes one.
  const isCast = shape.kind === 'other' && (/^[IDT]$/.test(category) || type.startsWith('macaddr'));
  return {
    ...shape,
    ...(isCast && { kind: 'text', type }),
    default: initial === null || initial.startsWith('NULL::') ? undefined : initial,
    collation: loose ?? undefined,
  };
}

// Results come as JSON in text, which no type parser of the application can alter.
export const catalog: Catalog = {
  async describeServer(db, subject) {
    try {
      const [row] = await db.rows(
        (bind) =>
          `SELECT CAST(1 AS bigint) AS big, CAST(1 AS numeric) AS exact, count(*) > 1 AS several,
             current_setting('default_transaction_isolation') AS level, pg_backend_pid() FROM pg_class
           WHERE relname = ${bind(bareTableName(db.tables.counter.metadata))} AND relkind IN ('r', 'p')`,
      );
      const ones = { bigint: row?.big, decimal: row?.exact };
      return {
        ones,
        hasTenants: row?.several === true,
        pastSnapshotPrefix: '',
        skipLocked: '',
        isSerializable: row?.level === 'serializable',
      };
    } catch (error) {
      // Every error of the real server has a severity, and a broken connection answers nothing.
      const answers = () => db.query('SELECT 1', []).then(Boolean, () => false);
      const isImitation = !('severity' in Object(error)) && (await answers());
      throw isImitation ? imitationServer(subject, error) : error;
    }
  },

  async describeTable(db, table) {
    const [row] = await db.rows<{ shape: string }>(
      (bind) =>
        `SELECT CAST(json_build_object(
           'schema', CAST(CAST(c.relnamespace AS regnamespace) AS text),
           'isView', c.relkind = 'v',
           'triggers', ${TRIGGERS}, 'hasStatementTriggers', ${STATEMENT_TRIGGERS},
           'hasChecks', ${CHECKS}, 'columns', ${COLUMNS}, 'indexes', ${INDEXES}
         ) AS text) AS shape
         FROM pg_class c WHERE c.oid = to_regclass(${bind(quoteTable(db.dialect, table))})`,
    );
    if (!row) return undefined;
    const { columns, ...shape } = JSON.parse(row.shape) as Described;
    return {
      ...shape,
      rollsBack: true,
      columns: new Map(columns.map((one) => [one.name, toShape(one)])),
    };
  },

  async readHidingColumns(db, table) {
    const [row] = await db.rows<{ names: string }>(
      (bind) =>
        `SELECT CAST(to_json(ARRAY(
           SELECT attname FROM pg_policy p
           JOIN pg_depend d ON d.classid = CAST('pg_policy' AS regclass) AND d.objid = p.oid
           JOIN pg_attribute ON attrelid = d.refobjid AND attnum = d.refobjsubid
           WHERE p.polrelid = c.oid AND d.refobjid = c.oid AND p.polcmd IN ('r', '*')
             AND EXISTS (SELECT FROM unnest(p.polroles) AS one
                         WHERE CASE WHEN one = 0 THEN true ELSE pg_has_role(one, 'USAGE') END)
         )) AS text) AS names
         FROM pg_class c
         WHERE c.oid = to_regclass(${bind(quoteTable(db.dialect, table))}) AND row_security_active(c.oid)`,
    );
    return row && (JSON.parse(row.names) as string[]);
  },

  async readTenant(db) {
    const [row] = await db.rows(
      (bind) => `SELECT CAST(to_regclass(${bind(db.tables.counter.table)}) AS oid) AS tenant`,
    );
    return String(row?.tenant);
  },
};
