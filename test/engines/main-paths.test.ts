import { ManyToOne, OneToMany, Unique } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { insertRaw, open, rolledBack, saveEach, stored } from '../support/database';
import {
  INV,
  MODES,
  blanks,
  formatted,
  in2026,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
  unique,
} from '../support/models';

// One short pass over each feature, for the servers, accounts and versions that do not get the whole suite.

describe.each(MODES)("with assign: '%s'", (assign) => {
  test('every way to insert numbers in order, and a failure leaves no gap', async () => {
    const Item = sequenced({ assign, scope: 'shop' }, { shop: text(), ref: text(unique) });
    const db = await open([Item]);
    const rows = (...refs) => refs.map((ref) => ({ ref, shop: 'north' }));
    await db.manager.save(Item, rows('a', 'b'));
    await db.manager.insert(Item, rows('c'));
    await expect(db.manager.insert(Item, rows('c'))).rejects.toThrow(/unique|duplicate/i);
    await rolledBack(db, (manager) => manager.save(Item, rows('undone')));
    await db.manager.upsert(Item, rows('a', 'd'), ['ref']);
    await db.transaction((manager) => manager.insert(Item, rows('e', 'f')));
    expect(await stored(db, Item)).toEqual(range(1, 6));
  });

  test('parallel saves share no number', async () => {
    const Invoice = formatted({ ...INV, assign }, {}, Unique(['number']));
    const db = await open([Invoice], in2026);
    await Promise.all(blanks(9).map((row) => db.manager.save(Invoice, row)));
    expect((await stored(db, Invoice)).sort()).toEqual(range(1, 9).map((n) => `INV-2026-000${n}`));
  });

  test('cascades, drafts and moves', async () => {
    const Order = model('Order', {
      title: text(),
      lines: OneToMany('Line', 'order', { cascade: true }),
    });
    const Line = model('Line', {
      order: ManyToOne('Order', 'lines'),
      status: text({ default: 'issued' }),
      number: [
        AttrSequence({ assign, scope: 'order', skip: (line) => line.status === 'draft' }),
        int(nullable),
      ],
    });
    const db = await open([Order, Line]);
    const lines = [{}, { status: 'draft' }, {}];
    const [, other] = await db.manager.save(Order, [
      { title: 'a', lines },
      { title: 'b', lines: [{}] },
    ]);
    expect(numbersOf(lines)).toEqual([1, null, 2]);
    await db.manager.save(Line, { id: lines[1].id, status: 'issued' });
    await db.manager.save(Line, { id: lines[0].id, order: { id: other.id } });
    expect(await stored(db, Line)).toEqual([2, 3, 2, 1]);
  });
});

test('a table with rows is adopted, backfilled and audited', async () => {
  const Item = sequenced({ scope: 'shop' }, { shop: int() }, Unique(['shop', 'number']));
  const db = await open([Item]);
  await insertRaw(db, Item, [
    { shop: 1, number: 2 },
    { shop: 1, number: null },
  ]);
  const series = numbering(db).series(Item, 'number');
  await series.backfill();
  expect(await saveEach(db, Item, [{ shop: 1 }])).toEqual([4]);
  expect((await series.audit()).gaps).toMatchObject([{ from: 1, to: 1 }]);
  expect(await numbering(db).check()).toEqual([]);
  await numbering(db).clear();
  expect(await series.peek({ shop: 1 })).toBe(5);
});

test('random codes fill their space, and cached numbers count on', async () => {
  const Order = formatted(
    { type: 'random', minimum: 1, maximum: 6, maxTries: Infinity },
    { ticket: [AttrSequence({ cache: 4 }), int()] },
  );
  const db = await open([Order]);
  const rows = blanks(6);
  await saveEach(db, Order, rows);
  expect(sorted(numbersOf(rows).map(Number))).toEqual(range(1, 6));
  expect(new Set(await stored(db, Order, 'ticket')).size).toBe(6);
});

test('an edited rule continues after the numbers that it has printed', async () => {
  let rule = { format: 'B-%i' };
  const Invoice = formatted({ startValue: 1, perScope: () => rule });
  const db = await open([Invoice]);
  const numbers = await saveEach(db, Invoice, blanks(2));
  rule = { format: 'N-%i' };
  numbers.push(...(await saveEach(db, Invoice, [{}])));
  expect(numbers).toEqual(['B-1', 'B-2', 'N-3']);
  expect((await numbering(db).series(Invoice, 'number').audit()).ok).toBe(true);
});
