import { Column, JoinColumn, ManyToOne, Tree, TreeChildren, TreeParent } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { isPostgres, isSqlite, open, saveEach, stored, testIf } from '../../support/database';
import { int, model, nullable, numbersOf, sequenced, text } from '../../support/models';

// What a statement writes, apart from the number, is TypeORM's business.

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
