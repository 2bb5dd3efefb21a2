import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { open, rolledBack, saveEach } from '../../support/database';
import { blanks, expectFailure, int, sequenced, text } from '../../support/models';

describe('starting again in a test suite', () => {
  test.each([
    ['synchronize(true)', (db) => db.synchronize(true)],
    [
      'emptying every table',
      async (db) => {
        for (const { target } of db.entityMetadatas) await db.manager.clear(target);
      },
    ],
    ['clear()', (db) => db.query('DELETE FROM item').then(() => numbering(db).clear())],
  ])('%s forgets cached blocks', async (_, wipe) => {
    const Item = sequenced({ cache: 10 });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await wipe(db);
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('a series is cleared alone, and a full table is adopted again', async () => {
    const code = (generator) => [UniqueNumber({ generator, type: 'random', maximum: 1 }), text()];
    const Item = sequenced(
      { generator: 'a' },
      { other: [AttrSequence({ generator: 'A' }), int()], code: code('code') },
    );
    const db = await open([Item]);
    const [, second] = await db.manager.save(Item, blanks(2));
    await db.manager.delete(Item, second.id);
    await expectFailure(db.manager.save(Item, {}), 'TRIES_EXHAUSTED');

    await rolledBack(db, (manager) => numbering(manager).clear());
    for (const property of ['number', 'code']) await numbering(db).series(Item, property).clear();
    expect(await db.manager.save(Item, {})).toMatchObject({
      number: 2,
      other: 3,
      code: second.code,
    });
  });
});
