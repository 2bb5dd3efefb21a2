import {
  Column,
  DeleteDateColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  insertRaw,
  isSqlite,
  rolledBack,
  saveEach,
  stored,
  timestamp,
} from '../../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  range,
  sequenced,
  sorted,
  text,
} from '../../support/models';
import { seriesOf } from '../../support/series';

describe('backfill', () => {
  test('numbers in the given order, after stored numbers, by scope, date and skip', async () => {
    const Shop = model('Shop', { code: text() });
    const Invoice = formatted(
      {
        format: '{shop.code}-#Y-%i',
        scope: 'shop',
        reset: 'yearly',
        date: 'day',
        startValue: 1,
        skip: (one) => one.rank === 0,
      },
      {
        shop: ManyToOne(() => Shop),
        day: Column('date'),
        rank: int(nullable),
        deletedAt: DeleteDateColumn(),
      },
    );
    const { db, series } = await seriesOf(Invoice, [Shop]);
    const [a, b] = await db.manager.save(Shop, [{ code: 'A' }, { code: 'B' }]);
    await insertRaw(db, Invoice, [
      { shop: a, day: '2026-02-01', rank: null },
      { shop: a, day: '2026-02-01', rank: 2, deletedAt: new Date() },
      { shop: a, day: '2026-01-01', rank: 9 },
      { shop: a, day: '2026-01-01', rank: 0 },
      { shop: a, day: '2025-12-31', rank: 1 },
      { shop: b, day: '2026-01-01', rank: 1 },
      { shop: a, day: '2026-03-01', rank: 1, number: 'A-2026-7' },
    ]);
    const progress = [];
    const result = await series.backfill({
      orderBy: ['day', 'rank'],
      batchSize: 4,
      onProgress: (one) => progress.push(one),
    });
    expect(await stored(db, Invoice)).toEqual([
      'A-2026-10',
      'A-2026-9',
      'A-2026-8',
      null,
      'A-2025-1',
      'B-2026-1',
      'A-2026-7',
    ]);
    expect(progress).toEqual([{ numbered: 3, skipped: 1, total: 6 }, result]);
    expect(result).toEqual({ numbered: 5, skipped: 1, total: 6 });
  });

  test('leaves update times and versions alone', async () => {
    const Item = sequenced(
      {},
      {
        id: PrimaryGeneratedColumn('uuid'),
        updatedAt: UpdateDateColumn(),
        version: VersionColumn({ type: 'int' }),
      },
    );
    const { db, series } = await seriesOf(Item);
    await insertRaw(db, Item, [{ updatedAt: new Date('2020-01-01'), version: 3 }]);
    const [before] = await db.manager.find(Item);
    await series.backfill();
    expect(await db.manager.find(Item)).toEqual([Object.assign(before, { number: 1 })]);
  });

  test('keeps finished batches when it is stopped, and resumes with no gap', async () => {
    const Item = sequenced();
    const { db, series } = await seriesOf(Item);
    await insertRaw(db, Item, blanks(7, { number: null }));
    await expect(
      series.backfill({ batchSize: 3, onProgress: () => Promise.reject(new Error('stop')) }),
    ).rejects.toThrow('stop');
    expect(await stored(db, Item)).toEqual([1, 2, 3, null, null, null, null]);
    await rolledBack(db, (manager) =>
      numbering(manager).series(Item, 'number').backfill({ batchSize: 1 }),
    );
    expect(await series.backfill()).toMatchObject({ numbered: 4 });
    expect(await stored(db, Item)).toEqual(range(1, 7));
  });

  test('is safe beside live writes and a second backfill', async () => {
    const Item = sequenced({}, { total: int() });
    const { db, series } = await seriesOf(Item);
    const live = isSqlite ? db : await another(db);
    await insertRaw(db, Item, blanks(60, { total: 0 }));
    const touch = async () => {
      for (const id of range(1, 20))
        await saveEach(live, Item, [{ id: id * 3, total: 1 }, { total: 1 }]);
    };
    await Promise.all([
      series.backfill({ batchSize: 5 }),
      numbering(live).series(Item, 'number').backfill({ batchSize: 7 }),
      touch(),
    ]);
    expect(sorted(await stored(db, Item))).toEqual(range(1, 80));
  });

  test('fills random codes, in a table with a composite key', async () => {
    const Item = model('Item', {
      id: PrimaryColumn('varchar'),
      at: PrimaryColumn(timestamp),
      number: [
        UniqueNumber({ type: 'random', minimum: 1, maximum: 4, skip: () => false }),
        int(nullable),
      ],
    });
    const { db, series } = await seriesOf(Item);
    await insertRaw(
      db,
      Item,
      range(1, 4).map((at) => ({
        id: `k${at % 2}`,
        at: new Date(2026, 0, at),
        number: at === 1 ? 3 : null,
      })),
    );
    await series.backfill();
    expect(sorted(await stored(db, Item))).toEqual(range(1, 4));
  });

  test('names a bad option, and a row without its date', async () => {
    const Invoice = formatted(
      { format: '#Y-%i', date: 'day' },
      { day: Column('date', { ...nullable }) },
    );
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ day: null }]);
    await expectFailure(series.backfill({ orderBy: 'dya' }), 'INVALID_ARGUMENT', "'dya'");
    await expectFailure(series.backfill({ batchSize: 0 }), 'INVALID_ARGUMENT', 'batchSize');
    await expectFailure(series.backfill(), 'INVALID_DATE', 'day', "key is '1'");
  });
});
