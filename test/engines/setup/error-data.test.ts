import { Column } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering, previewNumber } from 'typeorm-numbering';
import { insertRaw, open } from '../../support/database';
import { MODES, formatted, int, model, nullable, text } from '../../support/models';

const errorOf = (attempt) =>
  Promise.resolve()
    .then(attempt)
    .then(
      () => undefined,
      (error) => ({ ...error, name: undefined }),
    );

const invoices = (options) =>
  formatted(
    { scope: 'tenant', startValue: 1, ...options },
    { tenant: int(), branch: text(nullable), day: Column({ type: 'date', nullable: true }) },
  );

const about = (code, scope = { tenant: 7 }) => ({
  code,
  entity: 'Invoice',
  property: 'number',
  scope,
});

const fine = { branch: 'A', day: '2026-02-01' };

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each([
    ['MAXIMUM_EXCEEDED', { maximum: 1 }, {}],
    ['TOO_LONG', { format: '{branch}-%i', maxLength: 4 }, { branch: 'north' }],
    ['MISSING_FIELD', { format: '{branch}-%i' }, { branch: null }],
    ['SUPPLIED_REJECTED', { supplied: 'reject' }, { number: '5' }],
    ['INVALID_DATE', { format: '#Y-%i', date: 'day' }, { day: null }],
    ['NOT_CHRONOLOGICAL', { chronological: true, date: 'day' }, { day: '2026-01-01' }],
    ['INVALID_FORMAT', { perScope: ({ tenant }) => (tenant === 7 ? { format: '%' } : null) }, {}],
  ])('%s tells the scope of the row that failed', async (code, options, values) => {
    const Invoice = invoices({ assign, ...options });
    const db = await open([Invoice]);
    const rows = [
      { tenant: 1, ...fine },
      { tenant: 7, ...fine },
      { tenant: 7, ...fine, ...values },
    ];
    expect(await errorOf(() => db.manager.save(Invoice, rows))).toEqual(about(code));
  });
});

test('a random series that is used up tells its scope', async () => {
  const Invoice = invoices({ type: 'random', startValue: undefined, maximum: 0 });
  const db = await open([Invoice]);
  const saving = () => db.manager.save(Invoice, [{ tenant: 7 }, { tenant: 7 }]);
  expect(await errorOf(saving)).toEqual(about('TRIES_EXHAUSTED'));
});

test('a move that is refused tells the scope that the row was going to', async () => {
  const Invoice = invoices({});
  const db = await open([Invoice]);
  const { id } = await db.manager.save(Invoice, { tenant: 1 });
  const moving = () => db.manager.save(Invoice, { id, tenant: 7 });
  expect(await errorOf(moving)).toEqual(about('SCOPE_CHANGED'));
});

test('the series API tells as much as it knows', async () => {
  const Invoice = invoices({ format: '{branch}-%i' });
  const db = await open([Invoice]);
  const series = numbering(db).series(Invoice, 'number');
  await series.next({ tenant: 7, ...fine });
  await insertRaw(db, Invoice, [{ tenant: 7 }]);
  const named = { entity: 'Invoice', property: 'number' };

  expect(await errorOf(() => series.setNext(1, { tenant: 7 }))).toEqual(about('BACKWARDS'));
  expect(await errorOf(() => series.backfill())).toEqual(about('MISSING_FIELD'));
  expect(await errorOf(() => series.peek())).toEqual({ code: 'INVALID_SCOPE', ...named });
  expect(await errorOf(() => numbering(db).series(Invoice, 'branch').peek())).toEqual({
    code: 'UNKNOWN_SERIES',
    entity: 'Invoice',
    property: 'branch',
  });
  const codes = numbering(db).generator('codes', { scope: 'shop', maximum: 0 });
  expect(await errorOf(() => codes.nextMany(2, { shop: 'a' }))).toEqual({
    code: 'MAXIMUM_EXCEEDED',
    scope: { shop: 'a' },
  });
});

test('a bad declaration names its property, and a bad preview names none', async () => {
  expect(await errorOf(() => model('a.b', { code: UniqueNumber({ format: '' }) }))).toEqual({
    code: 'INVALID_FORMAT',
    entity: 'a.b',
    property: 'code',
  });
  expect(await errorOf(() => model('Line', {}, AttrSequence({ cache: 0 })))).toEqual({
    code: 'INVALID_OPTION',
    entity: 'Line',
  });
  expect(await errorOf(() => previewNumber({ format: '' }))).toEqual({ code: 'INVALID_FORMAT' });
});
