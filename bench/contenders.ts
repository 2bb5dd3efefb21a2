import DataLoader from 'dataloader';
import { DataSource, EntitySchema, type InsertEvent, type QueryRunner } from 'typeorm';
import type * as Library from 'typeorm-numbering';
import { checkoutTables } from './checkout';

export type Kind = 'integer' | 'formatted' | 'cached' | 'random';
export type Name = keyof typeof CONTENDERS;

export interface Entrant extends ReturnType<typeof checkoutTables> {
  db: DataSource;
  entity: EntitySchema;
  table: string;
  saved: number;
  row(scope: number): object;
  save(rows: object[]): Promise<unknown>;
}

type Numbered = { scope: number; number: unknown };

const upsert = (table: string, scope: string) =>
  `INSERT INTO ${table}_counter AS counter VALUES (${scope}, 1)
   ON CONFLICT (scope) DO UPDATE SET value = counter.value + 1 RETURNING value`;

/** MySQL has no RETURNING, and reports the value as the insert id. */
const mysqlUpsert = (table: string) =>
  `INSERT INTO ${table}_counter VALUES (?, LAST_INSERT_ID(1))
   ON DUPLICATE KEY UPDATE value = LAST_INSERT_ID(value + 1)`;

const print = (kind: Kind, value: number) =>
  kind === 'formatted' ? `INV-2026-${String(value).padStart(6, '0')}` : value;

/** A peer as a subscriber. The rows of one call take turns, as they must on one connection. */
function subscriber(next: (runner: QueryRunner, scope: number, table: string) => Promise<number>) {
  return ({ db, table }: Entrant, kind: Kind) => {
    const turns = new WeakMap<object, Promise<unknown>>();
    db.subscribers.push({
      beforeInsert({ queryRunner, entity, metadata }: InsertEvent<Numbered>) {
        if (metadata.name !== table) return undefined;
        const work = async () =>
          (entity.number = print(kind, await next(queryRunner, entity.scope, table)));
        const turn = turns.get(queryRunner)?.then(work) ?? work();
        turns.set(queryRunner, turn);
        return turn;
      },
    });
  };
}

/** Each row brings its own number, so the same unique index is filled at no other cost. */
function unnumbered(entrant: Entrant, kind: Kind) {
  let count = 0;
  entrant.row = (scope) => ({ scope, note: 'x', number: print(kind, ++count) });
}

const CONTENDERS = {
  plain: unnumbered,
  installed: unnumbered,
  library: () => undefined,
  commit: () => undefined,
  'one trip': () => undefined,

  /** The library behind the recipe that gathers single saves into arrays. */
  gathered(entrant: Entrant) {
    const { save } = entrant;
    let saving: Promise<unknown> = Promise.resolve();
    const loader = new DataLoader(
      (rows: readonly object[]) => (saving = save([...rows]).then(() => rows)),
      { cache: false, batchScheduleFn: (start) => void saving.then(() => setImmediate(start)) },
    );
    entrant.save = ([row]) => loader.load(row);
  },

  upsert: subscriber(async (runner, scope, table) =>
    runner.connection.options.type === 'postgres'
      ? (await runner.query(upsert(table, '$1'), [scope]))[0].value
      : (await runner.query(mysqlUpsert(table), [scope])).insertId,
  ),

  'table lock': subscriber(async (runner, scope, table) => {
    await runner.query(`LOCK TABLE ${table} IN EXCLUSIVE MODE`);
    return (
      await runner.query(
        `SELECT COALESCE(MAX(number), 0) + 1 AS value FROM ${table} WHERE scope = $1`,
        [scope],
      )
    )[0].value;
  }),

  async trigger({ db, table }: Entrant) {
    await db.query(`
      CREATE FUNCTION ${table}_number() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN ${upsert(table, 'NEW.scope')} INTO NEW.number; RETURN NEW; END $$;
      CREATE TRIGGER ${table}_number BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}_number()`);
  },

  /** It holds the counter only inside COMMIT, which no client can match. The caller never sees the number. */
  async 'deferred trigger'({ db, table }: Entrant) {
    await db.query(`
      CREATE FUNCTION ${table}_number() RETURNS trigger LANGUAGE plpgsql AS $$
      DECLARE taken int;
      BEGIN
        ${upsert(table, 'NEW.scope')} INTO taken;
        UPDATE ${table} SET number = taken WHERE id = NEW.id;
        RETURN NULL;
      END $$;
      CREATE CONSTRAINT TRIGGER ${table}_number AFTER INSERT ON ${table}
      DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION ${table}_number()`);
  },
};

const DECLARATIONS = {
  integer: ['defineAttrSequence', {}],
  cached: ['defineAttrSequence', { cache: 100 }],
  formatted: ['defineUniqueNumber', { format: 'INV-#Y-%06i', reset: 'yearly', startValue: 1 }],
  random: ['defineUniqueNumber', { type: 'random' }],
} as const;

let tables = 0;

/** A contender with a table and a pool of its own. */
export async function enter(
  name: Name,
  kind: Kind,
  database: object,
  library: typeof Library,
): Promise<Entrant> {
  const table = `entry_${process.pid}_${tables++}`;
  const waitsForCommit = name === 'commit' || name === 'one trip';
  const entity = new EntitySchema({
    name: table,
    columns: {
      id: { type: 'int', primary: true, generated: true },
      scope: { type: 'int' },
      note: { type: 'varchar' },
      // With a default, TypeORM reads the trigger's number back in the INSERT.
      number: {
        type: kind === 'formatted' ? 'varchar' : 'int',
        ...(name === 'trigger' && { default: 0 }),
        nullable: waitsForCommit || name === 'deferred trigger',
      },
    },
    uniques: [{ columns: ['scope', 'number'] }],
  });
  const isNumbered = waitsForCommit || name === 'library' || name === 'gathered';
  const [define, declared] = DECLARATIONS[kind];
  const mode = waitsForCommit && { assign: 'commit' as const };
  if (isNumbered) library[define](entity, 'number', { scope: 'scope', ...declared, ...mode });
  const others = checkoutTables(table);
  const entities = [entity, ...Object.values(others)];
  const options = { ...database, entities, synchronize: true, poolSize: 16 } as never;
  const settings = name === 'one trip' ? { oneTripCommit: true } : {};
  const db = await new DataSource(
    isNumbered || name === 'installed' ? library.withNumbering(options, settings) : options,
  ).initialize();
  await db.query(`CREATE TABLE ${table}_counter (scope int PRIMARY KEY, value int)`);
  const entrant: Entrant = {
    ...others,
    db,
    entity,
    table,
    saved: 0,
    row: (scope) => ({ scope, note: 'x' }),
    save: (rows) => db.manager.save(entity, rows),
  };
  await CONTENDERS[name](entrant, kind);
  return entrant;
}
