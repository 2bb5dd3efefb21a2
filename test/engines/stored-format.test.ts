import { Column } from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import { isMariadb, isPostgres, open, timestamp } from '../support/database';
import { int, model, nullable, text } from '../support/models';
import { Y, tenantYears } from '../support/tenant-years';
import written from './stored-format-1.json';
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

async function openRuled(format, rule) {
  const years = await tenantYears('perScope', rule);
  await insert(years.db, 'numbering_counter', COUNTER_COLUMNS, ruled[format].counters);
  for (const number of ruled[format].numbers) await years.import(number);
  return years;
}

test('a rule row of format 1 begins a history', async () => {
  const years = await openRuled('format 1', { ...Y, reset: 'never' });
  expect(await years.save()).toEqual(['2027-5']);
  await years.delete('2027-5');
  await years.edit(Y);
  expect(await years.save()).toEqual(['2027-6']);
});

test('a history of format 2 is read and continued', async () => {
  const years = await openRuled('format 2', { format: 'N-%i', reset: 'never' });
  expect(await years.series.audit()).toMatchObject({ ok: true });
  expect(await years.save()).toEqual(['N-6']);
  await years.delete('2027-4');
  await years.edit(Y);
  expect(await years.save()).toEqual(['2027-5']);
});
