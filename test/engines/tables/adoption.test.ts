import { Column, DeleteDateColumn, ManyToOne, Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  insertRaw,
  isMariadb,
  isSqlite,
  open,
  saveEach,
  stored,
  timestamp,
  typeormPackage,
} from '../../support/database';
import {
  blanks,
  formatted,
  int,
  model,
  range,
  sequenced,
  text,
  unique,
} from '../../support/models';

const settings = { now: () => new Date('2026-06-15T12:00:00Z') };

test.each([
  [{ format: 'INV-%04i' }, ['INV-9999', 'INV-10000'], 'INV-10001'],
  [{ format: '#Y-%i' }, ['2025-41'], '2026-42'],
  [{ format: '#Y-%i', reset: 'yearly' }, ['2025-41', '2026-7', '2027-90'], '2026-8'],
  [{ format: '%i', reset: 'daily' }, ['1', '2'], '1'],
  [{ format: '%i' }, ['9', '10', 'x99'], '11'],
  [
    { format: 'FV/%03i/#m/#Y', reset: 'monthly' },
    ['FV/050/05/2026', 'FV/004/06/2026'],
    'FV/005/06/2026',
  ],
  [{ format: 'R#y#m#d-%i', reset: 'yearly' }, ['R260101-3', 'R251231-80'], 'R260615-4'],
  [{ format: '100%%_!%i' }, ['100%_!5', '100xx!90'], '100%_!6'],
  [{ format: 'N%06i' }, ['N12', 'N-draft'], 'N000013'],
  [{ format: 'N%X' }, ['NFF', 'N9'], 'N100'],
  [{ format: '%-4i|' }, ['12  |'], '13  |'],
  [{ format: '%i', step: 10 }, ['25'], '31'],
  [{ format: '%i', startValue: 500 }, ['25'], '500'],
])('%j continues after %j with %s', async (options, existing, expected) => {
  const Invoice = formatted({ startValue: 1, ...options });
  const db = await open([Invoice], { settings });
  await insertRaw(
    db,
    Invoice,
    existing.map((number) => ({ number })),
  );
  expect(await saveEach(db, Invoice, [{}])).toEqual([expected]);
});

test.each([
  ['date', ['2026-06-14', '2026-06-15']],
  [timestamp, [new Date('2026-06-14T14:59:00Z'), new Date('2026-06-14T15:00:00Z')]],
])('a %s column tells the period where the format does not', async (type, [yesterday, today]) => {
  const Invoice = formatted(
    { reset: 'daily', date: 'day', timeZone: 'Asia/Tokyo' },
    { day: Column(type) },
  );
  const db = await open([Invoice]);
  await insertRaw(db, Invoice, [
    { number: '90', day: yesterday },
    { number: '4', day: today },
  ]);
  expect(await saveEach(db, Invoice, [{ day: today }])).toEqual(['5']);
});

test('a field that ends in digits is not mistaken for the value', async () => {
  const Project = model('Project', { code: text() });
  const Invoice = formatted(
    { format: '{project.code}%i', scope: 'project' },
    { project: ManyToOne(() => Project) },
  );
  const db = await open([Project, Invoice]);
  const project = await db.manager.save(Project, { code: 'B2' });
  await insertRaw(db, Invoice, [{ number: 'B25', project }]);
  expect(await saveEach(db, Invoice, [{ project }])).toEqual(['B26']);
});

test('soft-deleted rows and every table of a generator count', async () => {
  const number = (format) => [UniqueNumber({ generator: 'documents', format }), text()];
  const Invoice = model('Invoice', { number: number('INV-%i') });
  const Credit = model('Credit', { number: number('CN-%i'), deletedAt: DeleteDateColumn() });
  const db = await open([Invoice, Credit]);
  await insertRaw(db, Invoice, [{ number: 'INV-3' }]);
  await insertRaw(db, Credit, [{ number: 'CN-8', deletedAt: new Date() }]);
  expect(await saveEach(db, Invoice, [{}])).toEqual(['INV-9']);
});

test('a first number that is supplied still adopts the table', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  await insertRaw(db, Item, [{ number: 9 }]);
  expect(await saveEach(db, Item, [{ number: 3 }, {}])).toEqual([3, 10]);
});

test('a run longer than a page is read whole', async () => {
  const Invoice = formatted({ format: 'A%i' });
  const db = await open([Invoice]);
  await insertRaw(
    db,
    Invoice,
    range(1, 10_500).map((value) => ({ number: `A${value}` })),
  );
  expect(await saveEach(db, Invoice, [{}])).toEqual(['A10501']);
});

describe('when raw SQL puts the table ahead', () => {
  async function ahead(options = {}) {
    const Item = model('Item', { number: [AttrSequence(options), int(unique)] });
    const db = await open([Item], { onDisk: true });
    await db.manager.save(Item, blanks(3));
    await insertRaw(
      db,
      Item,
      [4, 5, 6].map((number) => ({ number })),
    );
    return { db, Item };
  }

  test.each([['save'], ['insert']])(
    'one %s() fails, and the next succeeds in any process',
    async (method) => {
      const { db, Item } = await ahead();
      await expect(db.manager[method](Item, {})).rejects.toThrow(/duplicate|unique/i);
      // SQLite's drivers do not wait for hooks after a failure, but the next call does.
      if (isSqlite) await numbering(db).generator('any').next();
      // This driver gives its connection back before a hook can use it, so only this process knows.
      const isLocal = method === 'insert' && isMariadb && typeormPackage === 'typeorm-0.3';
      expect(await saveEach(isLocal ? db : await another(db), Item, [{}])).toEqual([7]);
    },
  );

  test('the same holds within one transaction', async () => {
    const { db, Item } = await ahead();
    await db.transaction(async (manager) => {
      await expect(manager.transaction((inner) => inner.save(Item, {}))).rejects.toThrow(
        /duplicate|unique/i,
      );
      await manager.save(Item, {});
    });
    expect(await stored(db, Item)).toEqual(range(1, 7));
  });

  test('a cached block is given up', async () => {
    const { db, Item } = await ahead({ cache: 10 });
    await expect(db.manager.save(Item, {})).rejects.toThrow(/duplicate|unique/i);
    expect(await saveEach(db, Item, [{}])).toEqual([11]);
  });

  test('scoped and formatted numbers recover too', async () => {
    const Invoice = formatted(
      { format: 'A-%i', scope: 'tenant' },
      { tenant: int() },
      Unique(['tenant', 'number']),
    );
    const db = await open([Invoice]);
    await db.manager.save(Invoice, { tenant: 1 });
    await insertRaw(
      db,
      Invoice,
      ['A-1', 'A-2'].map((number) => ({ number, tenant: 1 })),
    );
    await expect(db.manager.save(Invoice, { tenant: 1 })).rejects.toThrow(/duplicate|unique/i);
    expect(await saveEach(db, Invoice, [{ tenant: 1 }])).toEqual(['A-3']);
  });
});
