import { numbering } from 'typeorm-numbering';
import {
  begin,
  insertRaw,
  isSqlite,
  open,
  rolledBack,
  stored,
  testIf,
  untilBlocked,
} from '../../support/database';
import { MODES, expectFailure, sequenced, text } from '../../support/models';

describe.each(MODES)("series.assign() with assign: '%s'", (assign) => {
  async function drafts(options = {}) {
    const Item = sequenced(
      { assign, skip: (item) => item.status === 'draft', ...options },
      { status: text() },
    );
    const db = await open([Item]);
    await insertRaw(
      db,
      Item,
      ['issued', 'draft', 'issued'].map((status) => ({ status })),
    );
    return { db, Item, series: numbering(db).series(Item, 'number') };
  }

  test('numbers stored rows in the given order, once, and none that skip excuses', async () => {
    const { db, Item, series } = await drafts();
    const entity = await db.manager.findOneBy(Item, { id: 1 });
    expect(await series.assign([{ id: 3 }, Object.freeze({ id: 2 }), entity, { id: '3' }])).toEqual(
      [1, null, 2, 1],
    );
    await db.manager.update(Item, 2, { status: 'issued' });
    expect([
      entity.number,
      await series.assign({ id: 2 }),
      await series.assign(entity),
      await series.assign([]),
    ]).toEqual([2, 3, 2, []]);
    expect(await stored(db, Item)).toEqual([2, 3, 1]);
  });

  test("is part of the caller's transaction, and names a bad key", async () => {
    const { db, Item, series } = await drafts();
    await rolledBack(db, (manager) => numbering(manager).series(Item, 'number').assign({ id: 1 }));
    await expectFailure(series.assign([{ id: 1 }, { id: 99 }]), 'INVALID_ARGUMENT', '99');
    for (const key of [1, {}, null])
      await expectFailure(series.assign(key), 'INVALID_ARGUMENT', '{ id }');
    expect(await stored(db, Item)).toEqual([null, null, null]);
  });

  testIf(!isSqlite)('gives two callers the same number', async () => {
    const { db, Item, series } = await drafts();
    const first = await begin(db);
    const number = await numbering(first.manager).series(Item, 'number').assign({ id: 1 });
    const waiting = series.assign({ id: 1 });
    await untilBlocked(db);
    await first.commitTransaction();
    expect([number, await waiting, await series.peek()]).toEqual([1, 1, 2]);
  });
});
