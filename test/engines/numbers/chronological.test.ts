import { Column, CreateDateColumn } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  isSqlite,
  saveEach,
  testIf,
  timestamp,
  untilBlocked,
} from '../../support/database';
import { INV, MODES, blanks, expectFailure, formatted, int, range } from '../../support/models';
import { seriesOf } from '../../support/series-in-2026';

// Dates do not fall as the numbers of a run rise.

describe.each(MODES)("with assign: '%s'", (assign) => {
  describe('chronological', () => {
    const dated = (column) =>
      formatted(
        { ...INV, assign, scope: 'shop', date: 'day', chronological: true },
        { shop: int({ default: 1 }), day: column },
      );

    test.each(['date', timestamp, 'varchar'])(
      "refuses a document dated before its run's last, in a %s column",
      async (type) => {
        const Invoice = dated(Column(type));
        const { db, series } = await seriesOf(Invoice);
        await saveEach(db, Invoice, [
          { day: '2026-03-05' },
          { day: '2026-03-05' },
          { day: '2025-12-31' },
          { day: '2026-02-01', shop: 2 },
        ]);
        await expectFailure(
          db.manager.save(Invoice, { day: '2026-03-04' }),
          'NOT_CHRONOLOGICAL',
          '2026-03-0',
        );
        await expectFailure(
          db.manager.save(Invoice, [{ day: '2026-03-09' }, { day: '2026-03-08' }]),
          'NOT_CHRONOLOGICAL',
        );
        expect(await saveEach(db, Invoice, [{ day: '2026-03-06' }])).toEqual(['INV-2026-0003']);
        expect(await series.audit()).toMatchObject({ ok: true, outOfOrder: [] });
      },
    );

    test('a corrected date frees the run, and the audit lists a row that is out of order', async () => {
      const Invoice = dated(Column('date'));
      const { db, series } = await seriesOf(Invoice);
      const [, typo] = await db.manager.save(Invoice, [
        { day: '2026-03-05' },
        { day: '2026-12-05' },
      ]);
      await db.manager.update(Invoice, typo.id, { day: '2026-03-01' });
      expect(await saveEach(db, Invoice, [{ day: '2026-03-06' }])).toEqual(['INV-2026-0003']);
      expect(await series.audit()).toMatchObject({
        ok: false,
        outOfOrder: [{ period: '2026', value: 2, date: '2026-03-01', latest: '2026-03-05' }],
      });
    });

    testIf(!isSqlite)(
      "sees a document that was committed after the caller's first read",
      async () => {
        const Invoice = dated(Column('date'));
        const { db } = await seriesOf(Invoice);
        const slow = await begin(db);
        await slow.manager.count(Invoice);
        await db.manager.save(Invoice, { day: '2026-03-05' });
        await expectFailure(
          slow.manager.save(Invoice, { day: '2026-03-04' }).then(() => slow.commitTransaction()),
          'NOT_CHRONOLOGICAL',
        );
      },
    );

    test('stamps no earlier than the last, whatever the clock says', async () => {
      const Invoice = dated(CreateDateColumn());
      let now = new Date('2026-03-05T10:00:00Z');
      const { db } = await seriesOf(Invoice, { settings: { now: () => now } });
      const first = await db.manager.save(Invoice, {});
      now = new Date('2026-03-05T09:59:00Z');
      expect(Number((await db.manager.save(Invoice, {})).day)).toBe(Number(first.day));
    });

    testIf(!isSqlite)('lets parallel saves through', async () => {
      const Invoice = dated(CreateDateColumn());
      const { db, series } = await seriesOf(Invoice, {});
      await Promise.all(range(1, 6).map(() => saveEach(db, Invoice, blanks(5))));
      expect([(await series.audit()).ok, await db.manager.count(Invoice)]).toEqual([true, 30]);
    });
  });

  testIf(!isSqlite).each([
    [{ format: '#m-#d/%i' }, '2026-05-20T23:59:59Z', ['05-20/1', '05-21/2', '05-21/3']],
    [
      { format: '#F/%i', reset: 'yearly' },
      '2026-12-30T23:59:59Z',
      ['2026-12-30/1', '2026-12-31/2', '2026-12-31/3'],
    ],
  ])(
    'a caller that waits over midnight stamps no earlier date: %j',
    async (options, start, expected) => {
      const Invoice = formatted({ ...options, assign, startValue: 1 });
      let now = new Date(start);
      const { db } = await seriesOf(Invoice, { settings: { now: () => now } });
      const holder = await begin(await another(db));
      const take = () => numbering(holder.manager).series(Invoice, 'number').next();
      const first = await take();
      const waiting = db.manager.save(Invoice, {});
      await untilBlocked(db);
      now = new Date(Number(now) + 2_000);
      const second = await take();
      await holder.commitTransaction();
      expect([first, second, (await waiting).number]).toEqual(expected);
    },
  );

  testIf(!isSqlite)('nor a date outside the period whose counter it waited for', async () => {
    const Invoice = formatted({ format: '#F/%i', reset: 'yearly', assign });
    let now = new Date('2026-12-30T12:00:00Z');
    const { db } = await seriesOf(Invoice, { settings: { now: () => now } });
    const holder = await begin(await another(db));
    await numbering(holder.manager).series(Invoice, 'number').next();
    const waiting = db.manager.save(Invoice, {});
    await untilBlocked(db);
    now = new Date('2027-01-01T00:00:01Z');
    await holder.commitTransaction();
    expect((await waiting).number).toBe('2026-12-31/1');
  });
});
