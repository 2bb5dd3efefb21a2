import { randomBytes } from 'node:crypto';
import { Column, ManyToOne, OneToMany, PrimaryColumn, Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  statementsOf,
  stored,
  testIf,
  withDataPrivileges,
  withSessionVariables,
} from '../support/database';
import { KEY, handMade, repeatsIn, valuesOf } from '../support/hand-made';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  range,
  sequenced,
  sorted,
  text,
} from '../support/models';

const seriesOf = (db, entity) => numbering(db).series(entity, 'number');
const codesOf = async (db) => (await numbering(db).check()).map(({ code }) => code);
const item = (columns) => `CREATE TABLE item (${KEY}, number integer, ${columns})`;

describe("the server's settings", () => {
  testIf(isMariadb).each(["sql_mode = 'NO_ENGINE_SUBSTITUTION'", 'sql_safe_updates = 1'])(
    '%s',
    async (setting) => {
      const Item = sequenced();
      const db = await open([Item]);
      withSessionVariables(db, setting);
      expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
      await seriesOf(db, Item).clear();
      await numbering(db).clear();
      expect(await db.query('SELECT id FROM numbering_counter')).toEqual([]);
    },
  );

  testIf(isMariadb && !isMysql)(
    'snapshot isolation that some connections switch on later',
    async () => {
      const code = [UniqueNumber({ type: 'random', pattern: 'XXXXXXXX' }), text()];
      const Item = sequenced({}, { code });
      const db = await open([Item]);
      await db.manager.save(Item, {});
      const savers = range(1, 4).map(async (saver) => {
        const runner = db.createQueryRunner();
        await runner.query(`SET SESSION innodb_snapshot_isolation = ${saver % 2}`);
        await saveEach(runner, Item, blanks(10)).finally(() => runner.release());
      });
      await Promise.all(savers);
      expect(sorted(await stored(db, Item))).toEqual(range(1, 41));
    },
  );
});

describe('a table that differs from its entity', () => {
  testIf(!isPostgres)('in the case of a name is as if spelt alike', async () => {
    const Item = sequenced();
    const db = await handMade([Item], `CREATE TABLE item (${KEY}, Number integer UNIQUE)`);
    await saveEach(db, Item, blanks(2));
    const statements = await statementsOf(db, () => db.manager.save(Item, {}));
    expect(statements.filter((sql) => /information_schema|pragma|SHOW /i.test(sql))).toEqual([]);
    expect([await valuesOf(db, 'SELECT number FROM item'), await codesOf(db)]).toEqual([
      ['1', '2', '3'],
      [],
    ]);
  });

  test('in a way that cannot be reconciled is refused, and check() says why', async () => {
    const Invoice = formatted({ format: 'A-%i' });
    const db = await handMade([Invoice], `CREATE TABLE invoice (${KEY}, number integer)`);
    await expectFailure(db.manager.save(Invoice, {}), 'INVALID_DECLARATION', 'holds integers');
    expect(await stored(db, Invoice)).toEqual([]);
    expect((await numbering(db).check())[0].message).toContain('holds integers');
  });

  testIf(isPostgres)('keeps the counters that were stored under the declared type', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: text() });
    const db = await open([Item]);
    const shop = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11';
    await saveEach(db, Item, blanks(3, { shop }));
    await db.query('DELETE FROM item; ALTER TABLE item ALTER shop TYPE uuid USING shop::uuid');
    expect(await saveEach(await another(db), Item, [{ shop: shop.toLowerCase() }])).toEqual([4]);
  });

  testIf(isMariadb)('by an enum in its key is read to the end', async () => {
    const Item = model('Item', {
      id: PrimaryColumn('int'),
      kind: PrimaryColumn('varchar'),
      number: [AttrSequence(), int()],
    });
    const db = await handMade(
      [Item],
      "CREATE TABLE item (kind enum('z', 'm', 'a'), id int, number int, PRIMARY KEY (kind, id))",
    );
    const rows = range(1, 6_000).map((id) => ({ id, kind: 'zma'[id % 3], number: id }));
    await insertRaw(db, Item, rows);
    await seriesOf(db, Item).sync();
    expect(await seriesOf(db, Item).audit()).toMatchObject({ ok: true });
    expect(await seriesOf(db, Item).peek()).toBe(6_001);
  });

  testIf(isMariadb)('by an enum member that another process adds takes it', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: text() });
    const db = await handMade([Item], item("shop enum('a')"));
    await db.manager.save(Item, { shop: 'a' });
    await expectFailure(db.manager.save(Item, { shop: 'b' }), 'INVALID_SCOPE', 'shop');
    await (await another(db)).query("ALTER TABLE item MODIFY shop enum('a', 'b')");
    expect(await saveEach(db, Item, blanks(2, { shop: 'b' }))).toEqual([1, 2]);
  });

  testIf(isPostgres)('by a domain with a CHECK takes random codes in many scopes', async () => {
    const Invoice = formatted({ type: 'random', pattern: 'XXXX', scope: 'shop' }, { shop: int() });
    const db = await handMade(
      [Invoice],
      [
        'CREATE DOMAIN code AS varchar(8) CHECK (VALUE = upper(VALUE))',
        `CREATE TABLE invoice (${KEY}, shop int, number code)`,
      ],
    );
    await db.manager.save(
      Invoice,
      range(1, 10).map((shop) => ({ shop })),
    );
    expect(await stored(db, Invoice)).toEqual(
      blanks(10).fill(expect.stringMatching(/^[A-Z\d]{4}$/)),
    );
  });

  testIf(isPostgres)('by an invalid unique index has none', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    await insertRaw(db, Item, blanks(2, { number: 1 }));
    await expect(db.query('CREATE UNIQUE INDEX CONCURRENTLY ON item (number)')).rejects.toThrow();
    expect(await codesOf(db)).toEqual(['MISSING_UNIQUE_INDEX']);
  });
});

