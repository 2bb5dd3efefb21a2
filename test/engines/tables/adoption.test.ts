import { Column, DeleteDateColumn, ManyToOne } from 'typeorm';
import { UniqueNumber } from 'typeorm-numbering';
import { insertRaw, open, saveEach, timestamp } from '../../support/database';
import { formatted, model, range, sequenced, text } from '../../support/models';

// A new counter continues after the numbers that its table already holds.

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
