import { numbering } from 'typeorm-numbering';
import { another, open, saveEach, statementsOf, stored } from '../../support/database';
import { expectFailure, formatted, int, text } from '../../support/models';
import { ONE, Y, tenantYears } from '../../support/tenant-years';

describe.each(['perScope', 'the declaration'])('a rule from %s', (source) => {
  const start = (rule) => tenantYears(source, rule);

  test('keeps an old gap listed after startValue is raised', async () => {
    const years = await start(Y);
    await years.save(3);
    await years.delete('2027-2');
    years.goTo('2028-01-15');
    await years.edit({ ...Y, startValue: 100 });
    const gaps = [{ scope: ONE, period: '2027', from: 2, to: 2 }];
    expect((await years.series.audit()).gaps).toEqual(gaps);
    expect(await years.save()).toEqual(['2028-100']);
    expect((await years.series.audit()).gaps).toEqual(gaps);
  });

  test.each([
    ['startValue is lowered', { ...Y, startValue: 348 }, Y, '2028-1'],
    [
      'monthly becomes yearly',
      { format: '#Y-#m-%i', reset: 'monthly' },
      { format: '#Y-#m-%i', reset: 'yearly' },
      '2028-01-1',
    ],
    [
      'a check digit is added',
      { format: 'B-%i' },
      { format: 'C-%i', checkDigit: 'luhn', formerFormats: ['B-%i'] },
      'C-34',
    ],
    ['the format is replaced', { format: 'B-%i' }, { format: 'N/%03i' }, 'N/003'],
  ])('finds no fault after %s', async (_, before, after, next) => {
    const years = await start(before);
    await years.save();
    years.goTo('2027-02-15');
    await years.save();
    years.goTo('2028-01-15');
    await years.edit(after);
    expect(await years.series.audit()).toMatchObject({ ok: true });
    expect([await years.series.peek(ONE), ...(await years.save())]).toEqual([next, next]);
    expect(await years.series.audit()).toMatchObject({ ok: true });
  });

  test('never prints a deleted number again, nor one from next()', async () => {
    const years = await start(Y);
    await years.save(2);
    await years.delete('2027-2');
    await years.series.next(ONE);
    await years.edit({ ...Y, reset: 'never' });
    expect(await years.save()).toEqual(['2027-4']);
  });

  test.each([
    ['a save', (years) => years.save(1, { number: 'B-2' })],
    ['SQL and sync()', (years) => years.import('B-2').then(() => years.series.sync())],
  ])('steps over a number that was imported by %s under another rule', async (_, importOne) => {
    const years = await start({ format: 'B-%i' });
    await years.save();
    await years.edit({ format: 'N-%i' });
    await importOne(years);
    await years.edit({ format: 'B-%i' });
    expect(await years.save()).toEqual(['B-3']);
  });

  test('reads an old number by the rule that printed it', async () => {
    const years = await start({ format: '%02i/#y', reset: 'yearly' });
    expect(await years.save(2)).toEqual(['01/27', '02/27']);
    await years.edit({ format: '#y/%02i', reset: 'yearly', formerFormats: ['%02i/#y'] });
    expect(await years.save()).toEqual(['27/03']);
  });

  test("keeps a number's year in renumber()", async () => {
    const years = await start({ format: '%i/#Y' });
    await years.save();
    await years.edit({ format: '#Y-%i' });
    years.goTo('2029-01-15');
    await years.series.renumber(ONE, { force: true });
    expect(await stored(years.db, years.Invoice)).toEqual([expect.stringContaining('2027')]);
  });

  test('keeps the order in renumber()', async () => {
    const years = await start({ format: 'B-%i' });
    await years.save(3);
    await years.delete('B-1');
    await years.edit({ format: 'N-%i' });
    await years.save();
    await years.series.renumber(ONE, { force: true });
    expect((await stored(years.db, years.Invoice)).map((one) => one.slice(2))).toEqual([
      '1',
      '2',
      '3',
    ]);
  });

  test('starts again where a forced setNext() says', async () => {
    const years = await start({ format: 'B-%i' });
    await years.save(3);
    await years.edit({ format: 'N-%i', formerFormats: ['B-%i'] });
    await years.series.setNext(1, ONE, { force: true });
    expect(await years.save(2)).toEqual(['N-1', 'N-2']);
    expect(await years.series.audit()).toMatchObject({ ok: true });
  });

  test('has last() and peek() agree with a save after it has gone back and forth', async () => {
    const years = await start(Y);
    await years.save();
    await years.edit({ ...Y, reset: 'never' });
    await years.save(2);
    await years.edit(Y);
    const { series } = years;
    expect([await series.last(ONE), await series.peek(ONE), ...(await years.save())]).toEqual([
      '2027-3',
      '2027-4',
      '2027-4',
    ]);
  });

  test('costs no statement while it stays the same', async () => {
    const years = await start({ format: 'B-%x' });
    await years.save(2);
    const before = await statementsOf(years.db, () => years.save());
    await years.edit({ format: 'N-%x' });
    await years.save(2);
    expect(await statementsOf(years.db, () => years.save())).toHaveLength(before.length);
    const counting = before.filter((sql) => sql.includes('numbering_counter'));
    expect(counting).toHaveLength(1);
  });

  test('reports two values that print one text', async () => {
    const years = await start({ format: '{branch}%i' });
    await years.save(1, { branch: 'A1' });
    await years.save(10, { branch: 'A' });
    expect((await years.series.audit()).duplicates).toMatchObject([{ value: 'A11', count: 2 }]);
  });

  test('is read in no time, however its fields adjoin', async () => {
    const years = await start({ format: `${'-'.repeat(60)}%i` });
    await years.save();
    await years.edit({ format: `${Array(8).fill('{branch}').join('-')}x%i` });
    expect(await years.save(1, { branch: 'A' })).toEqual(['A-A-A-A-A-A-A-Ax2']);
  });
});

