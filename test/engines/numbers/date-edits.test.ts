import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  untilBlocked,
} from '../../support/database';
import { MODES, blanks, expectFailure, formatted, in2026, range, text } from '../../support/models';
import { CLEAN, ONE, tenantYears } from '../../support/tenant-years';

// A date is edited after its row has got a number.

const [MONDAY, TUESDAY] = ['2026-03-02', '2026-03-03'];

describe.each(MODES)("with assign: '%s'", (assign) => {
  async function dated(options, days) {
    const Invoice = formatted(
      { assign, startValue: 1, date: 'day', ...options },
      { day: Column('date'), note: text({ default: '' }) },
    );
    const db = await open([Invoice], in2026);
    const rows = days.map((day) => ({ day }));
    await saveEach(db, Invoice, rows);
    const redate = (at, day) => db.manager.save(Invoice, { id: rows[at].id, day });
    return { db, Invoice, redate, series: numbering(db).series(Invoice, 'number') };
  }
  const daily = (options = {}) => dated({ reset: 'daily', ...options }, [MONDAY, MONDAY, TUESDAY]);

  describe('a row that moves to another period', () => {
    test('keeps a free number, and the counter follows', async () => {
      const { db, Invoice, redate } = await daily();
      await redate(1, TUESDAY);
      await db.manager.save(Invoice, { day: TUESDAY });
      expect(await stored(db, Invoice)).toEqual(['1', '2', '1', '3']);
    });

    test('is refused where its number is taken', async () => {
      const { db, Invoice, redate } = await daily();
      await expectFailure(redate(0, TUESDAY), 'SCOPE_CHANGED', 'onScopeChange');
      expect(await stored(db, Invoice, 'day')).toEqual([MONDAY, MONDAY, TUESDAY]);
    });

    test('follows onScopeChange', async () => {
      const { db, Invoice, redate } = await daily({ onScopeChange: 'renumber' });
      await redate(0, TUESDAY);
      expect(await stored(db, Invoice)).toEqual(['2', '2', '1']);
      await db.destroy();
      await expectFailure(
        (await daily({ onScopeChange: 'reject' })).redate(1, TUESDAY),
        'SCOPE_CHANGED',
      );
    });

    test('stays in the period that its number prints', async () => {
      const { db, Invoice, redate, series } = await daily({
        format: '#F/%i',
        onScopeChange: 'renumber',
      });
      await redate(0, TUESDAY);
      expect((await stored(db, Invoice))[0]).toBe(`${MONDAY}/1`);
      expect(await series.peek({ day: TUESDAY })).toBe(`${TUESDAY}/2`);
    });
  });

  describe('chronological', () => {
    const ordered = () =>
      dated({ format: 'F-%i', chronological: true }, ['2026-03-05', '2026-03-10', '2026-03-15']);

    test('keeps an edited date between its neighbours', async () => {
      const { db, Invoice, redate } = await ordered();
      for (const day of ['2026-03-04', '2026-03-16'])
        await expectFailure(redate(1, day), 'NOT_CHRONOLOGICAL', day);
      await redate(1, '2026-03-15');
      expect(await stored(db, Invoice, 'day')).toEqual(['2026-03-05', '2026-03-15', '2026-03-15']);
    });

    testIf(!isSqlite)("sees a document that was imported after the caller's snapshot", async () => {
      const { db, Invoice } = await ordered();
      const early = await begin(db);
      await early.manager.count(Invoice);
      await insertRaw(db, Invoice, [{ number: 'F-9', day: '2026-03-20' }]);
      const attempt = early.manager
        .save(Invoice, { day: '2026-03-16' })
        .then(() => early.commitTransaction());
      await expectFailure(attempt, 'NOT_CHRONOLOGICAL');
    });

    testIf(!isSqlite)('fails only the back-dated one of two saves', async () => {
      const { db, Invoice } = await ordered();
      const holder = await begin(db);
      await numbering(holder.manager).series(Invoice, 'number').next({ day: '2026-03-15' });
      const saves = [];
      for (const day of ['2026-03-01', '2026-03-20']) {
        const { manager } = await another(db);
        saves.push(
          manager.save(Invoice, { day }).then(
            ({ number }) => number,
            ({ code }) => code,
          ),
        );
        await untilBlocked(db, saves.length);
      }
      await holder.rollbackTransaction();
      expect(await Promise.all(saves)).toEqual(['NOT_CHRONOLOGICAL', 'F-4']);
      expect(await saveEach(db, Invoice, blanks(1, { day: '2026-03-20' }))).toEqual(['F-5']);
    });
  });
});

describe.each(['perScope', 'the declaration'])('with a rule from %s', (source) => {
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
