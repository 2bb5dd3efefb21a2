import { Unique } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { another, insertRaw, isSqlite, rolledBack, saveEach, stored } from '../../support/database';
import {
  MODES,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  range,
  sorted,
  withNumbers,
} from '../../support/models';
import { seriesOf } from '../../support/series-in-2026';

describe.each(MODES)("with assign: '%s'", (assign) => {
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
});
