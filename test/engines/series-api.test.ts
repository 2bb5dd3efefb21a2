import {
  Column,
  DeleteDateColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Unique,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  awaitsQueryHooks,
  insertRaw,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  statementsOf,
  stored,
  timestamp,
  testIf,
} from '../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
  unique,
  withNumbers,
} from '../support/models';

async function seriesOf(entity, others = [], options = {}) {
  const db = await open([entity, ...others], options);
  return { db, series: numbering(db).series(entity, 'number') };
}

const nowhere = { scope: {}, period: null };
const writes = (statements) => statements.filter((sql) => !sql.startsWith('SELECT'));

describe('next, peek and setNext', () => {
  const yearly = () =>
    formatted(
      { format: '{kind}#Y-%i', reset: 'yearly', date: 'day', scope: 'tenant', startValue: 1 },
      { kind: text(), day: Column('date'), tenant: int() },
    );
  const sample = { kind: 'A', day: '2025-03-01', tenant: 1 };

  test('share the run with saves, and take scope, date and fields from the sample', async () => {
    const Invoice = yearly();
    const { db, series } = await seriesOf(Invoice, [], {
      settings: { now: () => new Date('2030-01-01') },
    });
    expect(await series.next(sample)).toBe('A2025-1');
    expect(await saveEach(db, Invoice, [{ ...sample }])).toEqual(['A2025-2']);
    expect(await series.nextMany(2, sample)).toEqual(['A2025-3', 'A2025-4']);
    expect(await series.nextMany(0, sample)).toEqual([]);
    expect(await series.next({ kind: 'B', tenant: 1 })).toBe('B2030-1');
    await expectFailure(series.next({ kind: 'B' }), 'INVALID_SCOPE', 'tenant');
    await expectFailure(series.nextMany(1e9, sample), 'INVALID_ARGUMENT', '1000000');
  });

  test("use the caller's transaction", async () => {
    const Item = sequenced();
    const { db, series } = await seriesOf(Item);
    await rolledBack(db, async (manager) => {
      const inside = numbering(manager).series(Item, 'number');
      await inside.setNext(50);
      expect([await inside.next(), await inside.peek()]).toEqual([50, 51]);
    });
    expect(await series.next()).toBe(1);
  });

  test('peek sees stored rows and cached blocks, and writes nothing', async () => {
    const Item = sequenced({ cache: 10 });
    const { db, series } = await seriesOf(Item);
    await insertRaw(db, Item, [{ number: 4 }]);
    expect(writes(await statementsOf(db, async () => expect(await series.peek()).toBe(5)))).toEqual(
      [],
    );
    expect([await series.next(), await series.peek()]).toEqual([5, 6]);
    await series.setNext(100);
    expect(await series.next()).toBe(100);
  });

  test('setNext goes backwards only with force, and only to values that the series counts', async () => {
    const Invoice = formatted({ startValue: 10, step: 10, maximum: 1000 });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ number: '50' }]);
    await expectFailure(series.setNext(50), 'BACKWARDS', '60', 'force');
    for (const value of [65, 0, 1010, 1.5, 'INV-70'])
      await expectFailure(series.setNext(value), 'INVALID_ARGUMENT', 'steps of 10');
    await series.setNext(200);
    expect(await series.next()).toBe('200');
    await series.setNext(100, undefined, { force: true });
    expect(await saveEach(db, Invoice, [{}])).toEqual(['100']);
  });

  test('name what they cannot find or do', async () => {
    const Invoice = formatted({ type: 'random' });
    const { db, series } = await seriesOf(Invoice);
    await expectFailure(series.peek(), 'INVALID_ARGUMENT', 'random');
    await expectFailure(series.setNext(1), 'INVALID_ARGUMENT', 'random');
    await expectFailure(
      numbering(db).series(Invoice, 'id').next(),
      'UNKNOWN_SERIES',
      'Invoice.id',
      'Use number',
    );
    await expectFailure(
      numbering(db)
        .series(class Other {}, 'id')
        .next(),
      'UNKNOWN_SERIES',
      'Other.id',
    );
    await expectFailure(
      () => numbering(db.getRepository(Invoice)),
      'INVALID_ARGUMENT',
      'repository.manager',
    );
  });

  test("a generator needs no entity, and joins an entity's run of the same name", async () => {
    const Invoice = formatted({ generator: 'documents', scope: 'tenant' }, { tenant: int() });
    const db = await open([Invoice]);
    await insertRaw(db, Invoice, [{ tenant: 7, number: '4' }]);
    const documents = numbering(db).generator('documents', { scope: 'tenant', format: 'D%i' });
    expect([
      await documents.next({ tenant: '07' }),
      ...(await saveEach(db, Invoice, [{ tenant: 7 }])),
    ]).toEqual(['D5', '6']);
    expect(await numbering(db).generator('labels').nextMany(2)).toEqual(['0', '1']);
    await expectFailure(numbering(db).generator('documents').next(), 'GENERATOR_MISMATCH', 'scope');
  });
});

