import { Column } from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import { isMariadb, isPostgres, open, timestamp } from '../../support/database';
import { int, model, nullable, text } from '../../support/models';
import { Y, tenantYears } from '../../support/tenant-years';
import written from './stored-format-1.json';
import histories2 from './stored-histories-2.json';
import histories3 from './stored-histories-3.json';
import ruled from './stored-rules.json';

// The rows in those files were written by releases. Never regenerate them: add a file.

const periodic = (reset, extra = {}) => [
  UniqueNumber({ reset, timeZone: 'Europe/Berlin', ...extra }),
  text(),
];

/** The file was written under MariaDB's default collation. */
const collated = () => text(isMariadb ? { collation: 'utf8mb4_general_ci' } : {});

/** One series for each way in which a key is built. */
const Sample = model('Sample', {
  key: int(nullable),
  name: collated(),
  uuid: Column('uuid'),
  flag: Column({ type: Boolean }),
  day: Column('date'),
  at: Column(timestamp),
  price: Column('decimal', { precision: 6, scale: 2 }),
  plain: [AttrSequence(), int()],
  named: [AttrSequence({ generator: 'Straße "1"', scope: 'key' }), int()],
  byText: [AttrSequence({ scope: 'name' }), int()],
  byKinds: [AttrSequence({ scope: ['count', 'uuid', 'flag', 'day', 'at', 'price'] }), int()],
  count: int(),
  hourly: periodic('hourly'),
  daily: periodic('daily'),
  weekly: periodic('weekly'),
  monthly: periodic('monthly'),
  quarterly: periodic('quarterly', { fiscalYearStart: 4 }),
  yearly: periodic('yearly', { fiscalYearStart: 4 }),
  drawn: [
    UniqueNumber({ type: 'random', generate: (row) => row.proposals.shift(), reset: 'yearly' }),
    collated(),
  ],
});

const settings = { now: () => new Date('2027-01-01T09:30:00Z') };

const sample = () => ({
  key: null,
  name: 'Café',
  uuid: 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11',
  flag: true,
  day: '2026-02-03',
  at: new Date('2026-02-03T04:05:06Z'),
  price: '1.50',
  count: 7,
  proposals: ['first', 'second'],
});

async function insert(db, table, columns, rows) {
  for (const row of rows) {
    const marks = row.map((_, at) => (isPostgres ? `$${at + 1}` : '?'));
    await db.query(`INSERT INTO ${table} (${columns}) VALUES (${marks})`, row);
  }
}

const COUNTER_COLUMNS = 'id, series, scope, period, value, previous, increment';

test('counters and claims of format 1 are continued', async () => {
  const db = await open([Sample], { settings });
  // Under MariaDB's default collation, keys are built from the weights of the text.
  const counters = isMariadb
    ? [
        ...written.counters.filter(([, series]) => series !== 'sample.byText'),
        ...written.mariadb.counters,
      ]
    : written.counters;
  await insert(db, 'numbering_counter', COUNTER_COLUMNS, counters);
  await insert(
    db,
    'numbering_claim',
    'id, series, batch',
    (isMariadb ? written.mariadb : written).claims,
  );

  expect(await db.manager.save(Sample, sample())).toMatchObject({
    ...{ plain: 2, named: 2, byText: 2, byKinds: 2, drawn: 'second' },
    ...{ hourly: '1', daily: '1', weekly: '1', monthly: '1', quarterly: '1', yearly: '1' },
  });
  expect(await db.query("SELECT id FROM numbering_counter WHERE period <> '@rule'")).toHaveLength(
    counters.length,
  );
});

async function openStored({ counters, numbers }, rule) {
  const years = await tenantYears('perScope', rule);
  await insert(years.db, 'numbering_counter', COUNTER_COLUMNS, counters);
  for (const number of numbers) await years.import(number);
  return years;
}

test('a rule row of format 1 begins a history', async () => {
  const years = await openStored(ruled['format 1'], { ...Y, reset: 'never' });
  expect(await years.save()).toEqual(['2027-5']);
  await years.delete('2027-5');
  await years.edit(Y);
  expect(await years.save()).toEqual(['2027-6']);
});

test('a history of format 2 is read and continued', async () => {
  const years = await openStored(ruled['format 2'], { format: 'N-%i', reset: 'never' });
  expect(await years.series.audit()).toMatchObject({ ok: true });
  expect(await years.save()).toEqual(['N-6']);
  await years.delete('2027-4');
  await years.edit(Y);
  expect(await years.save()).toEqual(['2027-5']);
});

describe.each([
  [2, histories2],
  [3, histories3],
])('a history of format %i', (format, histories) => {
  test('keeps its gaps and its steps', async () => {
    const years = await openStored(histories.steps, { format: 'A-%i' });
    expect(await years.save()).toEqual(['A-14']);
    expect(await years.series.audit()).toMatchObject({
      gaps: [{ from: 4, to: 4 }],
      steppedOver: [{ from: 11, to: 12, reason: format === 2 ? 'doubt' : 'issued' }],
      duplicates: [],
    });
  });

  test('keeps a restart apart from the run before it', async () => {
    const years = await openStored(histories.restart, { format: 'B-%i' });
    expect(await years.series.last({ tenant: 1 })).toBe('B-2');
    await years.edit({ format: 'A-%i' });
    expect(await years.save()).toEqual(['A-4']);
    expect(await years.series.audit()).toMatchObject({ ok: true });
  });

  test('remembers a number that never had a row, across an edit of the reset', async () => {
    const years = await openStored(histories.resets, Y);
    years.goTo('2028-02-15');
    expect(await years.save()).toEqual(['2028-7']);
    expect((await years.series.audit()).gaps).toMatchObject([{ period: null, from: 5, to: 5 }]);
    years.goTo('2029-01-15');
    expect(await years.save()).toEqual(['2029-1']);
  });

  test('remembers the texts from before renumber()', async () => {
    const years = await openStored(histories.renumbered, { format: 'B-%i' });
    await years.edit({ format: 'A-%i' });
    expect(await years.save()).toEqual(['A-4']);
    expect(await years.series.audit()).toMatchObject({ ok: true });
  });
});

test('the turns and jumps of format 3 are read and continued', async () => {
  const years = await openStored(histories3.turns, Y);
  expect(await years.series.last({ tenant: 1 })).toBe('2027-8');
  expect(await years.save()).toEqual(['2027-11']);
  expect(await years.series.audit()).toMatchObject({ gaps: [{ from: 9, to: 10 }], duplicates: [] });
});
