import { isPostgres, open, saveEach, stored, testIf } from '../../support/database';
import {
  MODES,
  drafts,
  expectFailure,
  formatted,
  int,
  nullable,
  range,
  sequenced,
  text,
} from '../../support/models';
import { seriesOf } from '../../support/series-in-2026';

// The application gives a row its number itself.

describe('supplied values', () => {
  test('are kept and never issued later', async () => {
    const Item = sequenced();
    expect(
      await saveEach(await open([Item]), Item, [{ number: 100 }, {}, { number: 50 }, {}]),
    ).toEqual([100, 101, 50, 102]);
  });

  test('are stepped over within one array', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    await db.manager.save(Item, [{}, {}, { number: 2 }, {}]);
    await db.manager.save(Item, [{}, { number: 20 }, {}]);
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([1, 3, 2, 4, 5, 20, 21, 22]);
  });

  test('count in the period that they print, and foreign text moves nothing', async () => {
    const Invoice = formatted({ format: '#Y-%i', reset: 'yearly', startValue: 1 });
    let year = 2026;
    const db = await open([Invoice], { settings: { now: () => new Date(`${year}-06-01`) } });
    expect(
      await saveEach(db, Invoice, [{ number: '2027-40' }, { number: 'OLD/99' }, { number: '' }]),
    ).toEqual(['2027-40', 'OLD/99', '2026-1']);
    await db.manager.delete(Invoice, { number: '2027-40' });
    year = 2027;
    expect(await saveEach(db, Invoice, [{}])).toEqual(['2027-41']);
  });

  test('count when a later save() or update() sets them', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    await db.manager.save(Item, { id, number: 10 });
    await db.manager.save(Item, {});
    await db.manager.update(Item, id, { number: 20 });
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([20, 11, 21]);
  });

  test("are refused under supplied: 'reject', but a stored number may be saved again", async () => {
    const Item = sequenced({ supplied: 'reject' }, { total: int(nullable) });
    const db = await open([Item]);
    await expectFailure(
      db.manager.save(Item, { number: 5 }),
      'SUPPLIED_REJECTED',
      'Item.number',
      '5',
    );
    const item = await db.manager.save(Item, {});
    await db.manager.save(Item, { ...item, total: 3 });
    await expectFailure(db.manager.save(Item, { ...item, number: 5 }), 'SUPPLIED_REJECTED');
    await expectFailure(db.manager.update(Item, item.id, { number: 5 }), 'SUPPLIED_REJECTED');
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each([[1.5], [NaN], ['abc'], [() => '5']])('%s is no integer', async (number) => {
    const Item = sequenced();
    await expectFailure(
      (await open([Item])).manager.insert(Item, { number }),
      'INVALID_VALUE',
      'Item.number',
    );
  });
});

describe.each(MODES)("with assign: '%s'", (assign) => {
  test("supplied: 'replace' gives a new row a fresh number, and a stored row its own", async () => {
    const Item = sequenced(
      { assign, supplied: 'replace', skip: (item) => item.note === 'draft' },
      { note: text() },
    );
    const { db } = await seriesOf(Item);
    const rows = [
      { note: 'a', number: 9000 },
      { note: 'b', number: 'junk' },
      { note: 'draft', number: 5 },
    ];
    expect(await saveEach(db, Item, rows)).toEqual([1, 2, null]);
    expect(
      await saveEach(db, Item, [
        { id: 1, number: 70 },
        { id: 2, note: 'c', number: 71 },
        { id: 3, note: 'd', number: 72 },
      ]),
    ).toEqual([1, 2, 3]);
    await db.manager.update(Item, 1, { number: 80 });
    await db.manager.update(Item, 2, { note: 'e', number: null });
    await db.manager.insert(Item, { note: 'f', number: 81 });
    expect([await stored(db, Item), await stored(db, Item, 'note')]).toEqual([
      range(1, 4),
      [...'aedf'],
    ]);
  });
});

test.each([null, ''])(
  "supplied: 'reject' refuses update() to %j, unless the row has no number",
  async (number) => {
    const Invoice = formatted(
      { format: 'I-%i', startValue: 1, supplied: 'reject', ...drafts },
      { status: text() },
    );
    const db = await open([Invoice]);
    await saveEach(db, Invoice, [{ status: 'issued' }, { status: 'draft' }]);
    await expectFailure(db.manager.update(Invoice, 1, { number }), 'SUPPLIED_REJECTED', 'I-1');
    await db.manager.update(Invoice, 2, { number, status: 'void' });
    expect(await stored(db, Invoice)).toEqual(['I-1', number]);
    await db.manager.update(Invoice, 2, { number: null });
    expect(await stored(db, Invoice)).toEqual(['I-1', null]);
    expect(await stored(db, Invoice, 'status')).toEqual(['issued', 'void']);
  },
);

test("under supplied: 'reject', subscribers hear a draft's update() as it was given", async () => {
  const Item = sequenced({ supplied: 'reject', ...drafts }, { status: text() });
  const db = await open([Item]);
  await db.manager.save(Item, { status: 'draft' });
  const heard = [];
  db.subscribers.push({ afterUpdate: ({ entity }) => void heard.push(entity) });
  await db.manager.update(Item, 1, { status: 'void', number: null });
  expect(heard).toEqual([{ status: 'void', number: null }]);
});

test("under supplied: 'replace', subscribers hear an update() without its number", async () => {
  const Item = sequenced({ supplied: 'replace' }, { title: text(nullable) });
  const db = await open([Item]);
  await db.manager.save(Item, {});
  const heard = [];
  db.subscribers.push({ afterUpdate: ({ entity }) => void heard.push(entity) });
  await db.manager.update(Item, 1, { number: 5 });
  await db.manager.update(Item, 1, { number: 5, title: 'a' });
  expect(heard).toEqual([{}, { title: 'a' }]);
  expect(await stored(db, Item)).toEqual([1]);
});

testIf(isPostgres)("supplied: 'reject' refuses to clear by a statement with a CTE", async () => {
  const Item = sequenced({ supplied: 'reject' });
  const db = await open([Item]);
  await db.manager.save(Item, {});
  const clearing = db
    .createQueryBuilder()
    .addCommonTableExpression('SELECT 1 AS id', 'chosen')
    .update(Item)
    .set({ number: null })
    .where('id IN (SELECT id FROM chosen)');
  await expectFailure(clearing.execute(), 'SUPPLIED_REJECTED', 'Leave the property out');
  expect(await stored(db, Item)).toEqual([1]);
});

test('an update() that finds no row moves no counter', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  await db.manager.save(Item, {});
  await db.manager.update(Item, { id: 999 }, { number: 500 });
  await db.transaction((manager) => manager.update(Item, { id: 999 }, { number: 600 }));
  await db.manager.save(Item, {});
  expect(await stored(db, Item)).toEqual([1, 2]);
});
