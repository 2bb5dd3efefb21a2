import { Column } from 'typeorm';
import {
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  withDataPrivileges,
  withSessionVariables,
} from '../../support/database';
import { codesOf, handMade, item, repeatsIn } from '../../support/hand-made';
import { expectFailure, int, nullable, sequenced, text } from '../../support/models';

// A default, a generated column or a trigger decides a row's scope.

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

describe('a scope that the database decides', () => {
  testIf(!isSqlite).each([false, true])(
    'by a default in SQL only (nullable: %s)',
    async (isNullable) => {
      const Item = sequenced(
        { scope: 'tenant' },
        { tenant: int({ nullable: isNullable }), note: text() },
      );
      const db = await open([Item]);
      const numbers = [];
      for (const tenant of [1, 2, 1]) {
        await db.query(`ALTER TABLE item ALTER COLUMN tenant SET DEFAULT ${tenant}`);
        numbers.push(...(await saveEach(db, Item, [{ note: 'x' }])));
      }
      expect(numbers).toEqual([1, 1, 2]);
    },
  );

  testIf(isMariadb)('by a trigger', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: int(nullable), wanted: int() });
    const db = await open([Item]);
    await db.query(
      'CREATE TRIGGER fill BEFORE INSERT ON item FOR EACH ROW SET NEW.tenant = NEW.wanted',
    );
    expect(
      await saveEach(
        db,
        Item,
        [1, 2, 1].map((wanted) => ({ wanted })),
      ),
    ).toEqual([1, 1, 2]);
  });

  testIf(isMariadb).each([
    [text({ length: 3 }), 'abcd'],
    [Column('tinyint'), 300],
    [Column('enum', { enum: ['a', 'b'] }), 'c'],
  ])('is refused where a lax server would cut it to fit (%#)', async (column, tenant) => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: column });
    const db = await open([Item]);
    withSessionVariables(db, "sql_mode = ''");
    for (const attempt of [1, 2])
      await expectFailure(
        db.manager.save(Item, { tenant, attempt }),
        'INVALID_SCOPE',
        String(tenant),
      );
  });
});