describe('sync', () => {
  test('raises counters to the table, and never lowers one', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: int() });
    const { db, series } = await seriesOf(Item);
    await series.setNext(3, { tenant: 1 });
    await series.setNext(90, { tenant: 2 });
    await insertRaw(
      db,
      Item,
      [1, 2, 3].map((tenant) => ({ tenant, number: 20 })),
    );
    expect([await series.sync(), await series.sync()]).toEqual([
      { raised: 2, claimed: 0, unparsed: 0 },
      { raised: 0, claimed: 0, unparsed: 0 },
    ]);
    expect(
      await saveEach(
        db,
        Item,
        [1, 2, 3].map((tenant) => ({ tenant })),
      ),
    ).toEqual([21, 90, 21]);
  });

  test('claims stored random values, so that they stay taken once their rows are gone', async () => {
    const Invoice = formatted({ type: 'random', minimum: 1, maximum: 3 });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['1', '3']));
    expect(await series.sync()).toEqual({ raised: 0, claimed: 2, unparsed: 0 });
    await db.query('DELETE FROM invoice');
    expect(await series.next()).toBe('2');
  });
});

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

describe('audit', () => {
  test('lists gaps as ranges, counts every table of a generator, and writes nothing', async () => {
    const [Invoice, Credit] = ['Invoice', 'Credit'].map((name) =>
      model(name, {
        number: [AttrSequence({ generator: 'g' }), int()],
        deletedAt: DeleteDateColumn(),
      }),
    );
    const { db, series } = await seriesOf(Invoice, [Credit]);
    await insertRaw(db, Invoice, withNumbers([1, 2, 4]));
    await series.setNext(6);
    expect((await series.audit()).gaps).toEqual([
      { ...nowhere, from: 3, to: 3 },
      { ...nowhere, from: 5, to: 5 },
    ]);

    await insertRaw(db, Credit, [{ number: 3, deletedAt: new Date() }]);
    await series.setNext(1_000_000_000);
    const statements = await statementsOf(db, async () =>
      expect(await series.audit()).toEqual({
        ok: false,
        gaps: [{ ...nowhere, from: 5, to: 999_999_999 }],
        duplicates: [],
        behind: [],
        unparsed: [],
        unnumbered: [],
        omitted: 0,
      }),
    );
    expect(writes(statements)).toEqual([]);
  });

  test('reports each kind of fault by scope and period', async () => {
    const Invoice = formatted(
      { format: '#Y-%i', reset: 'yearly', scope: 'tenant', startValue: 1, checkDigit: () => '!' },
      { tenant: int() },
    );
    const { db, series } = await seriesOf(Invoice, [], {
      settings: { now: () => new Date('2026-06-01') },
    });
    await db.manager.save(Invoice, [{ tenant: 1 }, { tenant: 2 }]);
    expect((await series.audit()).ok).toBe(true);
    await db.manager.delete(Invoice, { tenant: 2 });
    await insertRaw(
      db,
      Invoice,
      withNumbers(['2026-1!', '2026-2!', '2026-3?', '2025-2!'], { tenant: 1 }),
    );
    const first = { scope: { tenant: 1 }, period: '2026' };
    expect(await series.audit()).toEqual({
      ok: false,
      gaps: [
        { ...first, period: '2025', from: 1, to: 1 },
        { scope: { tenant: 2 }, period: '2026', from: 1, to: 1 },
      ],
      duplicates: [{ ...first, value: 1, count: 2 }],
      behind: [{ ...first, counter: 1, highest: 2 }],
      unparsed: [
        {
          ...first,
          period: null,
          entity: 'Invoice',
          value: '2026-3?',
          reason: 'its check digits are wrong',
        },
      ],
      unnumbered: [],
      omitted: 0,
    });
  });

  test('steps and cached blocks are not gaps', async () => {
    const Item = sequenced({ cache: 10 }, { code: [UniqueNumber({ step: 5 }), text()] });
    const { db, series } = await seriesOf(Item);
    await db.manager.save(Item, blanks(3));
    expect([
      (await series.audit()).ok,
      (await numbering(db).series(Item, 'code').audit()).ok,
    ]).toEqual([true, true]);
  });

  test('finds repeated and misshapen random codes', async () => {
    const Invoice = formatted({ type: 'random', pattern: 'XX-X' });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['12-3', '12-3', '45-6', '456']));
    expect(await series.audit()).toMatchObject({
      gaps: [],
      duplicates: [{ value: '12-3', count: 2 }],
      unparsed: [{ value: '456' }],
    });
  });

  testIf(awaitsQueryHooks)(
    'raises no false alarm for rows that are committed behind its pages',
    async () => {
      const Item = model('Item', {
        id: PrimaryColumn('int'),
        part: PrimaryColumn('int'),
        number: [AttrSequence(), int()],
      });
      const { db, series } = await seriesOf(Item, [], { onDisk: true });
      await insertRaw(
        db,
        Item,
        range(1, 5_100).map((number) => ({ id: number % 7, part: number, number })),
      );
      await series.sync();
      const live = await another(db);
      let part = 0;
      db.subscribers.push({
        beforeQuery: () =>
          live.manager.save(
            Item,
            [-1, 9].map((id) => ({ id, part: ++part })),
          ),
      });
      expect(await series.audit()).toMatchObject({ ok: true });
      expect(numbersOf(await live.manager.findBy(Item, { id: -1 })).length).toBeGreaterThan(3);
    },
  );

  test('says so when nothing tells the period of a row', async () => {
    const { series } = await seriesOf(formatted({ reset: 'daily' }));
    await expectFailure(series.audit(), 'UNKNOWN_PERIOD', 'date option');
  });
});

