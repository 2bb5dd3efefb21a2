import { Column, Unique } from 'typeorm';
import { insertRaw, statementsOf } from '../../support/database';
import { INV, expectFailure, formatted, in2026, int, text } from '../../support/models';
import { seriesOf, writes } from '../../support/series';

const SAMPLE = { tenant: 1, kind: 'invoice', day: '2026-06-15' };

async function tenant(options = {}) {
  const rules = {};
  const Invoice = formatted(
    {
      ...INV,
      scope: ['tenant', 'kind'],
      date: 'day',
      maxLength: 20,
      perScope: ({ kind }) => rules[kind],
      ...options,
    },
    { tenant: int(), kind: text(), day: Column('date') },
    Unique(['tenant', 'number']),
  );
  const { db, series } = await seriesOf(Invoice, [], in2026);
  const save = async (values = {}) =>
    (await db.manager.save(Invoice, { ...SAMPLE, ...values })).number;
  await save();
  await save();
  return { db, Invoice, series, rules, save };
}

test.each([
  [null, 'INV-2026-0003'],
  [{ format: 'R/#y/%i' }, 'R/26/3'],
  [{ startValue: 100 }, 'INV-2026-0100'],
  [{ format: 'R-%i', reset: 'never' }, 'R-1'],
  [{ format: 'INV-#Y-000%i', reset: 'never' }, 'INV-2026-0003'],
])('%j gives the number of the next save, and writes nothing', async (rule, number) => {
  const { db, series, rules, save } = await tenant();
  const statements = await statementsOf(db, async () =>
    expect(await series.preview(rule, SAMPLE)).toBe(number),
  );
  expect([writes(statements), await series.peek(SAMPLE)]).toEqual([[], 'INV-2026-0003']);
  rules['invoice'] = rule;
  expect(await save()).toBe(number);
});

test.each([
  [{ format: 'R-%i', reset: 'yearly' }, 'REPEATING_FORMAT'],
  [{ format: '#Y-{kind}-%i' }, 'INVALID_FORMAT'],
  [{ format: '#Y-%020i' }, 'TOO_LONG'],
  [{ maximum: 2 }, 'MAXIMUM_EXCEEDED'],
  [{ step: 2 }, 'INVALID_OPTION'],
  ['INV-%i', 'INVALID_OPTION'],
])('%j throws what the next save would', async (rule, code) => {
  const { series, rules, save } = await tenant();
  await expect(series.preview(rule, SAMPLE)).rejects.toMatchObject({
    code,
    scope: { tenant: 1, kind: 'invoice' },
  });
  rules['invoice'] = rule;
  await expectFailure(save(), code);
});

test('a stored rule that is bad does not keep a good one from being tried', async () => {
  const { series, rules } = await tenant();
  rules['invoice'] = { format: 'broken' };
  expect(await series.preview({}, SAMPLE)).toBe('INV-2026-0003');
});

test('it refuses a number that a row of another scope holds under a unique index', async () => {
  const { series } = await tenant();
  const quote = { ...SAMPLE, kind: 'quote' };
  await expectFailure(series.preview({}, quote), 'REPEATING_FORMAT', 'INV-2026-0001');
  expect(await series.preview({ format: 'Q-#Y-%i' }, quote)).toBe('Q-2026-1');
});

test('it goes on after a row of its own scope that is ahead of the counter', async () => {
  const { db, Invoice, series } = await tenant();
  await insertRaw(db, Invoice, [{ ...SAMPLE, number: 'INV-2026-0003' }]);
  expect(await series.preview(null, SAMPLE)).toBe('INV-2026-0004');
});

test('it refuses a date that a chronological series would', async () => {
  const { series } = await tenant({ chronological: true });
  await expectFailure(series.preview({}, { ...SAMPLE, day: '2026-01-01' }), 'NOT_CHRONOLOGICAL');
  expect(await series.preview({}, SAMPLE)).toBe('INV-2026-0003');
});

test('a series without perScope has no rule to try', async () => {
  const { series } = await seriesOf(formatted(INV));
  await expectFailure(series.preview({}), 'INVALID_ARGUMENT', 'perScope');
});
