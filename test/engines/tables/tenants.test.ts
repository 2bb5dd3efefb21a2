import { Column, Entity, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering, withNumbering } from 'typeorm-numbering';
import {
  another,
  connect,
  emptyDatabase,
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  sideSchema,
  stored,
  testIf,
  underPolicies,
} from '../../support/database';
import {
  MODES,
  blanks,
  int,
  model,
  numbersOf,
  sequenced,
  text,
  unique,
} from '../../support/models';

describe('a schema for each tenant', () => {
  async function schemas(options, tables = ['item', 'numbering_counter']) {
    const Item = model('Item', { note: text(), number: [AttrSequence(options), int(unique)] });
    const db = await open([Item], { poolSize: 1 });
    const { database } = db.options;
    const names = { north: await sideSchema(db, 'north'), south: await sideSchema(db, 'south') };
    for (const name of Object.values(names)) {
      for (const table of tables)
        await db.query(
          `CREATE TABLE ${name}.${table} (LIKE ${table}${isPostgres ? ' INCLUDING ALL' : ''})`,
        );
    }
    const enter = (manager, tenant) =>
      manager.query(
        isPostgres ? `SET LOCAL search_path = ${names[tenant]}, public` : `USE ${names[tenant]}`,
      );
    const as = (tenant, work) =>
      db
        .transaction(async (manager) => {
          await enter(manager, tenant);
          return work(manager);
        })
        .finally(() => isMariadb && db.query(`USE ${database}`));
    return { db, Item, names, as, enter };
  }

  testIf(!isSqlite).each([{ cache: 3 }, {}, { assign: 'commit' }])(
    'keeps their numbers apart with %j',
    async (options) => {
      const { Item, as } = await schemas(options);
      const rows = [];
      for (const tenant of ['north', 'north', 'north', 'south', 'north', 'north', 'south'])
        rows.push(await as(tenant, (manager) => manager.save(Item, { note: 'x' })));
      expect(numbersOf(rows)).toEqual([1, 2, 3, 1, 4, 5, 2]);
    },
  );

  testIf(isPostgres)('keeps cached blocks apart when a function sets the path', async () => {
    const { db, Item, names } = await schemas({ cache: 3 });
    await db.query(
      `CREATE FUNCTION enter(name text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('search_path', name, true) $$`,
    );
    const fresh = await another(db);
    const save = (tenant) =>
      fresh.transaction((manager) =>
        manager
          .query('SELECT enter($1)', [names[tenant]])
          .then(() => manager.save(Item, { note: 'x' })),
      );
    expect(numbersOf([await save('north'), await save('south'), await save('north')])).toEqual([
      1, 1, 2,
    ]);
  });

  testIf(!isSqlite)(
    'numbers waiting rows before the transaction turns to another tenant',
    async () => {
      const { db, Item, names, as, enter } = await schemas({ assign: 'commit' });
      await as('north', async (manager) => {
        await manager.save(Item, { note: 'x' });
        await enter(manager, 'south');
        await manager.save(Item, { note: 'x' });
      });
      for (const name of Object.values(names))
        expect(await db.query(`SELECT number FROM ${name}.item`)).toEqual([{ number: 1 }]);
    },
  );

  testIf(isPostgres).each([
    `SELECT set_config('search_path', $1, true)`,
    `INSERT INTO public.visit VALUES (set_config('search_path', $1, true))`,
    `UPDATE public.visit SET tenant = SET_CONFIG('search_path', $1, true)`,
  ])('numbers waiting rows before %s', async (sql) => {
    const { db, Item, names, as } = await schemas({ assign: 'commit' });
    await db.query(`CREATE TABLE public.visit AS SELECT 'none' AS tenant`);
    await as('north', async (manager) => {
      await manager.save(Item, { note: 'x' });
      await manager.query(sql, [names.south]);
      await manager.save(Item, { note: 'x' });
    });
    for (const name of Object.values(names))
      expect(await db.query(`SELECT number FROM ${name}.item`)).toEqual([{ number: 1 }]);
  });

  testIf(isPostgres)('check() reports a counter table that the tenants share', async () => {
    const { db, as } = await schemas({}, ['item']);
    expect(await as('north', (manager) => numbering(manager).check())).toEqual([
      { code: 'SHARED_COUNTER', message: expect.stringContaining('north') },
    ]);
    expect(await numbering(db).check()).toEqual([]);
  });
});

