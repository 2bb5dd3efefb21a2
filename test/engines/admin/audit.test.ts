import { Column, DeleteDateColumn, PrimaryColumn } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  another,
  awaitsQueryHooks,
  insertRaw,
  isMariadb,
  open,
  saveEach,
  statementsOf,
  testIf,
} from '../../support/database';
import {
  INV,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  text,
  withNumbers,
} from '../../support/models';
import { seriesOf, writes } from '../../support/series';

const nowhere = { scope: {}, period: null };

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

test('a draft that update() has issued is unnumbered until it is assigned', async () => {
  const Invoice = formatted(
    { ...INV, date: 'day', scope: 'tenant', skip: (one) => !one.day },
    { tenant: int(), day: Column('date', { ...nullable }) },
  );
  const db = await open([Invoice]);
  const series = numbering(db).series(Invoice, 'number');
  const [, { id }] = await db.manager.save(Invoice, blanks(2, { tenant: 7 }));
  expect((await series.audit()).ok).toBe(true);
  await db.manager.update(Invoice, id, { day: '2025-01-01' });
  expect(await series.audit()).toMatchObject({
    ok: false,
    unnumbered: [{ scope: { tenant: 7 }, period: '2025', entity: 'Invoice', key: { id } }],
  });
  expect([
    (await series.audit({ period: '2026' })).ok,
    (await series.audit({ scope: { tenant: 8 } })).ok,
  ]).toEqual([true, true]);
  await series.assign({ id });
  expect((await series.audit()).ok).toBe(true);
});

describe('scope and period', () => {
  async function tenants(options = {}) {
    const Invoice = formatted(
      {
        format: '#Y-#m-%i',
        reset: 'monthly',
        startValue: 1,
        scope: ['tenant', 'shop'],
        ...options,
      },
      { tenant: int(), shop: text() },
    );
    const db = await open([Invoice], in2026);
    for (const tenant of [1, 2])
      await insertRaw(
        db,
        Invoice,
        withNumbers(['2025-12-2', '2026-01-2', '2026-02-2', 'odd'], { tenant, shop: 'a' }),
      );
    const series = numbering(db).series(Invoice, 'number');
    await series.sync();
    return { db, series };
  }
  const places = ({ gaps }) => gaps.map(({ scope, period }) => `${scope.tenant} ${period}`);

  test.each([
    [{ scope: { tenant: 2 } }, ['2 2025-12', '2 2026-01', '2 2026-02'], 4],
    [{ scope: { tenant: '2', shop: 'a' }, period: '2026' }, ['2 2026-01', '2 2026-02'], 2],
    [{ period: '2025-12' }, ['1 2025-12', '2 2025-12'], 2],
    [{ scope: { shop: 'b' } }, [], 0],
  ])('%j covers and reads only its own rows', async (options, expected, rowCount) => {
    const { db, series } = await tenants();
    const read = new Set();
    db.subscribers.push({
      afterQuery: ({ query, rawResults }) => {
        if (query.includes(' AS n,'))
          for (const { k0 } of rawResults.rows ?? rawResults) read.add(k0);
      },
    });
    expect([places(await series.audit(options)), read.size]).toEqual([expected, rowCount]);
  });

  testIf(isMariadb)('a scope is found in any spelling that its column finds equal', async () => {
    const { series } = await tenants();
    expect(places(await series.audit({ scope: { tenant: 1, shop: 'A' }, period: '2025' }))).toEqual(
      ['1 2025-12'],
    );
  });

  test.each([
    [{ scope: { tenat: 1 } }, 'INVALID_ARGUMENT', "'tenat'"],
    [{ scope: 1 }, 'INVALID_ARGUMENT', 'object'],
    [{ scope: { tenant: 'x' } }, 'INVALID_SCOPE', "'x'"],
    [{ scope: { tenant: null } }, 'INVALID_SCOPE', 'null'],
    [{ period: '2026-13' }, 'INVALID_ARGUMENT', 'monthly'],
    [{ period: '2026-W01' }, 'INVALID_ARGUMENT', 'monthly'],
    [{ year: 2026 }, 'INVALID_ARGUMENT', "'year'"],
    [{ accepted: 'all' }, 'INVALID_ARGUMENT', 'earlier report'],
    [{ accepted: [{ from: 1, to: 1 }] }, 'INVALID_ARGUMENT', 'scope'],
  ])('%j is refused', async (options, code, cause) =>
    expectFailure((await tenants()).series.audit(options), code, cause),
  );
});

test('an accepted gap turns the audit green, and the next gap red', async () => {
  const Item = sequenced({ scope: 'tenant' }, { tenant: int() });
  const db = await open([Item]);
  const series = numbering(db).series(Item, 'number');
  for (const tenant of [1, 2]) await saveEach(db, Item, blanks(6, { tenant }));
  await db.query('DELETE FROM item WHERE tenant = 1 AND number IN (3, 4)');
  const accepted = JSON.parse(JSON.stringify(await series.audit()));
  expect([accepted.ok, (await series.audit({ accepted })).ok]).toEqual([false, true]);

  await db.query(
    'DELETE FROM item WHERE (tenant = 1 AND number IN (2, 5)) OR (tenant = 2 AND number = 3)',
  );
  const { gaps } = await series.audit({ accepted: accepted.gaps });
  expect(gaps.map(({ scope, from, to }) => [scope.tenant, from, to])).toEqual([
    [1, 2, 2],
    [1, 5, 5],
    [2, 3, 3],
  ]);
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
