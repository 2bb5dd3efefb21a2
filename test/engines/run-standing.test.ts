import { ManyToOne } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { insertRaw, open, saveEach, stored } from '../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  range,
  sequenced,
  text,
} from '../support/models';
import { CLEAN, Y, tenantYears } from '../support/tenant-years';

const ONE = Object.freeze({ tenant: 1 });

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

  describe('last()', () => {
    const MONTHS = { format: 'INV-#Y-#m-%i', reset: 'yearly' };

    test('keeps the date that a number was printed with', async () => {
      const years = await tenantYears(source, MONTHS);
      await years.save(2);
      years.goTo('2027-03-15');
      await years.edit({ format: 'R/#Y/%i', reset: 'yearly' });
      expect(await years.series.last(ONE)).toBe('INV-2027-01-2');
      await years.delete('INV-2027-01-2');
      expect(await years.series.last(ONE)).toBe('INV-2027-01-2');
    });

    test('is null where no row tells what the number printed', async () => {
      const years = await tenantYears(source, { format: '{branch}-%i' });
      await years.save(1, { branch: 'B' });
      await years.delete('B-1');
      expect(await years.series.last(ONE)).toBeNull();
      expect(await years.series.last({ ...ONE, branch: 'A' })).toBeNull();
    });

    test("prints a sample's field only if next() has printed the same", async () => {
      const years = await tenantYears(source, { format: '{branch}-%i' });
      const lastOf = (branch) => years.series.last({ ...ONE, branch });
      for (const branch of ['B', 'A', 'B']) await years.series.next({ ...ONE, branch });
      expect([await lastOf('A'), await lastOf('B')]).toEqual([null, 'B-3']);
      await years.save(1, { branch: 'A' });
      await years.delete('A-4');
      expect(await lastOf('B')).toBeNull();
    });

    test("prints a sample's date only if next() has printed the same", async () => {
      const years = await tenantYears(source, MONTHS, { isDated: true });
      const lastOn = (day) => years.series.last({ ...ONE, day });
      await years.save(1, { day: '2027-06-01' });
      await years.series.next({ ...ONE, day: '2027-01-15' });
      expect([
        await lastOn('2027-06-01'),
        await lastOn('2027-01-20'),
        await lastOn(undefined),
      ]).toEqual([null, 'INV-2027-01-2', 'INV-2027-01-2']);
      await years.edit({ ...MONTHS, maximum: 999 });
      expect([await lastOn('2027-06-01'), await lastOn('2027-01-20')]).toEqual([
        null,
        'INV-2027-01-2',
      ]);
    });

    test('outlasts setNext() and an edit', async () => {
      const years = await tenantYears(source, { format: 'A-%i' });
      await years.series.next(ONE);
      await years.edit({ format: 'B-%i' });
      await years.series.setNext(500, ONE);
      expect(await years.series.last(ONE)).toBe('A-1');
    });
  });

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

  describe('an edited date', () => {
    async function withThirtyInDecember() {
      const rule = { format: 'N-%i', reset: 'yearly' };
      const years = await tenantYears(source, rule, { isDated: true, repeats: true });
      const rows = await years.db.manager.save(
        years.Invoice,
        blanks(30, { ...ONE, day: '2027-12-30' }),
      );
      const redate = (day) => years.db.manager.save(years.Invoice, { id: rows[29].id, day });
      return { years, redate };
    }

    test('brings a number into a run, which steps over it when it gets there', async () => {
      const { years, redate } = await withThirtyInDecember();
      const day = '2028-01-02';
      await years.save(2, { day });
      await redate(day);
      expect(await years.series.sync()).toMatchObject({ raised: 0 });
      expect(await years.series.audit({ period: '2028' })).toEqual(CLEAN);
      expect(await years.save(28, { day })).toEqual(
        [...range(3, 29), 31].map((value) => `N-${value}`),
      );
      expect(await years.series.audit({ period: '2028' })).toEqual({
        ...CLEAN,
        steppedOver: [{ scope: ONE, period: '2028', from: 30, to: 30, reason: 'held' }],
      });
    });

    test('that is put right leaves the other year as it was', async () => {
      const { years, redate } = await withThirtyInDecember();
      await redate('2028-12-30');
      await redate('2027-12-30');
      const numbers = await years.save(31, { day: '2028-01-02' });
      expect(numbers).toEqual(range(1, 31).map((value) => `N-${value}`));
      expect(await years.series.audit()).toEqual(CLEAN);
    });
  });
});

