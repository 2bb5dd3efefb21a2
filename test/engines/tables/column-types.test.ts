import { Column, PrimaryColumn, VersionColumn } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import {
  afterThisTest,
  another,
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  statementsOf,
  stored,
  testIf,
} from '../../support/database';
import { KEY, codesOf, handMade, item, seriesOf, valuesOf } from '../../support/hand-made';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  range,
  sequenced,
  text,
} from '../../support/models';

// The table's own column types count, even where the entity declares others.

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

describe('after another process has altered the table, at most one save fails', () => {
  async function failuresOf(db, entity) {
    let failures = 0;
    for (let count = 0; count < 4; count++)
      await db.manager.save(entity, {}).catch(() => failures++);
    return failures;
  }

  testIf(isPostgres)('the number becomes an integer', async () => {
    const Invoice = formatted({ format: '%i', startValue: 1 });
    const db = await open([Invoice]);
    await db.manager.save(Invoice, {});
    await (await another(db)).query('ALTER TABLE invoice ALTER number TYPE int USING number::int');
    const failures = await failuresOf(db, Invoice);
    expect(failures).toBeLessThanOrEqual(1);
    expect((await stored(db, Invoice)).map(Number)).toEqual(range(1, 5 - failures));
  });

  testIf(!isSqlite)('a late number becomes NOT NULL', async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const change = isPostgres ? 'ALTER number SET NOT NULL' : 'MODIFY number int NOT NULL';
    await (await another(db)).query(`ALTER TABLE item ${change}`);
    const failures = await failuresOf(db, Item);
    expect(failures).toBeLessThanOrEqual(1);
    expect(await stored(db, Item)).toEqual(range(1, 5 - failures));
  });
});

testIf(!isSqlite)(
  'a wide number has the type that loading gives, so an unchanged save changes nothing',
  async () => {
    const Item = model('Item', {
      number: [AttrSequence(), Column('bigint')],
      exact: [AttrSequence(), Column('decimal', { precision: 20, scale: 0 })],
      version: VersionColumn({ type: 'int' }),
    });
    const db = await open(
      [Item],
      isPostgres
        ? { parseInt8: true }
        : { bigNumberStrings: false, extra: { decimalNumbers: true } },
    );
    // That option is the whole process's.
    if (isPostgres) afterThisTest(() => (db.driver.postgres.defaults.parseInt8 = false));
    const item = await db.manager.save(await db.manager.save(new Item()));
    expect(item).toEqual(await db.manager.findOneBy(Item, { id: item.id }));
    expect(item).toMatchObject({ number: 1, exact: isMariadb ? 1 : '1', version: 1 });
  },
);
