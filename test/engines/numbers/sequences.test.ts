import { Column, DeleteDateColumn } from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import { isSqlite, open, saveEach, stored, testIf } from '../../support/database';
import {
  blanks,
  expectFailure,
  int,
  model,
  numbersOf,
  range,
  sequenced,
  text,
} from '../../support/models';

describe('@AttrSequence', () => {
  test('counts from 1, and does not reuse a deleted or soft-deleted number', async () => {
    const Item = sequenced({}, { deletedAt: DeleteDateColumn() });
    const db = await open([Item]);
    const rows = await db.manager.save(Item, blanks(3));
    expect(numbersOf(rows)).toEqual([1, 2, 3]);
    await db.manager.delete(Item, rows[2].id);
    const fourth = await db.manager.save(Item, {});
    await db.manager.softRemove(Item, fourth);
    expect([fourth.number, ...(await saveEach(db, Item, [{}]))]).toEqual([4, 5]);
  });

  test('keeps a global and a per-customer sequence on one entity', async () => {
    const Item = sequenced(
      {},
      { customer: text(), own: [AttrSequence({ scope: 'customer' }), int()] },
    );
    const db = await open([Item]);
    const rows = await db.manager.save(Item, [
      { customer: 'A' },
      { customer: 'B' },
      { customer: 'A' },
    ]);
    expect(rows.map((row) => [row.number, row.own])).toEqual([
      [1, 1],
      [2, 1],
      [3, 2],
    ]);
  });

  test('takes startAt as a number, or as a function that is a floor at every assignment', async () => {
    const Item = sequenced(
      { startAt: 1000 },
      { floor: int(), own: [AttrSequence({ startAt: (item) => item.floor }), int()] },
    );
    const db = await open([Item]);
    await db.manager.save(Item, [{ floor: 10 }, { floor: 5 }, { floor: 50 }]);
    await saveEach(db, Item, [{ floor: 1 }, { floor: 70 }]);
    await db.manager.save(Item, [{ floor: 1 }, { floor: 80 }, { floor: 1 }]);
    await db.manager.save(Item, { floor: 1 });
    expect(await stored(db, Item)).toEqual(range(1000, 1008));
    expect(await stored(db, Item, 'own')).toEqual([10, 11, 50, 51, 70, 71, 80, 81, 82]);
  });

  test('counts through zero', async () => {
    const Item = sequenced({ startAt: -1 });
    expect(await saveEach(await open([Item]), Item, blanks(3))).toEqual([-1, 0, 1]);
  });

  test('stands on a class several times, and follows the settings', async () => {
    const Item = model(
      'Item',
      { position: int(), rank: int() },
      AttrSequence(),
      AttrSequence({ column: 'rank', startAt: 1 }),
    );
    const db = await open([Item], { settings: { column: 'position', startAt: 100 } });
    expect(await db.manager.save(Item, blanks(2))).toMatchObject([
      { position: 100, rank: 1 },
      { position: 101, rank: 2 },
    ]);
  });

  test('gives the type that loading the row gives', async () => {
    const Item = model('Item', {
      small: [AttrSequence(), Column('smallint')],
      big: [AttrSequence(), Column('bigint')],
      exact: [AttrSequence(), Column('decimal', { precision: 12, scale: 0 })],
      words: [AttrSequence(), text()],
      dated: [UniqueNumber({ format: '#Y%03i' }), int()],
    });
    const db = await open([Item], { settings: { now: () => new Date('2026-05-05') } });
    const saved = await db.manager.save(Item, {});
    expect(saved).toEqual({ ...(await db.manager.findOneBy(Item, { id: saved.id })) });
    expect(saved).toMatchObject({ small: 1, big: isSqlite ? 1 : '1', words: '1', dated: 2026000 });
  });

  test('is exact up to 2^63 - 1, and then fails', async () => {
    const Item = model('Item', {
      number: [AttrSequence({ startAt: 2n ** 63n - 2n }), Column('bigint')],
    });
    const db = await open([Item]);
    await expectFailure(db.manager.save(Item, blanks(3)), 'MAXIMUM_EXCEEDED');
    expect(await saveEach(db, Item, blanks(2))).toEqual([
      '9223372036854775806',
      '9223372036854775807',
    ]);
    await expectFailure(db.manager.save(Item, {}), 'MAXIMUM_EXCEEDED', 'Item.number');
  });

  testIf(!isSqlite)("fails clearly at the end of the column's range", async () => {
    const Item = model('Item', { number: [AttrSequence({ startAt: 32_767 }), Column('smallint')] });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await expectFailure(db.manager.save(Item, {}), 'MAXIMUM_EXCEEDED', '32767');
  });
});

describe('generators', () => {
  test('one name is one run across entities, whatever their classes are called', async () => {
    const [Issue, PullRequest] = ['Issue', 'PullRequest'].map((name) =>
      model(name, { number: [AttrSequence({ generator: 'tickets' }), int()] }),
    );
    const db = await open([Issue, PullRequest]);
    const numbers = [];
    for (const entity of [Issue, PullRequest, Issue])
      numbers.push(...(await saveEach(db, entity, [{}])));
    expect(numbers).toEqual([1, 2, 3]);
  });

  test('declarations that share one but disagree are refused', async () => {
    const A = model('A', { number: [UniqueNumber({ generator: 'g', reset: 'yearly' }), text()] });
    const B = model('B', { number: [UniqueNumber({ generator: 'g' }), text()] });
    await expectFailure(
      (await open([A, B])).manager.save(A, {}),
      'GENERATOR_MISMATCH',
      'A.number',
      'B.number',
      'reset',
    );
  });
});
