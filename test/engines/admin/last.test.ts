import { ManyToOne } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { open, saveEach } from '../../support/database';
import {
  MODES,
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  text,
  unique,
} from '../../support/models';
import { seriesOf } from '../../support/series-in-2026';
import { ONE, tenantYears } from '../../support/tenant-years';

describe.each(MODES)("with assign: '%s'", (assign) => {
  test('last() gives the last number that was issued, as it is stored', async () => {
    const Invoice = formatted(
      { assign, format: '{kind}#F/%i', startValue: 1 },
      {
        kind: text(),
        code: [UniqueNumber({ type: 'random' }), text(unique)],
        ticket: [AttrSequence({ cache: 10 }), int()],
      },
    );
    let now = new Date('2026-03-05');
    const { db, series } = await seriesOf(Invoice, { settings: { now: () => now } });
    await series.setNext(50);
    expect(await series.last()).toBeNull();
    await saveEach(db, Invoice, blanks(2, { kind: 'A' }));
    now = new Date('2026-03-06');
    expect([
      await series.last(),
      await series.last({ kind: 'B' }),
      await numbering(db).series(Invoice, 'ticket').last(),
    ]).toEqual(['A2026-03-05/51', 'A2026-03-05/51', 2]);
    await series.next({ kind: 'B' });
    expect(await series.last({ kind: 'B' })).toBe('B2026-03-06/52');
    await expectFailure(numbering(db).series(Invoice, 'code').last(), 'INVALID_ARGUMENT', 'random');
  });
});

describe.each(['perScope', 'the declaration'])('with a rule from %s', (source) => {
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
