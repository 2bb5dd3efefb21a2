import { Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  typeormPackage,
  underPolicies,
} from '../../support/database';
import {
  MODES,
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  range,
  text,
  unique,
} from '../../support/models';

// A save fails on a number that is taken, and the library mends the counter or says why it cannot.

describe('when raw SQL puts the table ahead', () => {
  async function ahead(options = {}) {
    const Item = model('Item', { number: [AttrSequence(options), int(unique)] });
    const db = await open([Item], { onDisk: true });
    await db.manager.save(Item, blanks(3));
    await insertRaw(
      db,
      Item,
      [4, 5, 6].map((number) => ({ number })),
    );
    return { db, Item };
  }

  test.each([['save'], ['insert']])(
    'one %s() fails, and the next succeeds in any process',
    async (method) => {
      const { db, Item } = await ahead();
      await expect(db.manager[method](Item, {})).rejects.toThrow(/duplicate|unique/i);
      // SQLite's drivers do not wait for hooks after a failure, but the next call does.
      if (isSqlite) await numbering(db).generator('any').next();
      // This driver gives its connection back before a hook can use it, so only this process knows.
      const isLocal = method === 'insert' && isMariadb && typeormPackage === 'typeorm-0.3';
      expect(await saveEach(isLocal ? db : await another(db), Item, [{}])).toEqual([7]);
    },
  );

  test('the same holds within one transaction', async () => {
    const { db, Item } = await ahead();
    await db.transaction(async (manager) => {
      await expect(manager.transaction((inner) => inner.save(Item, {}))).rejects.toThrow(
        /duplicate|unique/i,
      );
      await manager.save(Item, {});
    });
    expect(await stored(db, Item)).toEqual(range(1, 7));
  });

  test('a cached block is given up', async () => {
    const { db, Item } = await ahead({ cache: 10 });
    await expect(db.manager.save(Item, {})).rejects.toThrow(/duplicate|unique/i);
    expect(await saveEach(db, Item, [{}])).toEqual([11]);
  });

  test('scoped and formatted numbers recover too', async () => {
    const Invoice = formatted(
      { format: 'A-%i', scope: 'tenant' },
      { tenant: int() },
      Unique(['tenant', 'number']),
    );
    const db = await open([Invoice]);
    await db.manager.save(Invoice, { tenant: 1 });
    await insertRaw(
      db,
      Invoice,
      ['A-1', 'A-2'].map((number) => ({ number, tenant: 1 })),
    );
    await expect(db.manager.save(Invoice, { tenant: 1 })).rejects.toThrow(/duplicate|unique/i);
    expect(await saveEach(db, Invoice, [{ tenant: 1 }])).toEqual(['A-3']);
  });
});

describe('a save that failed on a taken number is followed by one that', () => {
  async function ahead(assign = 'save') {
    const Item = model('Item', {
      tenant: int({ default: 1 }),
      number: [AttrSequence({ assign }), int()],
    });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await insertRaw(db, Item, [{ number: 2 }, { number: 3 }]);
    return { db, Item };
  }

  testIf(isPostgres).each(MODES)(
    'succeeds, though the constraint is deferred (%s)',
    async (assign) => {
      const { db, Item } = await ahead(assign);
      await db.query('ALTER TABLE item ADD UNIQUE (number) DEFERRABLE INITIALLY DEFERRED');
      await expect(db.manager.save(Item, {})).rejects.toThrow('duplicate');
      expect(await saveEach(db, Item, [{}])).toEqual([4]);
    },
  );

  test("succeeds, though a trigger of the application's own refused it", async () => {
    const { db, Item } = await ahead();
    await db.query(
      isPostgres
        ? `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
           CREATE TRIGGER refuse BEFORE INSERT ON item FOR EACH ROW WHEN (NEW.number < 4) EXECUTE FUNCTION refuse()`
        : isMariadb
          ? `CREATE TRIGGER refuse BEFORE INSERT ON item FOR EACH ROW IF NEW.number < 4 THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'no'; END IF`
          : `CREATE TRIGGER refuse BEFORE INSERT ON item WHEN NEW.number < 4 BEGIN SELECT RAISE(ABORT, 'no'); END`,
    );
    await expect(db.manager.save(Item, {})).rejects.toThrow('no');
    expect(await saveEach(db, Item, [{}])).toEqual([4]);
  });

  testIf(isPostgres)(
    "succeeds, though row-level security hides the error's detail, or explains if it hides the row",
    async () => {
      const { db, Item } = await ahead();
      await db.query('ALTER TABLE item ADD UNIQUE (number)');
      const asTenant = await underPolicies(
        db,
        'item',
        `USING (tenant = current_setting('app.tenant')::int)`,
      );
      const save = (tenant) => asTenant((manager) => manager.save(Item, { tenant }), tenant);
      await expect(save(2)).rejects.toThrow('duplicate');
      await db.query('UPDATE numbering_counter SET value = 1');
      await expectFailure(save(2), 'HIDDEN_ROWS', 'sync()');
      expect((await save(1)).number).toBe(4);
      await db.query('UPDATE numbering_counter SET value = 1');
      await expect(save(1)).rejects.toThrow('duplicate');
      await db.query('UPDATE numbering_counter SET value = 1');
      expect((await save(1)).number).toBe(5);
    },
  );

  test.each(MODES)('explains that two scopes print one prefix (%s)', async (assign) => {
    const Invoice = model('Invoice', {
      shop: int(),
      prefix: text(),
      number: [UniqueNumber({ assign, scope: 'shop', format: '{prefix}-%i' }), text(unique)],
    });
    const db = await open([Invoice]);
    const save = (shop) => db.manager.save(Invoice, { shop, prefix: 'A' });
    await save(1);
    await expect(save(2)).rejects.toThrow(/duplicate|unique/i);
    for (let again = 0; again < 2; again++)
      await expectFailure(save(2), 'REPEATING_FORMAT', "'A-0'", 'another scope');
    expect((await db.manager.save(Invoice, { shop: 2, prefix: 'B' })).number).toBe('B-0');
  });
});
