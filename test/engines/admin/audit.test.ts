import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { insertRaw, isMariadb, open, saveEach, testIf } from '../../support/database';
import {
  INV,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  nullable,
  sequenced,
  text,
  withNumbers,
} from '../../support/models';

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