test('last() prints a field that is the scope, though the row is deleted', async () => {
  const years = await tenantYears('the declaration', { format: '{tenant}-%i' });
  await years.save(2);
  await years.delete('1-2');
  expect(await years.series.last(ONE)).toBe('1-2');
});

test.each([
  ['project', '{projectId}-%i'],
  ['project', '{project.id}-%i'],
  ['projectId', '{project.id}-%i'],
])('last() knows the scope %s in the format %s', async (scope, format) => {
  const Project = model('Project', { code: text() });
  const Issue = formatted(
    { format, startValue: 1, scope },
    { projectId: int(), project: ManyToOne(() => Project) },
  );
  const db = await open([Project, Issue]);
  const project = await db.manager.save(Project, { code: 'WEB' });
  const sample = { project, projectId: project.id };
  await db.manager.delete(Issue, (await db.manager.save(Issue, { ...sample })).id);
  expect(await numbering(db).series(Issue, 'number').last(sample)).toBe('1-1');
});

test.each(['project', 'projectId'])(
  "last() prints a field of the scope's parent that an earlier row prints too (%s)",
  async (scope) => {
    const Project = model('Project', { code: text() });
    const Issue = formatted(
      { format: '{project.code}-%i', startValue: 1, scope },
      { projectId: int(), project: ManyToOne(() => Project) },
    );
    const db = await open([Project, Issue]);
    const project = await db.manager.save(Project, { code: 'WEB' });
    await saveEach(db, Issue, blanks(2, { project }));
    await db.manager.delete(Issue, { number: 'WEB-2' });
    const series = numbering(db).series(Issue, 'number');
    expect(await series.last({ project })).toBe('WEB-2');
    expect(await series.last({ project: { ...project, code: 'SITE' } })).toBeNull();
  },
);

test("a generator's last() outlasts setNext()", async () => {
  const generator = numbering(await open([])).generator('slips', { format: 'S-%i', startValue: 1 });
  await generator.next();
  await generator.setNext(500);
  expect([await generator.last(), await generator.next()]).toEqual(['S-1', 'S-500']);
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

test('a chronological run refuses a number that an edited date would bring in ahead of it', async () => {
  const rule = { format: 'N-%i', reset: 'yearly', chronological: true };
  const years = await tenantYears('the declaration', rule, { isDated: true });
  await years.save(3, { day: '2026-12-30' });
  await years.save(1, { day: '2027-01-02' });
  const redate = (id) => years.db.manager.save(years.Invoice, { id, day: '2027-01-06' });
  await expectFailure(redate(3), 'SCOPE_CHANGED', 'N-3', 'order of dates');
  await redate(2);
  expect(await years.save(1, { day: '2027-01-07' })).toEqual(['N-3']);
  expect(await years.series.audit({ period: '2027' })).toMatchObject({ ok: true });
});

test('explained ranges excuse their part of each gap, however they overlap', async () => {
  const Line = sequenced();
  const db = await open([Line]);
  await insertRaw(
    db,
    Line,
    [5, 10, 15].map((number) => ({ number })),
  );
  const spans = (all) => all.map(([from, to]) => ({ scope: {}, period: null, from, to }));
  const accepted = spans([
    [12, 12],
    [2, 7],
    [3, 3],
    [9, 11],
  ]);
  const { gaps } = await numbering(db).series(Line, 'number').audit({ accepted });
  expect(gaps).toEqual(
    spans([
      [1, 1],
      [8, 8],
      [13, 14],
    ]),
  );
});
