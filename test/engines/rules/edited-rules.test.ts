import { numbering } from 'typeorm-numbering';
import { begin, isMariadb, open, statementsOf, stored, testIf } from '../../support/database';
import { expectFailure, formatted, int, range } from '../../support/models';
import { CLEAN, E, ONE, Y, tenantYears } from '../../support/tenant-years';
import { crossSum } from '../../years/printing';

const gap = (period, from, to = from) => ({ scope: ONE, period, from, to });

describe.each(['perScope', 'the declaration'])('a rule from %s', (source) => {
  const start = (rule) => tenantYears(source, rule);
  const startDated = (rule) => tenantYears(source, rule, { isDated: true });

  describe('skips no value on a guess', () => {
    test('when its only number was deleted before a yearly reset', async () => {
      const years = await start(E);
      await years.save();
      await years.delete('2027-1');
      years.goTo('2028-01-01');
      await years.edit(Y);
      expect(await years.save()).toEqual(['2028-1']);
    });

    test("when a deleted number's neighbours give its year", async () => {
      const years = await startDated(E);
      await years.save(3, { day: '2027-01-15' });
      await years.delete('2027-2');
      await years.edit(Y);
      years.goTo('2030-01-15');
      expect(await years.save(2, { day: '2030-01-15' })).toEqual(['2030-1', '2030-2']);
      expect(await years.series.audit()).toEqual({ ...CLEAN, ok: false, gaps: [gap(null, 2)] });
    });

    test.each([
      ['a mistyped year, since deleted', '2072-03-01', ['2072-2']],
      ['a row that is dated ahead', '2028-01-10', []],
    ])('when its last number was deleted after %s', async (_, day, alsoDeleted) => {
      const years = await startDated(E);
      for (const one of ['2027-01-15', day, '2027-01-15', '2027-01-15'])
        await years.save(1, { day: one });
      for (const number of ['2027-4', ...alsoDeleted]) await years.delete(number);
      await years.edit(Y);
      expect(await years.save(4, { day: '2028-02-01' })).toContain('2028-4');
    });

    test('when it began with setNext()', async () => {
      const years = await startDated(E);
      await years.series.setNext(500, ONE);
      await years.save(1, { day: '2027-01-15' });
      years.goTo('2028-01-01');
      await years.edit(Y);
      expect(await years.save(1, { day: '2028-01-01' })).toEqual(['2028-1']);
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    test('when a field of the old format could stand for anything', async () => {
      const years = await start({ format: '{branch}-%04i' });
      await years.save(5);
      await years.edit({ format: 'INV-#Y-%04i', reset: 'yearly' });
      for (const year of [2028, 2029]) {
        years.goTo(`${year}-01-15`);
        expect(await years.save()).toEqual([`INV-${year}-0001`]);
      }
    });

    test.each(['luhn', crossSum])('when a check digit came and went (%p)', async (checkDigit) => {
      const years = await start({ format: 'INV-%04i' });
      await years.save(2);
      await years.edit({ format: 'INV-%04i', checkDigit });
      await years.save(2);
      await years.edit({ format: 'INV-%04i' });
      const expected = range(5, 54).map((value) => `INV-${String(value).padStart(4, '0')}`);
      expect(await years.save(50)).toEqual(expected);
      expect(await years.series.audit()).toEqual(CLEAN);
    });
  });

  describe('lists what it steps over', () => {
    test('where an earlier rule printed the text', async () => {
      const years = await start({ format: 'A-1%i' });
      await years.save(2);
      await years.edit({ format: 'A-%i' });
      expect((await years.save(9)).slice(-2)).toEqual(['A-10', 'A-13']);
      const steppedOver = [{ ...gap(null, 11, 12), reason: 'issued' }];
      expect(await years.series.audit()).toEqual({ ...CLEAN, steppedOver });
    });

    test('where next() has dated a number a little ahead of the edit', async () => {
      const years = await startDated(E);
      await years.save(1, { day: '2027-01-15' });
      expect(await years.series.next({ ...ONE, day: '2028-01-02' })).toBe('2028-2');
      await years.edit(Y);
      expect(await years.save(2, { day: '2028-01-02' })).toEqual(['2028-1', '2028-3']);
      const { steppedOver } = await years.series.audit();
      expect(steppedOver).toEqual([{ ...gap('2028', 2), reason: 'doubt' }]);
    });

    test('where the neighbours of a deleted number leave its year open', async () => {
      const years = await startDated(E);
      await years.save(2, { day: '2026-12-31' });
      await years.save(1, { day: '2027-01-02' });
      await years.delete('2026-2');
      await years.edit(Y);
      expect(await years.save(1, { day: '2026-12-31' })).toEqual(['2026-3']);
      expect(await years.series.audit()).toMatchObject({
        gaps: [gap(null, 2)],
        steppedOver: [{ ...gap('2026', 2), reason: 'doubt' }],
      });
    });
  });

  test.each([
    ['2031-03-01', '203103'],
    ['2015-03-01', '201503'],
  ])('remembers a run of %s that has no row', async (day, printed) => {
    const years = await startDated({ format: '#Y#m-%i', reset: 'monthly' });
    expect(await years.series.next({ ...ONE, day })).toBe(`${printed}-1`);
    await years.edit({ format: '#Y#m-%i', reset: 'yearly' });
    expect(await years.save(1, { day })).toEqual([`${printed}-2`]);
    expect((await years.series.audit()).gaps).toMatchObject([{ period: day.slice(0, 7), from: 1 }]);
  });

  test('goes on after a deleted last number under a new reset, with no step', async () => {
    const years = await start(E);
    await years.save(3);
    for (const number of ['2027-2', '2027-3']) await years.delete(number);
    await years.edit(Y);
    await expectFailure(years.series.setNext(3, ONE), 'BACKWARDS');
    expect(await years.save()).toEqual(['2027-4']);
    expect(await years.series.audit()).toEqual({ ...CLEAN, ok: false, gaps: [gap(null, 2, 3)] });
  });

  test('issues deleted values again if setNext() went back over them before the edit', async () => {
    const years = await start({ format: 'A-%i' });
    await years.save(4);
    for (const number of ['A-3', 'A-4']) await years.delete(number);
    await years.series.setNext(3, ONE, { force: true });
    await years.edit({ format: 'B-%i' });
    expect(await years.save()).toEqual(['B-3']);
    expect(await years.series.audit()).toEqual(CLEAN);
  });

  test('remembers a deleted number whose year has not begun in the new time zone', async () => {
    const years = await start({ ...E, timeZone: 'Pacific/Kiritimati' });
    years.goTo('2027-12-31');
    expect(await years.save(2)).toEqual(['2028-1', '2028-2']);
    await years.delete('2028-2');
    await years.edit({ ...Y, timeZone: 'UTC' });
    expect(await years.save()).toEqual(['2027-1']);
    years.goTo('2028-01-02');
    expect(await years.save()).toEqual(['2028-3']);
  });

  test('remembers a run far from the clock whose counter renumber() has made', async () => {
    const day = '2015-03-01';
    const years = await startDated({ format: '#Y#m-%i', reset: 'monthly' });
    await years.import('201503-2', { day });
    await years.series.renumber({ ...ONE, day }, { force: true });
    await years.delete('201503-1');
    await years.edit({ format: '#Y#m-%i', reset: 'yearly' });
    expect(await years.save(1, { day })).toEqual(['201503-2']);
  });

  test('reads the old rows after another check digit function came with a new prefix', async () => {
    const years = await start({ format: 'A-%i', checkDigit: crossSum });
    expect(await years.save(2)).toEqual(['A-11', 'A-22']);
    await years.edit({ format: 'B-%i', checkDigit: () => '0' });
    expect(await years.save()).toEqual(['B-30']);
    expect(await years.series.audit()).toEqual(CLEAN);
  });

  test('refuses a text that only a check digit function which is gone could rule out', async () => {
    const years = await start({ format: 'A-%i', checkDigit: crossSum });
    await years.series.next(ONE);
    await years.edit({ format: 'A-%i' });
    await years.save(8);
    await expectFailure(years.save(), 'REPEATING_FORMAT', 'A-10', 'setNext()');
    await years.series.setNext(20, ONE);
    expect(await years.save()).toEqual(['A-20']);
  });

  describe('reads each row by the rule that printed it', () => {
    test('under a yearly reset that the format does not print', async () => {
      const years = await tenantYears(
        source,
        { format: '%i', reset: 'never' },
        { isDated: true, repeats: true },
      );
      await years.save(3, { day: '2027-01-15' });
      await years.edit({ format: '%i', reset: 'yearly' });
      years.goTo('2028-01-15');
      expect(await years.save(2, { day: '2028-01-15' })).toEqual(['1', '2']);
      expect(await years.series.audit()).toEqual(CLEAN);
      await years.series.renumber(ONE, { force: true });
      expect(await years.save(1, { day: '2028-01-15' })).toEqual(['3']);
    });

    test('in an audit of one period', async () => {
      const years = await start({ format: 'INV-#y-%i', reset: 'yearly' });
      await years.save(3);
      await years.edit({ format: 'INV-#Y-%i', reset: 'yearly' });
      expect(await years.series.audit({ period: '2027' })).toEqual(CLEAN);
      await years.save();
      await years.delete('INV-27-2');
      expect((await years.series.audit({ period: '2027' })).gaps).toEqual([gap('2027', 2)]);
    });

    test('when a number is supplied in the earlier format', async () => {
      const years = await start({ format: 'A-%i' });
      await years.save(2);
      await years.edit({ format: 'B-%i' });
      await years.save();
      await years.save(1, { number: 'A-4' });
      expect(await years.save()).toEqual(['B-5']);
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    test('in an adopted year that has no counter', async () => {
      const years = await start(Y);
      for (const number of ['2025-1', '2025-2', '2025-4']) await years.import(number);
      await years.save();
      await years.edit({ ...Y, startValue: 1000 });
      expect((await years.series.audit()).gaps).toEqual([gap('2025', 3)]);
      await years.save();
      expect((await years.series.audit()).gaps).toEqual([gap('2025', 3)]);
    });

    test('of a tenant that only sync() has seen', async () => {
      const years = await start({ format: 'A-%i' });
      await years.save(2);
      await years.db.query("DELETE FROM numbering_counter WHERE period = '@rule'");
      expect(await years.series.sync()).toMatchObject({ raised: 0 });
      await years.edit({ format: 'B-%i' });
      expect(await years.save()).toEqual(['B-3']);
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    test('with a check digit function that has stayed', async () => {
      const rule = { format: 'A-%i', checkDigit: crossSum };
      const years = await start(rule);
      await years.save(12);
      await years.edit({ ...rule, maximum: 5_000 });
      await years.save();
      expect(await years.series.audit()).toEqual(CLEAN);
      await years.import('A-36');
      expect(await years.series.audit()).toMatchObject({
        duplicates: [],
        unparsed: [{ value: 'A-36' }],
      });
    });
  });

  describe('that is in force beside another', () => {
    async function inTurn(years, rules, turns) {
      const numbers = [];
      for (const turn of range(1, turns)) {
        await years.edit(rules[(turn - 1) % 2]);
        numbers.push(...(await years.save()));
      }
      return numbers;
    }
    /** The counter table's rows, without the digits that change from turn to turn. */
    async function shapeOfRows({ db }) {
      const rows = await db.query('SELECT scope FROM numbering_counter ORDER BY id');
      return rows.map(({ scope }) => scope.replace(/\d/g, ''));
    }

    test('shares one count with it, and stores no more with each turn', async () => {
      const years = await start(E);
      const first = await inTurn(years, [E, Y], 8);
      const rows = await shapeOfRows(years);
      const later = await inTurn(years, [E, Y], 22);
      expect([...first, ...later]).toEqual(range(1, 30).map((value) => `2027-${value}`));
      expect(await shapeOfRows(years)).toEqual(rows);
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    testIf(isMariadb)('sees a counter that the other has created since its snapshot', async () => {
      const rules = ['monthly', 'daily'].map((reset) => ({ format: '#Y#m#d-%i', reset }));
      const years = await start(rules[0]);
      await inTurn(years, rules, 7);
      const { Invoice } = years;
      const { manager } = await begin(years.db);
      await manager.count(Invoice);
      years.goTo('2027-01-16');
      await years.edit(rules[1]);
      const others = await years.save(10);
      await years.edit(rules[0]);
      expect(others).toContain('20270116-8');
      expect((await manager.save(Invoice, { ...ONE })).number).toBe('20270116-11');
    });

    test('keeps a row with a mistyped year, and skips nothing in the years up to it', async () => {
      const rules = [E, { ...E, format: 'X#Y-%i' }];
      const years = await startDated(E);
      for (const turn of range(0, 6)) {
        await years.edit(rules[turn % 2]);
        await years.save(1, { day: turn === 4 ? '2072-01-15' : '2027-01-15' });
      }
      await years.edit(Y);
      years.goTo('2030-01-15');
      const numbers = await years.save(7, { day: '2030-01-15' });
      expect(numbers).toEqual(range(1, 7).map((value) => `2030-${value}`));
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    test("does not take the other's year for a value", async () => {
      const rules = [{ format: '#y%04i' }, { format: '%04i' }];
      const years = await start(rules[0]);
      await inTurn(years, rules, 5);
      await years.edit(rules[1]);
      await years.series.sync();
      expect(await years.series.audit()).toEqual(CLEAN);
      expect(await years.save()).toEqual(['0006']);
    });
  });

  test('prints the fields that a row has today where renumber() changes its value', async () => {
    const years = await start({ format: '{branch}-%i' });
    await years.save(3, { branch: 'WEB' });
    await years.delete('WEB-2');
    await years.db.query("UPDATE invoice SET branch = 'SITE'");
    await years.series.renumber(ONE, { force: true });
    expect(await stored(years.db, years.Invoice)).toEqual(['WEB-1', 'SITE-2']);
  });

  test('refuses to renumber a run whose dates a new fiscal year counts in another', async () => {
    const rule = { format: '#Y-#m-%i', reset: 'yearly' };
    const years = await start(rule);
    await years.save(2);
    years.goTo('2027-06-15');
    await years.edit({ ...rule, fiscalYearStart: 4 });
    await expectFailure(
      years.series.renumber(ONE, { force: true }),
      'INVALID_ARGUMENT',
      '2027-01-1',
    );
  });
});

test('two generators of one name with different formats keep a few rows', async () => {
  const db = await open([]);
  const handles = ['A-%i', 'B-%i'].map((format) =>
    numbering(db).generator('documents', { format, startValue: 1 }),
  );
  const numbers = [];
  for (const turn of range(0, 59)) numbers.push(await handles[turn % 2].next());
  expect(numbers).toEqual(range(1, 60).map((value) => `${value % 2 ? 'A' : 'B'}-${value}`));
  expect((await db.query('SELECT id FROM numbering_counter')).length).toBeLessThanOrEqual(4);
});

test("a scope's first save under a new rule reads no other scope", async () => {
  let format = 'A-%i';
  const Invoice = formatted({ scope: 'tenant', perScope: () => ({ format }) }, { tenant: int() });
  const db = await open([Invoice]);
  const save = (from, to) =>
    db.manager.save(
      Invoice,
      range(from, to).map((tenant) => ({ tenant })),
      { chunk: 200 },
    );
  async function statementsAfterEdit(tenant) {
    format = `B${tenant}-%i`;
    const statements = await statementsOf(db, () => save(tenant, tenant));
    format = 'A-%i';
    return statements;
  }
  await save(1, 3);
  await statementsAfterEdit(1);
  const amongFew = await statementsAfterEdit(2);
  await save(4, 1_200);
  const amongMany = await statementsAfterEdit(3);
  expect(amongMany).toHaveLength(amongFew.length);
  expect(amongMany.filter((sql) => /WHERE .?series/.test(sql))).toEqual([]);
});

test('the audit of a series with cache lists the steps that its counter has taken', async () => {
  const years = await tenantYears('the declaration', { format: 'A-1%i' });
  await years.save(2);
  await years.edit({ format: 'A-%i', cache: 4 });
  expect((await years.save(9)).slice(-2)).toEqual(['A-10', 'A-13']);
  const steppedOver = [{ ...gap(null, 11, 12), reason: 'issued' }];
  expect(await years.series.audit()).toEqual({ ...CLEAN, steppedOver });
});

test('steps over a text that only the field of the old rows tells how to read', async () => {
  const years = await tenantYears('perScope', { format: '{branch}%i' });
  expect(await years.save(2, { branch: 'A1' })).toEqual(['A11', 'A12']);
  await years.edit({ format: 'A%i' });
  expect((await years.save(9, { branch: 'B' })).slice(-2)).toEqual(['A10', 'A13']);
  const steppedOver = [{ ...gap(null, 11, 12), reason: 'issued' }];
  expect(await years.series.audit()).toEqual({ ...CLEAN, steppedOver });
});
