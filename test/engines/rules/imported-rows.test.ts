import { CLEAN, ONE, tenantYears } from '../../support/tenant-years';

// Rows that were imported or typed by hand are spelt as no rule prints them. They stay in the run
// that has counted them.

describe.each(['perScope', 'the declaration'])('with a rule from %s', (source) => {
  describe.each([
    ['a former format', { format: '#Y-%04i', formerFormats: ['#Y/%i'] }, '/'],
    ['another padding', { format: '#Y-%04i' }, '-'],
  ])('rows in %s', (_, rule, separator) => {
    async function adopted(year, first = rule) {
      const years = await tenantYears(source, first);
      for (const value of [1, 2, 3]) await years.import(`${year}${separator}${value}`);
      await years.series.sync();
      return years;
    }
    async function expectSettled(years, next) {
      expect(await years.series.audit()).toEqual(CLEAN);
      await years.series.sync();
      expect(await years.save()).toEqual([next]);
      expect(await years.series.audit()).toEqual(CLEAN);
    }

    test('leave no gap when a reset is added', async () => {
      const years = await adopted(2026);
      expect(await years.save()).toEqual(['2027-0004']);
      await years.edit({ ...rule, reset: 'yearly' });
      await expectSettled(years, '2027-0005');
    });

    test('leave no gap when the reset is removed', async () => {
      const years = await adopted(2026, { ...rule, reset: 'yearly' });
      expect(await years.save()).toEqual(['2027-0001']);
      await years.edit({ ...rule, reset: 'never' });
      await expectSettled(years, '2027-0002');
    });

    test.each(['before', 'after'])('stay out of a restart %s the edit', async (when) => {
      const years = await adopted(2027);
      await years.save(2);
      const next = { format: 'R-%i', formerFormats: ['#Y/%i', '#Y-%04i'] };
      if (when === 'after') await years.edit(next);
      await years.series.setNext(1, ONE, { force: true });
      if (when === 'before') await years.edit(next);
      expect(await years.save(2)).toEqual(['R-1', 'R-2']);
      await expectSettled(years, 'R-3');
    });
  });

  test("an earlier rule that reads another value in a loose spelling leaves the row to today's", async () => {
    const years = await tenantYears(source, { format: '#y%02i' });
    await years.save(5);
    await years.edit({ format: '%04i' });
    await years.save(1, { number: '275' });
    expect(await years.save()).toEqual(['0276']);
  });

  test('a last digit is not taken for a check digit that was added later', async () => {
    const years = await tenantYears(source, { format: 'A-%04i', startValue: 17 });
    for (const number of ['A-17', 'A-18']) await years.import(number);
    await years.save();
    await years.edit({ format: 'A-%04i', startValue: 17, checkDigit: 'luhn' });
    expect(await years.save()).toEqual(['A-00208']);
    expect(await years.series.audit()).toEqual(CLEAN);
  });

  describe('after a restart from A to B', () => {
    async function restarted() {
      const years = await tenantYears(source, { format: 'A-%i' });
      await years.save(2);
      await years.edit({ format: 'B-%i' });
      await years.series.setNext(1, ONE, { force: true });
      await years.save(2);
      return years;
    }

    test('the old run has the gaps below a late number', async () => {
      const years = await restarted();
      await years.import('A-5');
      expect((await years.series.audit()).gaps).toMatchObject([{ from: 3, to: 4 }]);
      expect(await years.save()).toEqual(['B-3']);
    });

    test("a number that today's format reads is today's", async () => {
      const years = await restarted();
      await years.edit({ format: 'A-%04i' });
      await years.save(1, { number: 'A-3' });
      expect(await years.save()).toEqual(['A-0004']);
    });
  });

  describe.each([[[]], [['A-%i']]])('after a restart, with formerFormats %j', (formerFormats) => {
    test.each(['a save', 'SQL'])(
      'a late number of the old run that comes by %s leaves the new run alone',
      async (way) => {
        const years = await tenantYears(source, { format: 'A-%i' });
        await years.save(5);
        await years.edit({ format: 'B-%i', formerFormats });
        await years.series.setNext(1, ONE, { force: true });
        await years.save();
        await (way === 'SQL' ? years.import('A-6') : years.save(1, { number: 'A-6' }));
        await years.series.sync();
        expect(await years.save()).toEqual(['B-2']);
        expect(await years.series.audit()).toEqual(CLEAN);
        await years.edit({ format: 'A-%i' });
        expect(await years.save()).toEqual(['A-7']);
      },
    );
  });
});
