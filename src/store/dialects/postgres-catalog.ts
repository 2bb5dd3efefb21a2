import { imitationServer } from '../../errors/setup-errors';
import { bareTableName } from '../../typeorm/compat';
import type { Dialect } from '../dialect';
import type { ColumnShape, Shape } from '../shape';
import { quoteTable } from '../sql';

type Catalog = Required<
  Pick<Dialect, 'describeServer' | 'describeTable' | 'hidingColumns' | 'tenant'>
>;

type Described = Omit<Shape, 'columns' | 'rollsBack'> & {
  columns: (ColumnShape & { name: string })[];
};

// Results come as JSON in text, which no type parser of the application can alter.
export const catalog: Catalog = {
  async describeServer(db, subject) {
    try {
      const [row] = await db.rows(
        (bind) =>
          `SELECT CAST(1 AS bigint) AS big, CAST(1 AS numeric) AS exact, count(*) > 1 AS several,
             pg_backend_pid() FROM pg_class
           WHERE relname = ${bind(bareTableName(db.tables.counter.metadata))} AND relkind IN ('r', 'p')`,
      );
      const ones = { bigint: row?.big, decimal: row?.exact };
      return { ones, hasTenants: row?.several === true, pastSnapshot: '' };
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
           'hasTriggers', c.relhasrules
             OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal),
           'columns', ARRAY(
             SELECT json_build_object(
               'name', attname,
               'hasDefault', typdefaultbin IS NOT NULL OR EXISTS (
                 SELECT FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum
                   AND pg_get_expr(adbin, adrelid) NOT LIKE 'NULL::%'),
               'isUnicode', current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII'))
             FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
             WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
           'uniqueKeys', ARRAY(
             SELECT json_build_object('name', i.relname, 'isPartial', indpred IS NOT NULL, 'columns', ARRAY(
               SELECT attname FROM pg_attribute WHERE attrelid = c.oid
                 AND attnum = ANY ((CAST(indkey AS int2[]))[0 : indnkeyatts - 1])))
             FROM pg_index JOIN pg_class i ON i.oid = indexrelid
             WHERE indrelid = c.oid AND indisunique AND indexprs IS NULL)
         ) AS text) AS shape
         FROM pg_class c WHERE c.oid = to_regclass(${bind(quoteTable(db.dialect, table))})`,
    );
    if (!row) return undefined;
    const { columns, ...shape } = JSON.parse(row.shape) as Described;
    return { ...shape, rollsBack: true, columns: new Map(columns.map((one) => [one.name, one])) };
  },

  async hidingColumns(db, table) {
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

  async tenant(db) {
    const [row] = await db.rows(
      (bind) => `SELECT CAST(to_regclass(${bind(db.tables.counter.table)}) AS oid) AS tenant`,
    );
    return String(row?.tenant);
  },
};
