import fc from 'fast-check';
import { Column, ManyToOne } from 'typeorm';
import { alphabets, numbering } from 'typeorm-numbering';
import { insertRaw, isMariadb, open, statementsOf, testIf } from '../../support/database';
import {
  INV,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  scoped,
  text,
} from '../../support/models';
import { seriesOf } from '../../support/series';
import { ONE, tenantYears } from '../../support/tenant-years';

const generator = async (options) => numbering(await open([], in2026)).generator('any', options);

async function expectReadings(series, readings, sample = undefined) {
  const found = {};
  for (const typed of Object.keys(readings))
    found[typed] = (await series.parse(typed, sample))?.number ?? null;
  expect(found).toEqual(readings);
}

const all = (number, ...typed) => Object.fromEntries(typed.map((one) => [one, number]));

test('it gives the number as printed, its value and its period, and writes nothing', async () => {
  const { db, series } = await seriesOf(formatted(INV), [], in2026);
  expect(await series.parse(await series.peek())).toEqual({
    number: 'INV-2026-0001',
    value: 1,
    period: '2026',
  });
  const statements = await statementsOf(db, async () =>
    expect(await series.parse('inv 2025 42')).toEqual({
      number: 'INV-2025-0042',
      value: 42,
      period: '2025',
    }),
  );
  expect(statements).toEqual([expect.stringMatching(/^SELECT .*numbering_counter/)]);
});

test.each([
  [
    INV,
    {
      ...all(
        'INV-2026-0042',
        'INV-2026-0042',
        ' inv-2026-42\n',
        'INV/2026/0042',
        'inv202642',
        'INV – 2026 – 000042',
        '#INV-2026-0042.',
        'ＩＮＶ－２０２６－４２',
        'INV-2026-00 42',
        'I N V\u200b2026_42',
      ),
      ...all(
        null,
        '',
        '42',
        'INV-2026',
        'INV-26-42',
        'INV-2026-4-2',
        'CN-2026-0042',
        'INV-2026-0042x',
        'INV-2026-O042',
      ),
    },
  ],
  [
    { format: '#Y-#m-%03i' },
    {
      ...all('2026-01-012', '2026-1-12', '202601012', '2026 01 12'),
      '2026-11-2': '2026-11-002',
      202635: '2026-03-005',
      ...all(null, '2026112', '2026-13-001'),
    },
  ],
  [{ format: '%i/#b/#y' }, { ...all('7/Mar/26', '7 MAR 26', '007mar26'), '7/Mrz/26': null }],
  [
    { maximum: 500 },
    { ...all('7', '7', '#007', ' 7 '), ...all(null, '-7', '1.5', '1,000', '501', '1e2') },
  ],
  [
    { format: 'T-%i', startValue: -9 },
    { ...all('T-5', 't 5', 't - 5', 'T5'), ...all('T--5', 't--5', 'T - -05') },
  ],
  [{ format: '%A.#y' }, all('AB.26', 'ab 26', 'ab26')],
  [{ format: '%04X' }, all('00FF', 'ff', '00 ff')],
  [{ format: '[%5i]' }, all('[   42]', '[   42]', '42', '(42)')],
  [{ format: 'Ü-%i' }, { 'ü 3': 'Ü-3', 'U-3': null }],
  [
    { format: '#Y-%04i', checkDigit: 'luhn' },
    {
      ...all('2026-00425', '2026-0042-5', '202600425', '2026 425'),
      ...all(null, '2026-00426', '2026-00245', '2026-0042'),
    },
  ],
  [
    { checkDigit: 'rf' },
    { ...all('RF18539007547034', 'rf18 5390 0754 7034'), 'RF18 5390 0754 7043': null },
  ],
  [
    { format: 'A-%i', checkDigit: (one) => `-${one.length}` },
    { ...all('A-12-4', 'a 12 4', 'a124'), 'A-12-5': null },
  ],
  [
    { type: 'random', pattern: 'XXX-XX', alphabet: alphabets.readable, format: 'B-%s' },
    { ...all('B-AC3-47', 'b ac3 47', 'bac347', 'B-AC-347'), ...all(null, 'B-AC3-4', 'B-AC3-40') },
  ],
  [
    { type: 'random', pattern: 'XXXX', alphabet: alphabets.base64url },
    { ' a-_B ': 'a-_B', 'a- _B': 'a-_B', aB: null },
  ],
  [{ type: 'random', format: '%06i' }, all('004211', '4211', '004 211')],
])('%j', async (options, readings) => {
  await expectReadings(await generator(options), readings);
});