describe('a scope that the database fills is the one that the row is stored with', () => {
  const setShop = isPostgres
    ? [
        'CREATE FUNCTION set_shop() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.shop = NEW.wanted; RETURN NEW; END $$',
        'CREATE TRIGGER set_shop BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION set_shop()',
      ]
    : isMariadb
      ? ['CREATE TRIGGER set_shop BEFORE INSERT ON item FOR EACH ROW SET NEW.shop = NEW.wanted']
      : [
          'CREATE TRIGGER set_shop AFTER INSERT ON item BEGIN UPDATE item SET shop = NEW.wanted WHERE id = NEW.id; END',
        ];
  const wanting = (...shops) => shops.map((wanted) => ({ wanted }));

  testIf(isMariadb)("an enum's first member", async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: text() });
    const db = await handMade([Item], item("shop enum('a', 'b') NOT NULL"));
    expect(await saveEach(db, Item, [{ shop: 'a' }, {}])).toEqual([1, 2]);
  });

  test('a generated column', async () => {
    const shop = int({ insert: false, update: false });
    const Item = sequenced({ scope: 'shop' }, { shop, wanted: int() });
    const db = await handMade(
      [Item],
      [
        item(
          'wanted integer, shop integer GENERATED ALWAYS AS (wanted + 1) STORED, UNIQUE (shop, number)',
        ),
        'INSERT INTO item (wanted, number) VALUES (1, 1)',
      ],
    );
    expect(await saveEach(db, Item, wanting(1, 2, 1))).toEqual([2, 1, 3]);
    expect(await codesOf(db)).toEqual([]);
  });

  test.each([
    ['a declared default', {}],
    ['a value of its own', { shop: 5 }],
  ])('a trigger, over %s', async (_, own) => {
    const Item = sequenced({ scope: 'shop' }, { shop: int({ default: 5 }), wanted: int() });
    const db = await handMade([Item], [item('shop integer DEFAULT 5, wanted integer'), ...setShop]);
    const rows = wanting(1, 1, 2, 5).map((row) => ({ ...row, ...own }));
    expect(await saveEach(db, Item, rows)).toEqual([1, 2, 1, 1]);
    expect(await stored(db, Item)).toEqual([1, 2, 1, 1]);
  });

  testIf(isMariadb)('a trigger that the account cannot see', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: int(nullable), wanted: int() });
    const owner = await handMade([Item], [item('shop integer, wanted integer'), ...setShop]);
    const db = await withDataPrivileges(owner);
    expect(await saveEach(db, Item, [{ shop: 1, wanted: 1 }, ...wanting(1, 2)])).toEqual([1, 2, 1]);
    expect(await repeatsIn(db, 'item', 'shop, number')).toEqual([]);
  });
});