test('check lists bad declarations, missing tables and columns, and missing unique indexes', async () => {
  const Good = model(
    'Good',
    {
      number: [AttrSequence(), int(unique)],
      tenant: int(),
      own: [AttrSequence({ scope: 'tenant' }), int()],
    },
    Unique(['tenant', 'own']),
  );
  const sound = await open([Good]);
  expect(await numbering(sound).check()).toEqual([]);
  await sound.destroy();

  const Bad = model('Bad', { number: [AttrSequence({ scope: 'nope' }), int()] });
  const Gone = model('Gone', { number: [AttrSequence(), int()] });
  const db = await open([Good, Bad, Gone, sequenced({ scope: 'tenant' }, { tenant: int() })]);
  await db.query('DROP TABLE numbering_claim');
  await db.query('DROP TABLE gone');
  expect(await numbering(db).check()).toEqual([
    { code: 'INVALID_DECLARATION', message: expect.stringMatching(/^Bad.number.*'nope'/) },
    { code: 'MISSING_TABLE', message: expect.stringContaining('numbering_claim') },
    { code: 'MISSING_COLUMN', message: expect.stringContaining('Gone.number') },
    {
      code: 'MISSING_UNIQUE_INDEX',
      message: expect.stringMatching(/^Item.number.*\(tenant, number\)/),
    },
  ]);
  expect(await saveEach(db, Good, [{ tenant: 1 }])).toEqual([1]);
});
