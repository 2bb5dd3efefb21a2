import { numbering } from 'typeorm-numbering';
import { open } from '../../support/database';
import { CLEAN, ONE, tenantYears } from '../../support/tenant-years';

// A forced setNext() starts a count again, around an edit of its rule.

describe.each(['perScope', 'the declaration'])('with a rule from %s', (source) => {
  describe.each(['before', 'after'])('a restart %s the edit of the prefix', (when) => {
    async function restart(years, format) {
      if (when === 'after') await years.edit({ format });
      await years.series.setNext(1, ONE, { force: true });
      if (when === 'before') await years.edit({ format });
    }
    async function restarted() {
      const years = await tenantYears(source, { format: 'A-%i' });
      await years.save(5);
      await restart(years, 'B-%i');
      expect(await years.save(2)).toEqual(['B-1', 'B-2']);
      return years;
    }

    test('is a new run for setNext() and sync()', async () => {
      const years = await restarted();
      expect(await years.series.sync()).toMatchObject({ raised: 0 });
      await years.series.setNext(4, ONE);
      expect(await years.save()).toEqual(['B-4']);
      expect((await years.series.audit()).gaps).toMatchObject([{ from: 3, to: 3 }]);
    });

    test('is the run that the next edit continues', async () => {
      const years = await restarted();
      await years.edit({ format: 'C-%i' });
      expect(await years.series.last(ONE)).toBe('B-2');
      expect([await years.series.peek(ONE), ...(await years.save())]).toEqual(['C-3', 'C-3']);
    });

    test('can be repeated, and each run keeps its own gaps', async () => {
      const years = await restarted();
      await restart(years, 'C-%i');
      expect(await years.save(3)).toEqual(['C-1', 'C-2', 'C-3']);
      expect(await years.series.audit()).toEqual(CLEAN);
      await years.delete('B-2');
      expect((await years.series.audit()).gaps).toMatchObject([{ from: 2, to: 2 }]);
    });
  });
});

test("a generator's restart before an edit does not forget the earlier prefix", async () => {
  const db = await open([]);
  const [a, b] = ['A-%i', 'B-%i'].map((format) =>
    numbering(db).generator('slips', { format, startValue: 1 }),
  );
  await a.nextMany(3);
  await a.setNext(1, {}, { force: true });
  expect([await b.next(), await a.next()]).toEqual(['B-1', 'A-4']);
});
