import { Column, MoreThan } from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';
import { isPostgres, open, saveEach, stored, testIf } from '../../support/database';
import { int, model, nullable, unique } from '../../support/models';

// The application reorders rows by parking their numbers and then saving new ones.

describe('in a reordering, a row may keep its place', () => {
  const PARKINGS = {
    'update() to an expression': ({ manager }, Item) =>
      manager.increment(Item, { id: MoreThan(0) }, 'number', 100),
    'update() to negative numbers': ({ manager }, Item) =>
      Promise.all([1, 2, 3].map((id) => manager.update(Item, id, { number: -id }))),
    'raw SQL to negative numbers': (db) => db.query('UPDATE item SET number = -number'),
    'raw SQL to NULL': (db) => db.query('UPDATE item SET number = NULL'),
  };

  async function reordered(park, options = {}) {
    const number = [AttrSequence(options), int({ ...nullable, ...unique })];
    const Item = model('Item', { number });
    const db = await open([Item]);
    const [first, second, third] = await db.manager.save(Item, [{}, {}, {}]);
    await park(db, Item);
    [second.number, third.number] = [3, 2];
    return { db, Item, items: [first, second, third] };
  }

  test.each(Object.keys(PARKINGS))('after %s, when each is saved alone', async (parking) => {
    const { db, Item, items } = await reordered(PARKINGS[parking]);
    await saveEach(db, Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });

  test('after negative numbers, when startAt is a function', async () => {
    const park = PARKINGS['raw SQL to negative numbers'];
    const { db, Item, items } = await reordered(park, { startAt: () => 1 });
    await saveEach(db, Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });

  test.each([
    [[1, 2, 3], {}],
    [[2, 1, 3], { chunk: 2 }],
  ])('after update() to any numbers in its transaction: %j, %j', async (numbers, options) => {
    const Item = model('Item', { number: [AttrSequence(), int(unique)] });
    const db = await open([Item]);
    const items = await db.manager.save(Item, [{}, {}, {}]);
    await db.transaction(async (manager) => {
      for (const { id } of items) await manager.update(Item, id, { number: id + 1000 });
      items.forEach((item, at) => (item.number = numbers[at]));
      await manager.save(Item, items, options);
    });
    expect(await stored(db, Item)).toEqual(numbers);
  });

  testIf(isPostgres)('after update() of a column that pads its text', async () => {
    const Item = model('Item', { number: [AttrSequence(), Column('char', { length: 8 })] });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const item = await db.manager.findOneBy(Item, { id: 1 });
    await db.transaction(async (manager) => {
      await manager.update(Item, item.id, { number: '1001' });
      await manager.save(Item, item);
    });
    expect((await stored(db, Item)).map(Number)).toEqual([1]);
  });

  test('after any raw SQL, when all are saved in one call', async () => {
    const { db, Item, items } = await reordered((db) =>
      db.query('UPDATE item SET number = number + 100'),
    );
    await db.manager.save(Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });
});