describe('values are read as the row has them', () => {
  const salted = {
    to: (value) => value && `${randomBytes(4).toString('hex')}:${value}`,
    from: (value) => value?.split(':')[1],
  };

  test('skip sees a column that is not selected', async () => {
    const Item = sequenced(
      { skip: (row) => row.status === 'draft' },
      { status: text({ select: false }), note: text() },
    );
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, { status: 'draft', note: 'a' });
    const loaded = await db.manager.findOneBy(Item, { id });
    await db.manager.save(Object.assign(loaded, { note: 'b' }));
    expect(await stored(db, Item)).toEqual([null]);
    expect(await saveEach(db, Item, [{ id, status: 'issued' }])).toEqual([1]);
  });

  test('a scope whose transformer never gives one text twice is refused', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: text({ transformer: salted }) });
    const db = await open([Item]);
    await expectFailure(db.manager.save(Item, { shop: 'a' }), 'INVALID_DECLARATION', 'transformer');
    expect([await stored(db, Item), await codesOf(db)]).toEqual([
      [],
      ['INVALID_DECLARATION', 'MISSING_UNIQUE_INDEX'],
    ]);
  });

  test('so is such a number', async () => {
    const Invoice = model('Invoice', {
      number: [UniqueNumber({ format: 'A-%i' }), text({ transformer: salted })],
    });
    const db = await open([Invoice]);
    await expectFailure(db.manager.save(Invoice, {}), 'INVALID_DECLARATION', 'transformer');
    expect(await stored(db, Invoice)).toEqual([]);
  });

  test('a lazy relation that is not loaded gives one answer, and sends no query', async () => {
    const Project = model('Project', { code: text() });
    const Invoice = formatted(
      { format: '{project.code}-%i' },
      { project: ManyToOne('Project', { lazy: true }), projectId: int() },
    );
    const db = await open([Project, Invoice]);
    const { id } = await db.manager.save(Project, { code: 'WEB' });
    const invoice = db.manager.create(Invoice, { projectId: id });
    const statements = await statementsOf(db, async () => {
      for (const attempt of [invoice, invoice])
        await expectFailure(db.manager.save(attempt), 'MISSING_FIELD', 'project.code');
    });
    expect(statements.filter((sql) => /FROM .project/.test(sql))).toEqual([]);
  });

  test('backfill() with skip runs before a later column exists', async () => {
    const Item = sequenced(
      { skip: (row) => row.status === 'draft' },
      { status: text(), later: text() },
    );
    const db = await handMade(
      [Item],
      [item('status varchar(9)'), "INSERT INTO item (status) VALUES ('draft'), ('issued')"],
    );
    await seriesOf(db, Item).backfill();
    expect(await valuesOf(db, 'SELECT number FROM item ORDER BY id')).toEqual(['', '1']);
  });
});

describe('locks stay in their scope', () => {
  testIf(!isSqlite)('upserts into new scopes', async () => {
    const Item = sequenced(
      { scope: 'shop' },
      { shop: int(), ref: text() },
      Unique(['ref']),
      Unique(['shop', 'number']),
    );
    const db = await open([Item]);
    const runners = [await begin(db), await begin(db), await begin(db)];
    for (const { manager } of runners) await manager.count(Item);
    for (const [shop, { manager }] of runners.entries())
      await manager.upsert(Item, { shop, ref: `${shop}` }, ['ref']);
    for (const runner of runners) await runner.commitTransaction();
    expect(await stored(db, Item)).toEqual([1, 1, 1]);
  });

  testIf(!isSqlite).each([1, () => 1])(
    'cascades under a key that starts with the parent (startAt: %p)',
    async (startAt) => {
      const Order = model('Order', {
        title: text(),
        lines: OneToMany('Line', 'order', { cascade: true }),
      });
      const Line = model('Line', {
        id: Column({ type: 'varchar', primary: true }),
        orderId: PrimaryColumn('int'),
        order: ManyToOne('Order', 'lines'),
        number: [AttrSequence({ scope: 'order', startAt }), int()],
      });
      const parent = isPostgres ? '"orderId"' : 'orderId';
      const db = await handMade(
        [Order, Line],
        [
          `CREATE TABLE ${isPostgres ? '"order"' : '`order`'} (${KEY}, title varchar(9))`,
          `CREATE TABLE line (${parent} int, id varchar(36), number int NOT NULL, PRIMARY KEY (${parent}, id))`,
        ],
      );
      const runners = [await begin(db), await begin(db)];
      for (const { manager } of runners)
        await manager.save(Order, { title: 'x', lines: [{ id: 'a' }, { id: 'b' }] });
      for (const runner of runners) await runner.commitTransaction();
      expect(sorted(await stored(db, Line))).toEqual([1, 1, 2, 2]);
    },
  );
});
