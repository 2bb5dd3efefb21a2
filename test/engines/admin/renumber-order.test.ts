import { PrimaryColumn, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { stored } from '../../support/database';
import { blanks, expectFailure, int, sequenced, text } from '../../support/models';
import { seriesOf } from '../../support/series';

const ONE = { tenant: 1 };

async function lines() {
  const Item = sequenced(
    { scope: 'tenant' },
    { tenant: int(), title: text() },
    Unique(['tenant', 'number']),
  );
  const { db, series } = await seriesOf(Item);
  const rows = [...'dcba'].map((title) => ({ tenant: 1, title }));
  await db.manager.save(Item, [...rows, { tenant: 2, title: 'other' }]);
  return { series, rows, numbers: () => stored(db, Item) };
}

test.each([
  ['bare keys', () => [4, 2]],
  ['keys as text', () => ['4', '02']],
  ['objects with a key', () => [{ id: 4 }, { id: 2 }]],
  ['entities', (rows) => [rows[3], rows[1]]],
])('%s come first, and the others follow as they were', async (_, orderOf) => {
  const { series, rows, numbers } = await lines();
  expect(await series.renumber(ONE, { order: orderOf(rows) })).toMatchObject({
    renumbered: 3,
    total: 4,
  });
  expect([await numbers(), await series.peek(ONE)]).toEqual([[3, 2, 4, 1, 1], 5]);
});

test('orderBy sorts the others', async () => {
  const { series, numbers } = await lines();
  await series.renumber(ONE, { order: [2], orderBy: 'title' });
  expect(await numbers()).toEqual([4, 1, 3, 2, 1]);
});

test.each([
  [[2, 5], 'not a numbered row of this scope'],
  [[2, 99], 'not a numbered row of this scope'],
  [['2 OR 1=1'], 'not a numbered row of this scope'],
  [[2, '2'], 'twice'],
  [[null], 'no primary key'],
  [[true], 'no primary key'],
  [[{ title: 'a' }], 'no primary key'],
  ['2,1', 'an array'],
])('%j is refused, and changes nothing', async (order, reason) => {
  const { series, numbers } = await lines();
  await expectFailure(series.renumber(ONE, { order }), 'INVALID_ARGUMENT', reason);
  expect(await numbers()).toEqual([1, 2, 3, 4, 1]);
});

test('options in the place of the sample are refused', async () => {
  const { series } = await seriesOf(sequenced());
  await expectFailure(series.renumber({ order: [1] }), 'INVALID_ARGUMENT', 'in the sample');
});

test('a UUID may come in either case', async () => {
  const Item = sequenced({}, { id: PrimaryGeneratedColumn('uuid') });
  const { db, series } = await seriesOf(Item);
  const [, { id }] = await db.manager.save(Item, blanks(2));
  await series.renumber({}, { order: [id.toUpperCase()] });
  expect(await db.manager.findOneBy(Item, { id })).toMatchObject({ number: 1 });
});

test('a key of two columns needs both', async () => {
  const Item = sequenced({}, { id: PrimaryColumn('int'), part: PrimaryColumn('int') });
  const { db, series } = await seriesOf(Item);
  await db.manager.insert(Item, [
    { id: 1, part: 1 },
    { id: 1, part: 2 },
  ]);
  await expectFailure(series.renumber({}, { order: [1] }), 'INVALID_ARGUMENT', 'id, part');
  await series.renumber({}, { order: [{ id: 1, part: 2 }] });
  expect(await db.manager.findOneBy(Item, { part: 2 })).toMatchObject({ number: 1 });
});