test.each([
  ['throws', () => Promise.reject(new Error('no such plan')), 'no such plan'],
  ['is invalid', () => ({ format: '%q' }), '%q'],
])("one tenant's rule that %s is a finding, and stops no other", async (_, badRule, reason) => {
  let isBroken = false;
  const perScope = ({ tenant }) => (isBroken && tenant === 2 ? badRule() : null);
  const Invoice = formatted(
    { startValue: 1, scope: 'tenant', perScope },
    { tenant: int(), note: text({ default: '' }) },
  );
  const db = await open([Invoice]);
  await saveEach(
    db,
    Invoice,
    [1, 2, 3].map((tenant) => ({ tenant })),
  );
  await db.query(
    "INSERT INTO invoice (tenant, number) VALUES (1, NULL), (2, NULL), (3, NULL), (3, '5')",
  );
  isBroken = true;
  const series = numbering(db).series(Invoice, 'number');
  const badRules = [{ scope: { tenant: 2 }, reason: expect.stringContaining(reason) }];
  expect(await series.sync()).toMatchObject({ raised: 1, badRules });
  expect(await series.backfill()).toMatchObject({ numbered: 2, badRules });
  expect(await series.audit()).toMatchObject({
    ok: false,
    badRules,
    gaps: [{ scope: { tenant: 3 }, from: 2, to: 4 }],
  });
  await expectFailure(series.audit({ explained: 'no report' }), 'INVALID_ARGUMENT', 'explained');
  expect(await series.audit({ explained: await series.audit() })).toMatchObject({ ok: true });
});

test('an earlier report explains its own findings, and no new one', async () => {
  const years = await tenantYears('the declaration', { format: 'B-%i' });
  for (const number of ['B-1', 'B-1', 'B-3', 'typo', null]) await years.import(number);
  const explained = JSON.parse(JSON.stringify(await years.series.audit()));
  expect(explained).toMatchObject({
    ok: false,
    gaps: [{}],
    duplicates: [{}],
    unparsed: [{}],
    unnumbered: [{}],
  });
  const none = { gaps: [], duplicates: [], unparsed: [], unnumbered: [] };
  await years.save();
  expect(await years.series.audit({ explained })).toMatchObject({ ok: true, ...none });

  await years.import('B-1');
  await years.delete('B-3');
  expect(await years.series.audit({ explained })).toMatchObject({
    ...none,
    ok: false,
    gaps: [{ from: 3, to: 3 }],
    duplicates: [{ count: 3 }],
  });
});

test('a rule that another process has used meanwhile is not missed', async () => {
  const years = await tenantYears('perScope', Y);
  await years.save(2);
  await years.edit({ ...Y, reset: 'never' });
  await (await another(years.db)).manager.save(years.Invoice, { tenant: 1 });
  await years.delete('2027-3');
  await years.edit(Y);
  expect(await years.save()).toEqual(['2027-4']);
});
