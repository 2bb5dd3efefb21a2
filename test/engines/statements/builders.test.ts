import { mock } from 'node:test';
import { open, stored } from '../../support/database';
import { int, sequenced } from '../../support/models';

describe('a builder is left as it was', () => {
  async function viewed() {
    const Item = sequenced({}, { views: int({ default: 0 }) });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const update = db
      .createQueryBuilder()
      .update(Item)
      .set({ views: () => 'views + 1' });
    return { db, Item, update };
  }

  test('it may be executed twice at once, and again', async () => {
    const { db, Item, update } = await viewed();
    await Promise.all([update.execute(), update.execute()]);
    await update.execute();
    expect(await stored(db, Item, 'views')).toEqual([3]);
  });

  test('it may be cloned after it has run', async () => {
    const { update } = await viewed();
    await update.execute();
    expect(await update.clone().select('views').execute()).toEqual([{ views: 1 }]);
  });

  test("node:test may mock the DataSource's createQueryBuilder()", async () => {
    const { db, Item } = await viewed();
    const spy = mock.method(db, 'createQueryBuilder');
    await db.manager.save(Item, {});
    expect(spy.mock.callCount()).toBeGreaterThan(0);
    spy.mock.restore();
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });
});