test('a random code has its text as its value, and a long value comes as digits', async () => {
  const db = await open([]);
  const codes = numbering(db).generator('codes', {
    type: 'random',
    pattern: 'XX-XX',
    format: 'C%s',
  });
  expect(await codes.parse('c1234')).toEqual({ number: 'C12-34', value: '12-34', period: null });
  expect(
    await numbering(db)
      .generator('long')
      .parse(2n ** 60n),
  ).toMatchObject({ value: String(2n ** 60n) });
});

test('a number in an integer column has its type, and one that the column cannot hold is none', async () => {
  const { series } = await seriesOf(scoped());
  expect(await series.parse('#007')).toEqual({ number: 7, value: 7, period: null });
  expect(await series.parse(await series.peek({ tenant: 1 }))).toMatchObject({ number: 1 });
  expect(await series.parse('9'.repeat(19))).toBeNull();
});

test('where the format does not print the period, only the sample tells it', async () => {
  const { series } = await seriesOf(
    formatted({ reset: 'yearly', date: 'day' }, { day: Column('date') }),
  );
  expect(await series.parse('3')).toEqual({ number: '3', value: 3, period: null });
  expect(await series.parse('3', { day: '2025-02-01' })).toMatchObject({ period: '2025' });
});

test('a field comes from the sample, or else from the rows', async () => {
  const Project = model('Project', { code: text() });
  const Ticket = formatted(
    { scope: 'project', format: '{project.code}-%i', startValue: 11 },
    { project: ManyToOne(() => Project) },
  );
  const { db, series } = await seriesOf(Ticket, [Project]);
  const [web, web2] = await db.manager.save(Project, [{ code: 'WEB' }, { code: 'Web2' }]);
  await db.manager.save(Ticket, [{ project: web }, { project: web2 }]);

  await expectReadings(series, {
    ...all('WEB-11', 'web-11', 'web 11', 'Web11', 'web -011', '#web-11'),
    ...all('Web2-11', 'WEB2-11', 'web211'),
    'WEB-99': 'WEB-99',
    web99: null,
  });
  const inWeb = { project: { id: web.id } };
  await expectReadings(series, { web99: 'WEB-99', web211: 'WEB-211', 'OPS-11': null }, inWeb);
  await db.manager.update(Project, web.id, { code: 'SITE' });
  await expectReadings(series, { 'web 11': 'WEB-11', 'site 12': 'SITE-12' }, inWeb);
});

test('a separator in another place makes another number', async () => {
  await expectReadings(await generator({ format: '#y-%i' }), { '2026 1': null, 20261: '20-261' });
  const keys = await generator({ format: '{code}-%i' });
  await expectReadings(
    keys,
    { 'WEB-21': null, 'web 2-1': 'WEB2-1', web21: 'WEB2-1' },
    { code: 'WEB2' },
  );
});

test('a text is neither of two readings, if a row has the less likely one', async () => {
  const Invoice = formatted({ format: '#Y-#m-%i' });
  const { db, series } = await seriesOf(Invoice);
  await expectReadings(series, { 2026123: '2026-12-3' });
  await insertRaw(db, Invoice, [{ number: '2026-01-23' }]);
  await expectReadings(series, {
    2026123: null,
    '2026 12 3': '2026-12-3',
    '2026 1 23': '2026-01-23',
  });
});

test('a row is found by its very text, where a field runs into the value', async () => {
  const Invoice = formatted({ format: '{code}%A' }, { code: text() });
  const { db, series } = await seriesOf(Invoice);
  await db.manager.save(Invoice, { code: 'Web' });
  expect(await series.parse('WebA')).toEqual({ number: 'WebA', value: 1, period: null });
});

test('a code from generate() is found in the case that its row has', async () => {
  const Invoice = formatted({ type: 'random', format: 'X-%s', generate: () => 'AB-CD' });
  const { db, series } = await seriesOf(Invoice);
  await db.manager.save(Invoice, {});
  expect(await series.parse('x ab-cd')).toEqual({
    number: 'X-AB-CD',
    value: 'AB-CD',
    period: null,
  });
});

