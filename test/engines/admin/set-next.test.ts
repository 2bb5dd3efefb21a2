import { numbering } from 'typeorm-numbering';
import { open, saveEach, stored } from '../../support/database';
import { blanks, expectFailure, formatted, sequenced } from '../../support/models';
import { CLEAN, ONE, Y, tenantYears } from '../../support/tenant-years';

// A run begins where setNext() says.

describe.each(['perScope', 'the declaration'])('with a rule from %s', (source) => {
  describe('a run that setNext() has begun', () => {
    async function begunAt500() {
      const years = await tenantYears(source, Y);
      await years.series.setNext(400, ONE);
      await years.series.setNext(500, ONE);
      expect(await years.series.last(ONE)).toBeNull();
      expect(await years.save(3)).toEqual(['2027-500', '2027-501', '2027-502']);
      return years;
    }

    test('has no gap, and the next year begins at startValue', async () => {
      const years = await begunAt500();
      years.goTo('2028-01-15');
      expect(await years.save()).toEqual(['2028-1']);
      expect(await years.series.audit()).toEqual(CLEAN);
    });

    test('is renumbered from there', async () => {
      const years = await begunAt500();
      await years.delete('2027-500');
      await years.series.renumber(ONE, { force: true });
      expect(await stored(years.db, years.Invoice)).toEqual(['2027-500', '2027-501']);
    });

    test('has the gaps of the numbers that are imported below it', async () => {
      const years = await begunAt500();
      for (const number of ['2027-497', '2027-499']) await years.import(number);
      expect((await years.series.audit()).gaps).toMatchObject([{ from: 498, to: 498 }]);
    });
  });
});

test('setNext() refuses a value that no save could store', async () => {
  const Invoice = formatted({ format: 'INV-%i', startValue: 1, maxLength: 8 });
  const series = numbering(await open([Invoice])).series(Invoice, 'number');
  await expectFailure(series.setNext(20260001), 'TOO_LONG', 'INV-20260001');
  expect(await series.next()).toBe('INV-1');
});

test('an @AttrSequence begins where setNext() says, and has gaps only from there on', async () => {
  const Line = sequenced();
  const db = await open([Line]);
  const series = numbering(db).series(Line, 'number');
  await series.setNext(400);
  await series.setNext(500);
  expect(await saveEach(db, Line, blanks(1))).toEqual([500]);
  expect(await series.audit()).toEqual(CLEAN);
  await series.setNext(503);
  await db.manager.delete(Line, { number: 500 });
  expect((await series.audit()).gaps).toMatchObject([{ from: 500, to: 502 }]);
});

test('an @AttrSequence that is set back to before its beginning begins there', async () => {
  const Line = sequenced();
  const db = await open([Line]);
  const series = numbering(db).series(Line, 'number');
  await series.setNext(1000);
  await series.setNext(100, {}, { force: true });
  await saveEach(db, Line, blanks(3));
  await db.manager.delete(Line, { number: 100 });
  expect((await series.audit()).gaps).toMatchObject([{ from: 100, to: 100 }]);
});
