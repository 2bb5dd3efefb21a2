import { numbering } from 'typeorm-numbering';
import { open, rolledBack, saveEach, stored } from '../../support/database';
import { MODES, drafts, int, nullable, sequenced, text } from '../../support/models';

// An object is saved after its row has got another number.

describe('an old copy of a row', () => {
  test('does not bring its number back after the row has moved', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: int(), title: text(nullable) });
    const db = await open([Item]);
    await saveEach(db, Item, [{ shop: 1 }, { shop: 2 }]);
    const copy = await db.manager.findOne(Item, {
      where: { id: 1 },
      select: { id: true, number: true },
    });
    await db.manager.save(Item, { id: 1, shop: 2 });
    copy.title = 'edited';
    await db.manager.save(copy);
    expect(copy.number).toBe(2);
    expect(await stored(db, Item)).toEqual([2, 1]);
  });

  test('does not bring it back after renumber()', async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const [first, saved] = await db.manager.save(Item, [{}, {}]);
    const loaded = await db.manager.findOneBy(Item, { id: saved.id });
    await db.manager.delete(Item, first.id);
    await numbering(db).series(Item, 'number').renumber();
    for (const copy of [saved, loaded])
      await db.manager.save(Item, Object.assign(copy, { title: 'a' }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test("does not bring it back after another transaction's update()", async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const copy = await db.manager.save(Item, {});
    await db.transaction((manager) => manager.update(Item, copy.id, { number: 7 }));
    await db.transaction((manager) => manager.save(Item, Object.assign(copy, { title: 'a' })));
    expect(await stored(db, Item)).toEqual([7]);
  });

  test('may be given another number, and then its first one again', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    for (const number of [5, 1]) {
      await db.manager.save(Item, Object.assign(item, { number }));
      expect(await stored(db, Item)).toEqual([number]);
    }
  });

  test('may be given its first number again, after update() has stored it with another', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    await db.manager.update(Item, item.id, Object.assign(item, { number: 7 }));
    await db.manager.save(Item, Object.assign(item, { number: 1 }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each([
    ['keep', [1, 2]],
    ['renumber', [1, 3]],
  ])("that moves its row back takes no other's number (%s)", async (onScopeChange, numbers) => {
    const Item = sequenced({ scope: 'shop', onScopeChange }, { shop: int() });
    const db = await open([Item]);
    const [, copy] = await db.manager.save(Item, [{ shop: 1 }, { shop: 1 }]);
    await db.manager.save(Item, { id: copy.id, shop: 2, number: 1 });
    await db.manager.save(Item, copy);
    expect(await stored(db, Item, 'shop')).toEqual([1, 1]);
    expect(await stored(db, Item)).toEqual(numbers);
  });

  test("may be moved under supplied: 'reject', and supplies nothing", async () => {
    const options = { scope: 'shop', onScopeChange: 'keep', supplied: 'reject' };
    const Item = sequenced(options, { shop: int() });
    const db = await open([Item]);
    const [first, copy] = await db.manager.save(Item, [{ shop: 1 }, { shop: 1 }]);
    await db.manager.delete(Item, first.id);
    await numbering(db).series(Item, 'number').renumber({ shop: 1 });
    await db.manager.save(Item, Object.assign(copy, { shop: 2 }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each(MODES)('does not bring it back to a moved draft (assign: %s)', async (assign) => {
    const Item = sequenced({ assign, scope: 'shop', ...drafts }, { shop: int(), status: text() });
    const db = await open([Item]);
    await saveEach(db, Item, [
      { shop: 1, status: 'issued' },
      { shop: 2, status: 'issued' },
    ]);
    const select = { id: true, number: true, status: true };
    const copy = await db.manager.findOne(Item, { where: { id: 1 }, select });
    await db.manager.save(Item, { id: 1, shop: 2, status: 'draft' });
    await db.manager.save(copy);
    expect(await stored(db, Item)).toEqual([2, 1]);
  });

  test('may be given the same number again after a rollback', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    item.number = 5;
    await rolledBack(db, (manager) => manager.save(Item, item));
    await db.manager.save(Item, item);
    expect(await stored(db, Item)).toEqual([5]);
  });

  test('may be given it again after a rollback of the update() that stored it', async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const item = Object.assign(await db.manager.save(Item, {}), { number: 5, title: 'a' });
    await rolledBack(db, async (manager) => {
      await manager.update(Item, item.id, { number: 5 });
      await manager.save(Item, item);
    });
    await db.manager.save(Item, item);
    expect(await stored(db, Item)).toEqual([5]);
  });
});
