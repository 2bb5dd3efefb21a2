import { randomUUID } from 'node:crypto';
import { Column } from 'typeorm';
import { UniqueNumber, alphabets, numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
  timestamp,
  untilBlocked,
} from '../../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sorted,
  text,
  unique,
} from '../../support/models';

const random = (options, ...rest) => formatted({ type: 'random', ...options }, ...rest);

test('draws up to eight digits by default', async () => {
  const Order = model('Order', { number: [UniqueNumber({ type: 'random' }), int(unique)] });
  const numbers = numbersOf(await (await open([Order])).manager.save(Order, blanks(100)));
  expect(Math.min(...numbers)).toBeGreaterThanOrEqual(0);
  expect(Math.max(...numbers)).toBeGreaterThan(10_000_000);
  expect(Math.max(...numbers)).toBeLessThan(100_000_000);
});

test('uses up a range with both ends, then fails by name and stores nothing', async () => {
  const Order = random({ minimum: 5, maximum: 34, maxTries: Infinity, format: 'R%03i' });
  const db = await open([Order]);
  expect((await saveEach(db, Order, blanks(30))).sort()).toEqual(
    range(5, 34).map((value) => `R${String(value).padStart(3, '0')}`),
  );
  await expectFailure(db.manager.save(Order, {}), 'TRIES_EXHAUSTED', 'all 30');
  expect(await db.manager.count(Order)).toBe(30);
});

test('maxTries counts every draw', async () => {
  const generate = jest.fn(() => 'SAME');
  const Order = random({ generate, maxTries: 3 });
  const db = await open([Order]);
  await db.manager.save(Order, {});
  await expectFailure(db.manager.save(Order, {}), 'TRIES_EXHAUSTED', '3 tries', 'maxTries');
  expect(generate).toHaveBeenCalledTimes(4);
});

test('avoids stored, supplied and deleted values', async () => {
  const Order = random({ pattern: 'XX', alphabet: 'AB' });
  const db = await open([Order]);
  await insertRaw(db, Order, [{ number: 'AA' }]);
  await db.manager.save(Order, [{ number: 'AB' }, { number: 'BA' }]);
  await db.manager.delete(Order, { number: 'BA' });
  expect(await saveEach(db, Order, [{}])).toEqual(['BB']);
  await expectFailure(db.manager.save(Order, {}), 'TRIES_EXHAUSTED');
});

describe('one call over many scopes avoids the stored values of each', () => {
  const day = (at) => `2026-01-${10 + at}`;
  const each = (column, valueOf) => ({
    columns: { shop: column },
    scopeOf: (at) => ({ shop: valueOf(at) }),
  });
  test.each(
    Object.entries({
      integer: each(int(), (at) => at),
      bigint: each(Column('bigint'), (at) => String(2n ** 40n + BigInt(at))),
      decimal: each(Column('decimal', { precision: 6, scale: 2 }), (at) => `${at}.50`),
      text: each(text(), (at) => ['NULL', '', 'a"b', 'a\\b', '{a,b}', "it's"][at] ?? `shop ${at}`),
      enum: each(Column('simple-enum', { enum: range(0, 11).map(day) }), day),
      uuid: each(Column('uuid'), (at) => `0a0b0c0d-0000-4000-8000-0000000000${10 + at}`),
      date: each(Column('date'), day),
      instant: each(Column(timestamp), (at) => new Date(day(at))),
      binary: each(Column(isPostgres ? 'bytea' : 'blob'), (at) => Buffer.from([0, 92, at])),
      nullable: each(int(nullable), (at) => at || null),
      pair: {
        columns: { shop: int(), isOpen: Column('boolean') },
        scopeOf: (at) => ({ shop: at >> 1, isOpen: at % 2 === 0 }),
      },
    }),
  )('%s', async (_, { columns, scopeOf }) => {
    const scope = Object.keys(columns);
    const Order = random({ scope, minimum: 1, maximum: 4, maxTries: Infinity }, columns);
    const db = await open([Order]);
    const freeIn = (at) => (at % 4) + 1;
    const taken = range(0, 11).flatMap((at) =>
      range(1, 4)
        .filter((value) => value !== freeIn(at))
        .map((value) => ({ ...scopeOf(at), number: String(value) })),
    );
    await insertRaw(db, Order, taken);
    const saved = await db.manager.save(Order, range(0, 11).map(scopeOf));
    expect(numbersOf(saved).map(Number)).toEqual(range(0, 11).map(freeIn));
  });
});

test('a call that loses some of its claims keeps the others', async () => {
  const proposals = ['A', 'B', 'C', 'D'];
  const Order = random({ generate: () => proposals.shift() });
  const db = await open([Order]);
  await db.manager.save(Order, { number: 'B' });
  await db.manager.clear(Order);
  expect(numbersOf(await db.manager.save(Order, blanks(3)))).toEqual(['A', 'D', 'C']);
});

test('one call claims for several series, whatever their names', async () => {
  const code = (generator) => [UniqueNumber({ type: 'random', maximum: 1, generator }), int()];
  const Order = model('Order', { a: code('two\nlines'), b: code('a,b') });
  const db = await open([Order]);
  await db.manager.save(Order, blanks(2));
  expect(await db.query('SELECT series FROM numbering_claim ORDER BY series')).toEqual(
    ['a,b', 'a,b', 'two\\nlines', 'two\\nlines'].map((series) => ({ series })),
  );
});