test('a row tells which of the formerFormats printed a number', async () => {
  const Invoice = formatted({ format: 'INV-%04i', formerFormats: ['INV-%i', 'R%i'] });
  const { db, series } = await seriesOf(Invoice);
  await insertRaw(db, Invoice, [{ number: 'INV-7' }, { number: 'R6' }]);
  await expectReadings(series, {
    ...all('INV-7', 'inv 7', 'INV-0007'),
    'r 06': 'R6',
    'INV-8': 'INV-0008',
  });
});

describe.each(['perScope', 'the declaration'])('after an edit of %s', (source) => {
  const rule = (format, others = {}) => ({ format, reset: 'never', ...others });

  test('each number is read by the format that issued it, even without its row', async () => {
    const years = await tenantYears(source, rule('INV-%i'));
    await years.save(2);
    await years.delete('INV-1');
    await years.edit(rule('INV-%04i'));
    const readings = {
      ...all('INV-1', 'inv 1', 'INV-0001'),
      ...all('INV-2', 'inv2', 'INV-0002'),
      ...all('INV-0003', 'INV-3', 'inv 03'),
    };
    await expectReadings(years.series, readings, ONE);
    await years.save();
    await expectReadings(years.series, readings, ONE);
  });

  test('an earlier format reads only what it has issued, so a wrong check digit stays wrong', async () => {
    const years = await tenantYears(source, rule('A-%i'));
    await years.save(2);
    await years.edit(rule('A-%i', { checkDigit: 'luhn' }));
    expect(await years.save()).toEqual(['A-34']);
    await expectReadings(years.series, { a2: 'A-2', a34: 'A-34', 'A-35': null }, ONE);
    expect(await years.series.parse('A-34', ONE)).toMatchObject({ value: 3 });
  });

  testIf(!isMariadb)('case decides between two formats that differ in nothing else', async () => {
    const years = await tenantYears(source, rule('inv-%i'));
    await years.save();
    await years.edit(rule('INV-%i'));
    await years.series.setNext(1, ONE, { force: true });
    await expectReadings(years.series, { 'INV-1': 'INV-1', 'inv-1': 'inv-1' }, ONE);
  });

  test('a text that two issued numbers fit equally is neither', async () => {
    const years = await tenantYears(source, rule('A-%i'));
    await years.save();
    await years.edit(rule('A/%i'));
    await years.series.setNext(1, ONE, { force: true });
    await expectReadings(years.series, { 'a 1': 'A-1', 'A/1': 'A/1' }, ONE);
    await years.save();
    await expectReadings(years.series, { 'a 1': null, 'a-1': 'A-1', 'a/1': 'A/1' }, ONE);
  });
});

test('bad arguments are errors', async () => {
  const { series } = await seriesOf(
    formatted({ scope: 'tenant', perScope: () => null }, { tenant: int() }),
  );
  for (const given of [undefined, null, ['1'], {}])
    await expectFailure(series.parse(given, ONE), 'INVALID_ARGUMENT', 'Pass a string');
  await expectFailure(series.parse('1'), 'INVALID_SCOPE', 'tenant');
});

test('whatever is typed is only text', async () => {
  const Invoice = formatted(
    { format: '{a}-{b}/{c}%i', formerFormats: ['%i{a}'] },
    { a: text(), b: text(), c: text() },
  );
  const { db, series } = await seriesOf(Invoice);
  const piece = fc.constantFrom(
    ...'\'"`%_\\;-/ 0179aZé\0$?:'.split(''),
    '\ud800',
    '😀',
    '__proto__',
  );
  const typed = fc.oneof(fc.string({ unit: piece, maxLength: 30 }), fc.string({ unit: 'binary' }));
  const findsNothing = async (one) => {
    const parsed = await series.parse(one);
    if (parsed) expect(await db.manager.findOneBy(Invoice, { number: parsed.number })).toBeNull();
  };
  await fc.assert(fc.asyncProperty(typed, findsNothing), { seed: 2026, numRuns: 150 });
  for (const long of ['1'.repeat(1_999), 'a-1'.repeat(600), '-'.repeat(5_000_000)])
    await findsNothing(long);
});