describe('tables of one name in two databases', () => {
  function invoiceIn(database) {
    @Entity({ name: 'invoice', database })
    class Invoice {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column() number: number;
      @UniqueNumber({ type: 'random', maximum: 3, maxTries: Infinity }) @Column() code: number;
    }
    return Object.defineProperty(Invoice, 'name', { value: `Invoice in ${database}` });
  }
  async function withEntities(db, ...entities) {
    return another(db, { entities: [...db.options.entities, ...entities], synchronize: true });
  }

  testIf(isMariadb)('get a counter each', async () => {
    const db = await open([]);
    const [Home, Away] = [invoiceIn(undefined), invoiceIn(await sideSchema(db, 'away'))];
    const both = await withEntities(db, Home, Away);
    for (const entity of [Home, Away, Home, Away]) await both.manager.save(entity, {});
    expect([await stored(both, Home), await stored(both, Away)]).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  testIf(isMariadb)(
    'honour the counter and the claims that they had under the shared name',
    async () => {
      const db = await open([]);
      const [North, South] = [
        invoiceIn(await sideSchema(db, 'north')),
        invoiceIn(await sideSchema(db, 'south')),
      ];
      const alone = await withEntities(db, North);
      const old = await alone.manager.save(North, blanks(3));
      await alone.manager.clear(North);
      const added = await (await withEntities(db, North, South)).manager.save(North, {});
      expect([added.number, new Set([...old, added].map(({ code }) => code)).size]).toEqual([4, 4]);
    },
  );
});

describe('row-level security', () => {
  const POLICY = `USING (tenant = current_setting('app.tenant')::int)`;

  testIf(isPostgres).each([{ cache: 3 }, ...MODES.map((assign) => ({ assign }))])(
    "keeps runs apart with %j, and no tenant sees another's numbers as gaps",
    async (options) => {
      const Item = sequenced(
        { scope: 'tenant', ...options },
        { tenant: int() },
        Unique(['tenant', 'number']),
      );
      const db = await open([Item]);
      const as = await underPolicies(db, 'item', POLICY);
      for (const tenant of [1, 2, 1, 2, 1])
        await as((manager) => manager.save(Item, { tenant }), tenant);
      const audit = () => as((manager) => numbering(manager).series(Item, 'number').audit());
      expect(await stored(db, Item)).toEqual([1, 1, 2, 2, 3]);
      expect([await audit(), await as((manager) => numbering(manager).check())]).toMatchObject([
        { ok: true, hasHiddenRows: true },
        [],
      ]);
      await db.query('DELETE FROM item WHERE number = 2');
      expect((await audit()).gaps).toEqual(
        options.cache ? [] : [{ scope: { tenant: 1 }, period: null, from: 2, to: 2 }],
      );
    },
  );

  testIf(isPostgres)(
    'check() reports a run that it hides in part, and a privileged sync() mends that',
    async () => {
      const Item = model('Item', { tenant: int(), number: [AttrSequence(), int(unique)] });
      const db = await open([Item]);
      await insertRaw(
        db,
        Item,
        [1, 2].map((number) => ({ tenant: 2, number })),
      );
      const as = await underPolicies(db, 'item', POLICY);
      expect([
        await as((manager) => numbering(manager).check()),
        await numbering(db).check(),
      ]).toEqual([[{ code: 'HIDDEN_ROWS', message: expect.stringContaining('sync()') }], []]);
      await numbering(db).series(Item, 'number').sync();
      expect(await as((manager) => saveEach({ manager }, Item, [{ tenant: 1 }]))).toEqual([3]);
      expect(
        await as((manager) => numbering(manager).series(Item, 'number').audit()),
      ).toMatchObject({ gaps: [], hasHiddenRows: true });
    },
  );
});

testIf(!isSqlite)('a table whose name includes its schema', async () => {
  const database = await emptyDatabase();
  @Entity(`${isPostgres ? 'public' : database.database}.invoice`)
  class Invoice {
    @PrimaryGeneratedColumn() id: number;
    @Column() shop: string;
    @UniqueNumber({ format: '{shop}%i', scope: 'shop', skip: () => false })
    @Column({ nullable: true })
    number: string;
  }
  const db = await connect(withNumbering({ ...database, entities: [Invoice], synchronize: true }));
  await insertRaw(db, Invoice, [{ shop: 'A', number: 'A4' }, { shop: 'A' }]);
  expect(await saveEach(db, Invoice, [{ shop: 'A' }])).toEqual(['A5']);
  await numbering(db).series(Invoice, 'number').backfill();
  expect(await stored(db, Invoice)).toEqual(['A4', 'A6', 'A5']);
});

test('a tenant column keeps cached blocks apart', async () => {
  const Item = sequenced({ scope: 'tenant', cache: 3 }, { tenant: int() });
  expect(
    await saveEach(
      await open([Item]),
      Item,
      [1, 1, 1, 2, 1, 1].map((tenant) => ({ tenant })),
    ),
  ).toEqual([1, 2, 3, 1, 4, 5]);
});
