import { Column, CreateDateColumn, Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
  timestamp,
  untilBlocked,
} from '../support/database';
import {
  INV,
  MODES,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  range,
  sequenced,
  sorted,
  text,
  unique,
  withNumbers,
} from '../support/models';

async function seriesOf(entity, options = in2026) {
  const db = await open([entity], options);
  return { db, series: numbering(db).series(entity, 'number') };
}

describe.each(MODES)("with assign: '%s'", (assign) => {
  test('formerFormats are read by first use, sync and audit', async () => {
    const Invoice = formatted({ ...INV, assign, formerFormats: ['#y/%i', 'R%i-#Y'] });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['26/1', 'r2-2026', '25/1']));
    expect(await saveEach(db, Invoice, [{}, { number: '26/4' }, {}])).toEqual([
      'INV-2026-0003',
      '26/4',
      'INV-2026-0005',
    ]);
    expect([await series.sync(), (await series.audit()).ok]).toEqual([
      { raised: 1, claimed: 0, unparsed: 0 },
      true,
    ]);
  });

  test('letters count from A, and are read back', async () => {
    const Invoice = formatted(
      { assign, format: 'R-%A' },
      { small: [UniqueNumber({ assign, format: '%a', startValue: 702 }), text(nullable)] },
    );
    const { db } = await seriesOf(Invoice);
    expect(await db.manager.save(Invoice, blanks(2))).toMatchObject([
      { number: 'R-A', small: 'zz' },
      { number: 'R-B', small: 'aaa' },
    ]);
    expect(await saveEach(db, Invoice, [{ number: 'r-y' }, {}, {}])).toEqual([
      'r-y',
      'R-Z',
      'R-AA',
    ]);
  });

  test("supplied: 'replace' gives a new row a fresh number, and a stored row its own", async () => {
    const Item = sequenced(
      { assign, supplied: 'replace', skip: (item) => item.note === 'draft' },
      { note: text() },
    );
    const { db } = await seriesOf(Item);
    const rows = [
      { note: 'a', number: 9000 },
      { note: 'b', number: 'junk' },
      { note: 'draft', number: 5 },
    ];
    expect(await saveEach(db, Item, rows)).toEqual([1, 2, null]);
    expect(
      await saveEach(db, Item, [
        { id: 1, number: 70 },
        { id: 2, note: 'c', number: 71 },
        { id: 3, note: 'd', number: 72 },
      ]),
    ).toEqual([1, 2, 3]);
    await db.manager.update(Item, 1, { number: 80 });
    await db.manager.update(Item, 2, { note: 'e', number: null });
    await db.manager.insert(Item, { note: 'f', number: 81 });
    expect([await stored(db, Item), await stored(db, Item, 'note')]).toEqual([
      range(1, 4),
      [...'aedf'],
    ]);
  });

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

  describe('renumber()', () => {
    const ranked = (isNullable, options = {}) =>
      model(
        'Item',
        {
          list: int(),
          rank: int(nullable),
          number: [
            AttrSequence({ assign, scope: 'list', ...options }),
            int({ nullable: isNullable }),
          ],
        },
        Unique(['list', 'number']),
      );

    test.each([true, false])(
      'closes gaps or reorders one run, under a unique index (nullable: %s)',
      async (isNullable) => {
        const heard = [];
        const Item = ranked(isNullable, {
          onNumbered: ({ id, number }) => void heard.push([id, number]),
        });
        const { db, series } = await seriesOf(Item);
        await insertRaw(db, Item, [
          ...[
            [2, null],
            [3, 2],
            [4, 3],
            [9, 1],
          ].map(([number, rank]) => ({ list: 1, number, rank })),
          { list: 2, number: 5 },
        ]);
        expect(await series.renumber({ list: 1 })).toMatchObject({
          renumbered: 4,
          total: 4,
          changes: { 3: { entity: 'Item', key: { id: 4 }, from: '9', to: '4' } },
        });
        expect(await stored(db, Item)).toEqual([1, 2, 3, 4, 5]);
        heard.length = 0;
        expect(await series.renumber({ list: 1 }, { orderBy: 'rank' })).toMatchObject({
          renumbered: 2,
        });
        expect([await stored(db, Item), heard]).toEqual([
          [4, 2, 3, 1, 5],
          [
            [4, 1],
            [1, 4],
          ],
        ]);
        expect([
          await series.last({ list: 1 }),
          ...(await saveEach(db, Item, [{ list: 1 }])),
        ]).toEqual([4, 5]);
      },
    );

    test('needs force on a @UniqueNumber, keeps printed dates, and leaves other periods alone', async () => {
      const Invoice = formatted({ assign, format: '#F/%i', reset: 'yearly', startValue: 1 });
      const { db, series } = await seriesOf(Invoice);
      await insertRaw(db, Invoice, withNumbers(['2026-01-05/3', '2026-02-07/8', '2025-01-01/7']));
      await expectFailure(series.renumber(), 'BACKWARDS', 'force');
      await rolledBack(db, (manager) =>
        numbering(manager).series(Invoice, 'number').renumber({}, { force: true }),
      );
      expect(await series.peek()).toBe('2026-06-15/9');
      await series.renumber({}, { force: true });
      await db.manager.save(Invoice, {});
      expect(await stored(db, Invoice)).toEqual([
        '2026-01-05/1',
        '2026-02-07/2',
        '2025-01-01/7',
        '2026-06-15/3',
      ]);
    });

    test('does nothing at all if it fails and the caller goes on', async () => {
      const Item = ranked(false, { onNumbered: () => Promise.reject(new Error('no')) });
      const { db } = await seriesOf(Item);
      await insertRaw(db, Item, withNumbers([2, 1], { list: 1 }));
      await db.transaction((manager) =>
        expect(
          numbering(manager).series(Item, 'number').renumber({ list: 1 }, { orderBy: 'id' }),
        ).rejects.toThrow('no'),
      );
      expect(await stored(db, Item)).toEqual([2, 1]);
    });

    test('is safe beside live writes, in a long run', async () => {
      const Item = ranked(false);
      const { db, series } = await seriesOf(Item);
      await insertRaw(db, Item, withNumbers(range(2, 1_201), { list: 1 }));
      const live = isSqlite ? db : await another(db);
      // To check a number that was just freed, InnoDB waits for the next one up: a placeholder.
      const save = () =>
        live.manager.save(Item, { list: 1 }).catch((error) => {
          if (assign === 'commit' && error.code === 'ER_LOCK_DEADLOCK') return save();
          throw error;
        });
      const saveTen = async () => {
        for (let count = 0; count < 10; count++) await save();
      };
      await Promise.all([saveTen(), series.renumber({ list: 1 }), isSqlite || saveTen()]);
      await db.manager.save(Item, { list: 1 });
      expect(sorted(await stored(db, Item))).toEqual(range(1, isSqlite ? 1_211 : 1_221));
    });
  });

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
