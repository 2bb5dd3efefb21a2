import { Unique } from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';
import { open, saveEach, stored } from '../../support/database';
import { int, nullable, numbersOf, sequenced } from '../../support/models';

// A subscriber or a column's default sets the scope after the application has called save().

const later = () => new Promise(setImmediate);

describe('scopes that others set', () => {
  const tenanted = (column = int(), number = int()) =>
    sequenced(
      { scope: 'tenant' },
      {
        tenant: column,
        wanted: int(nullable),
        number: [AttrSequence({ scope: 'tenant' }), number],
      },
      Unique(['tenant', 'number']),
    );
  const rows = () => [7, 8, 7].map((wanted) => ({ wanted }));
  const setsLater = {
    async beforeInsert({ entity }) {
      for (let turn = 0; turn < 50; turn++) await later();
      entity.tenant = entity.wanted;
    },
  };

  test('a synchronous subscriber, also for insert()', async () => {
    const Item = tenanted();
    const db = await open([Item]);
    db.subscribers.push({ beforeInsert: ({ entity }) => void (entity.tenant = entity.wanted) });
    await db.manager.save(Item, rows());
    await db.manager.insert(Item, rows());
    expect(await stored(db, Item)).toEqual([1, 1, 2, 3, 2, 4]);
  });

  test.each([true, false])('an async subscriber (reload: %s)', async (reload) => {
    const Item = tenanted();
    const db = await open([Item]);
    db.subscribers.push(setsLater);
    expect(numbersOf(await db.manager.save(Item, rows(), { reload }))).toEqual([1, 1, 2]);
    expect(await stored(db, Item)).toEqual([1, 1, 2]);
  });

  test('with no transaction, whether the number is nullable or not', async () => {
    for (const number of [int(nullable), int()]) {
      const Item = tenanted(int(), number);
      const db = await open([Item]);
      db.subscribers.push(setsLater);
      await db.manager.insert(Item, rows());
      expect(await stored(db, Item)).toEqual([1, 1, 2]);
      await db.destroy();
    }
  });

  test.each([true, false])(
    'a scope that an async hook replaces is the one that counts (reload: %s)',
    async (reload) => {
      const Item = tenanted();
      const db = await open([Item]);
      await db.manager.save(Item, { tenant: 9 });
      db.subscribers.push(setsLater);
      const row = await db.manager.save(Item, { tenant: 1, wanted: 9 }, { reload });
      expect([row.number, ...(await stored(db, Item))]).toEqual([2, 1, 2]);
    },
  );

  test.each([
    ['a value', 7],
    ['an expression', () => '7'],
  ])('a column default that is %s', async (_, value) => {
    const Item = tenanted(int({ default: value }));
    expect(
      await saveEach(await open([Item]), Item, [{}, { tenant: 7 }, {}, { tenant: 8 }]),
    ).toEqual([1, 2, 3, 1]);
  });
});
