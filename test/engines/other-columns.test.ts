import { Column, JoinColumn, ManyToOne, OneToMany, Tree, TreeChildren, TreeParent } from 'typeorm';
import { AttrSequence, NumberingSubscriber, numbering } from 'typeorm-numbering';
import {
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../support/database';
import { MODES, int, model, nullable, numbersOf, sequenced, text, unique } from '../support/models';

// What a statement writes and returns, apart from the number, is TypeORM's business.

describe('a statement writes what it would without the library', () => {
  test('a relation beside its key column is set to null', async () => {
    const Customer = model('Customer', { name: text(nullable) });
    const Item = sequenced(
      {},
      {
        customerId: int(nullable),
        customer: [ManyToOne(() => Customer), JoinColumn({ name: 'customerId' })],
      },
    );
    const db = await open([Customer, Item]);
    const customer = await db.manager.save(Customer, { name: 'a' });
    const { id } = await db.manager.save(Item, { customer });
    const item = await db.manager.findOne(Item, { where: { id }, relations: { customer: true } });
    item.customer = null;
    await db.manager.save(item);
    expect(await stored(db, Item, 'customerId')).toEqual([null]);
  });

  test("a tree's node becomes a root", async () => {
    const Item = sequenced(
      {},
      { parent: TreeParent(), children: TreeChildren() },
      Tree('materialized-path'),
    );
    Reflect.defineMetadata('design:type', Item, Item.prototype, 'parent');
    const db = await open([Item]);
    const tree = db.getTreeRepository(Item);
    const root = await tree.save(tree.create());
    const node = await tree.save(tree.create({ parent: root }));
    node.parent = null;
    await tree.save(node);
    expect(numbersOf(await tree.findRoots()).sort()).toEqual([1, 2]);
  });

  test.each(['save', 'insert'])(
    "%s() runs another column's transformer as often as for a plain entity",
    async (method) => {
      const transformer = {
        to: (tags) => tags && (tags.push('x'), tags.join()),
        from: (joined) => joined,
      };
      const Item = sequenced({}, { tags: text({ transformer }) });
      const Plain = model('Plain', { tags: text({ transformer }) });
      const db = await open([Item, Plain]);
      for (const entity of [Item, Plain, Item, Plain])
        await db.manager[method](entity, { tags: ['a'] });
      expect(await stored(db, Item, 'tags')).toEqual(await stored(db, Plain, 'tags'));
    },
  );

  testIf(isSqlite)('a Boolean scope that is left out takes its default of 1', async () => {
    const Item = sequenced({ scope: 'isOpen' }, { isOpen: Column({ type: Boolean, default: 1 }) });
    const db = await open([Item]);
    expect(await saveEach(db, Item, [{}, { isOpen: true }, { isOpen: false }])).toEqual([1, 2, 1]);
    expect(await stored(db, Item, 'isOpen')).toEqual([true, true, false]);
  });

  testIf(isPostgres)('a statement trigger fires once for each save', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    await db.query(`
      CREATE TABLE fired (id serial);
      CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN INSERT INTO fired DEFAULT VALUES; RETURN NULL; END';
      CREATE TRIGGER fire AFTER INSERT ON item FOR EACH STATEMENT EXECUTE FUNCTION fire()`);
    expect(await saveEach(db, Item, [{}, {}])).toEqual([1, 2]);
    expect(await db.query('SELECT id FROM fired')).toHaveLength(2);
  });

  test('a stored row may be named twice in one save()', async () => {
    const Item = sequenced({}, { memo: text(nullable) });
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    item.memo = 'edited';
    await db.manager.save(Item, [item, item]);
    expect(await db.manager.find(Item)).toEqual([{ id: 1, number: 1, memo: 'edited' }]);
  });

  test('a number with select: false stays off a loaded entity', async () => {
    const Item = model('Item', {
      number: [AttrSequence(), int({ select: false })],
      memo: text(nullable),
    });
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    const item = await db.manager.findOneBy(Item, { id });
    item.memo = 'edited';
    expect((await db.manager.save(item)).number).toBeUndefined();
    expect(numbersOf(await db.query('SELECT number FROM item'))).toEqual([1]);
  });

  test('assign() shows a number with select: false, since the caller asks for it', async () => {
    const Item = model('Item', { number: [AttrSequence(), int({ select: false })] });
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    const item = await db.manager.findOneBy(Item, { id });
    await numbering(db).series(Item, 'number').assign(item);
    expect(item.number).toBe(1);
  });

  test("loading does not run the number's transformer the other way", async () => {
    const transformer = { to: jest.fn((number) => number), from: (number) => number };
    const Item = model('Item', { number: [AttrSequence(), int({ transformer })] });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    transformer.to.mockClear();
    expect(await stored(db, Item)).toEqual([1]);
    expect(transformer.to).not.toHaveBeenCalled();
  });

  testIf(isPostgres)('a large integer that is given as SQL stays exact', async () => {
    const Item = sequenced({}, { big: Column({ type: 'bigint' }) });
    const db = await open([Item]);
    for (const big of ['9007199254740993', '1']) {
      await db.manager.insert(Item, { big: () => big });
      await db.manager.insert(Item, { big: () => big });
    }
    expect(await stored(db, Item, 'big')).toEqual([
      '9007199254740993',
      '9007199254740993',
      '1',
      '1',
    ]);
  });

  test("a bare insert() with assign: 'commit' has its number when a CHECK looks", async () => {
    const Item = model('Item', { number: [AttrSequence({ assign: 'commit' }), int()] });
    const db = await open([Item]);
    if (!isSqlite) await db.query('ALTER TABLE item ADD CHECK (number < 1000)');
    await db.manager.insert(Item, {});
    await db.createQueryBuilder().insert().into(Item).values({}).orIgnore().execute();
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  test.each([true, false])(
    'a waiting row whose change a hook takes back gets no afterUpdate (nullable: %s)',
    async (isNullable) => {
      const Item = model('Item', {
        number: [AttrSequence({ assign: 'commit' }), int({ nullable: isNullable })],
        memo: text(),
      });
      const db = await open([Item]);
      const afterUpdate = jest.fn();
      db.subscribers.push({ beforeUpdate: ({ entity }) => void (entity.memo = 'a'), afterUpdate });
      await db.transaction(async (manager) => {
        const item = await manager.save(Item, { memo: 'a' });
        await manager.save(Item, Object.assign(item, { memo: 'b' }));
      });
      expect(afterUpdate).not.toHaveBeenCalled();
      expect(await stored(db, Item)).toEqual([1]);
    },
  );

  test('insert() takes frozen values', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: int({ default: 3 }) });
    const db = await open([Item]);
    const values = [Object.freeze({}), Object.freeze({ shop: 3 })];
    await db.createQueryBuilder().insert().into(Item).values(values).updateEntity(false).execute();
    expect(await stored(db, Item)).toEqual([1, 2]);
  });
});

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
