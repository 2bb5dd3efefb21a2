import { Column, ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, NumberingSubscriber } from 'typeorm-numbering';
import { isPostgres, open, rolledBack, stored, testIf } from '../../support/database';
import {
  MODES,
  int,
  model,
  nullable,
  numbersOf,
  sequenced,
  text,
  unique,
} from '../../support/models';

// After a load or a write, an entity holds what is stored.

describe('a load gives what it would without the library', () => {
  test.each([false, true])('the keys of numbered rows (lazy: %s)', async (lazy) => {
    const List = model('List', { name: text(), items: OneToMany('Item', 'list', { lazy }) });
    const Item = sequenced({ scope: 'list' }, { list: ManyToOne(() => List, 'items') });
    const db = await open([List, Item]);
    const list = await db.manager.save(List, { name: 'a' });
    await db.manager.save(Item, { list });
    const [loaded] = await db.manager.find(List, { loadRelationIds: true });
    expect(await loaded.items).toEqual([1]);
  });

  test('a row without its number, whose getter would throw', async () => {
    const Item = sequenced({}, { memo: text() });
    const db = await open([Item]);
    await db.manager.save(Item, { memo: 'a' });
    Object.defineProperty(Item.prototype, 'number', {
      get() {
        throw new Error('The number was not loaded.');
      },
    });
    const [item] = await db.manager.find(Item, { select: { id: true, memo: true } });
    expect(item.memo).toBe('a');
  });
});

describe('an entity shows what is stored, whatever the INSERT returned', () => {
  test('a number with a default is free again after a rollback', async () => {
    const Item = model('Item', {
      number: [AttrSequence({ assign: 'commit' }), int({ default: 0 })],
    });
    const db = await open([Item]);
    const item = new Item();
    await rolledBack(db, (manager) => manager.save(item));
    await db.manager.save(item);
    await db.manager.save(new Item());
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  test('so is that of a row which its parent has cascaded to', async () => {
    const Order = model('Order', {
      title: text(),
      items: OneToMany(() => Item, 'order', { cascade: true }),
    });
    const Item = model('Item', {
      number: [AttrSequence({ scope: 'order' }), int({ default: 0 })],
      order: ManyToOne(() => Order, 'items'),
    });
    const db = await open([Order, Item]);
    const item = new Item();
    await rolledBack(db, (manager) => manager.save(Order, { title: 'a', items: [item] }));
    expect(item.number).toBeUndefined();
  });

  test.each(['orIgnore', 'orUpdate'])(
    'an %s() of several rows meets one conflict',
    async (method) => {
      const Item = model('Item', {
        number: [AttrSequence(), int({ ...nullable, default: null })],
        code: text(unique),
        memo: text(nullable),
      });
      const db = await open([Item]);
      await db.manager.save(Item, { code: 'a' });
      const rows = [{ code: 'a' }, { code: 'b' }, { code: 'c' }];
      const insert = db.createQueryBuilder().insert().into(Item).values(rows);
      await (
        method === 'orIgnore' ? insert.orIgnore() : insert.orUpdate(['memo'], ['code'])
      ).execute();
      expect(await stored(db, Item)).toEqual([1, 2, 3]);
      expect(numbersOf(rows).slice(1)).toEqual([2, 3]);
    },
  );

  test.each(MODES)('a generated column follows a late number (assign: %s)', async (assign) => {
    const Item = model('Item', {
      number: [AttrSequence({ assign, scope: 'shop' }), int()],
      shop: int({ default: () => '(1)' }),
      negated: int({
        asExpression: '0 - number',
        generatedType: 'STORED',
        insert: false,
        update: false,
      }),
    });
    const db = await open([Item]);
    const items = [new Item(), new Item(), new Item()];
    await db.manager.save(items[0]);
    await db.transaction((manager) => manager.save(items[1]));
    await db.manager.insert(Item, items[2]);
    expect(items.map(({ negated }) => negated)).toEqual([-1, -2, -3]);
  });

  testIf(isPostgres)(
    'a generated column keeps its type when an upsert moves a number down',
    async () => {
      const asExpression = `CASE WHEN number = 2 THEN '[2]'::jsonb ELSE '[]'::jsonb END`;
      const Item = sequenced(
        {},
        {
          code: text(unique),
          list: Column({ type: 'jsonb', asExpression, generatedType: 'STORED' }),
        },
      );
      const db = await open([Item]);
      await db.manager.save(Item, { code: 'a' });
      const rows = [{ code: 'a' }, { code: 'b' }];
      await db.manager.upsert(Item, rows, ['code']);
      expect(rows[1]).toMatchObject({ number: 2, list: [2] });
    },
  );

  testIf(isPostgres)("returning('*') gives the final number, and no placeholder", async () => {
    const Item = model('Item', { number: [AttrSequence({ assign: 'commit' }), int()] });
    const db = await open([Item]);
    const insert = (manager) =>
      manager.createQueryBuilder().insert().into(Item).values({}).returning('*').execute();
    expect(numbersOf((await insert(db.manager)).raw)).toEqual([1]);
    expect(numbersOf((await db.transaction(insert)).raw)).toEqual([null]);
  });

  test("a subclass's own afterLoad sees no placeholder", async () => {
    const seen = [];
    class Subscriber extends NumberingSubscriber {
      afterLoad({ number }) {
        seen.push(number);
      }
    }
    const Item = model('Item', { number: [AttrSequence({ assign: 'commit' }), int()] });
    const db = await open([Item]);
    db.subscribers.splice(0, 1, new Subscriber());
    await db.transaction(async (manager) => {
      await manager.save(Item, {});
      expect(numbersOf(await manager.find(Item))).toEqual([null]);
    });
    expect(seen).toEqual([null]);
    expect(await stored(db, Item)).toEqual([1]);
  });
});