test('a rollback frees the value', async () => {
  const Order = random({ minimum: 7, maximum: 7 });
  const db = await open([Order]);
  await rolledBack(db, (manager) => manager.save(Order, {}));
  expect(await saveEach(db, Order, [{}])).toEqual(['7']);
});

test("scope: 'daily' and a scope column each free the values again", async () => {
  const Order = random({ scope: ['daily', 'shop'], minimum: 1, maximum: 2 }, { shop: int() });
  let day = '2026-01-01';
  const db = await open([Order], { settings: { now: () => new Date(day) } });
  const both = async (shop) => (await saveEach(db, Order, blanks(2, { shop }))).sort();
  expect([await both(1), await both(2)]).toEqual([
    ['1', '2'],
    ['1', '2'],
  ]);
  await expectFailure(both(1), 'TRIES_EXHAUSTED');
  day = '2026-01-02';
  expect(await both(1)).toEqual(['1', '2']);
});

test('generate may repeat itself within one array', async () => {
  const proposals = ['A', 'A', 'B'];
  const Order = random({ generate: () => proposals.shift() });
  expect(numbersOf(await (await open([Order])).manager.save(Order, blanks(2)))).toEqual(['A', 'B']);
});

testIf(!isSqlite)('generate may repeat itself across transactions, which stay usable', async () => {
  const proposals = ['A', 'A', 'B'];
  const Order = random({ generate: () => proposals.shift() });
  const db = await open([Order]);
  const [first, second] = [await begin(db), await begin(db)];
  await first.manager.save(Order, {});
  const waiting = second.manager.save(Order, {});
  await untilBlocked(db);
  await first.commitTransaction();
  await waiting;
  await second.commitTransaction();
  expect(await stored(db, Order)).toEqual(['A', 'B']);
});

test('parallel callers share out a full range', async () => {
  const Order = random({ minimum: 1, maximum: 40, maxTries: Infinity });
  const db = await open([Order]);
  const sources = [db, isSqlite ? db : await another(db)];
  await Promise.all(range(1, 40).map((at) => sources[at % 2].manager.save(Order, {})));
  expect(sorted((await stored(db, Order)).map(Number))).toEqual(range(1, 40));
});

test('mixed-case codes stay unique in a column that ignores case', async () => {
  const column = isPostgres
    ? Column('citext', { ...unique })
    : text({ ...unique, ...(isSqlite && { collation: 'NOCASE' }) });
  const Order = model('Order', {
    number: [
      UniqueNumber({ type: 'random', pattern: 'XX', alphabet: 'aAbB', maxTries: Infinity }),
      column,
    ],
  });
  const db = await open([Order]);
  await insertRaw(db, Order, [{ number: 'aA' }]);
  await db.manager.save(Order, blanks(2));
  await db.manager.save(Order, {});
  expect((await stored(db, Order)).map((code) => code.toLowerCase()).sort()).toEqual([
    'aa',
    'ab',
    'ba',
    'bb',
  ]);
  await expectFailure(db.manager.save(Order, {}), 'TRIES_EXHAUSTED');
});

test('codes and tokens are one-liners', async () => {
  const code = (options, column = text()) => [UniqueNumber({ type: 'random', ...options }), column];
  const Order = model('Order', {
    digits: code({ pattern: 'XXX-XXXXX' }),
    booking: code({ pattern: 'XXXXXX', alphabet: alphabets.readable }),
    hex: code({ pattern: 'X'.repeat(32), alphabet: alphabets.hex }),
    base64: code({ pattern: 'X'.repeat(24), alphabet: alphabets.base64 }),
    url: code({ pattern: 'X'.repeat(24), alphabet: alphabets.base64url }),
    uuid: code({ generate: () => randomUUID() }, Column('uuid')),
  });
  const db = await open([Order]);
  await db.manager.save(Order, {});
  expect((await db.manager.find(Order))[0]).toMatchObject({
    digits: expect.stringMatching(/^\d{3}-\d{5}$/),
    booking: expect.stringMatching(/^[^01ILOa-z]{6}$/),
    hex: expect.stringMatching(/^[\da-f]{32}$/),
    base64: expect.stringMatching(/^[A-Za-z\d+/]{24}$/),
    url: expect.stringMatching(/^[\w-]{24}$/),
    uuid: expect.stringMatching(/^[\da-f-]{36}$/),
  });
});

test('all 17,576 airport codes can be used up', async () => {
  const db = await open([]);
  const airports = numbering(db).generator('airports', {
    type: 'random',
    pattern: 'XXX',
    alphabet: alphabets.upper,
    maxTries: Infinity,
  });
  const codes = [
    ...(await airports.nextMany(17_574)),
    await airports.next(),
    await airports.next(),
  ];
  expect(new Set(codes.filter((one) => /^[A-Z]{3}$/.test(one))).size).toBe(17_576);
  await expectFailure(airports.next(), 'TRIES_EXHAUSTED', '17576');
});
