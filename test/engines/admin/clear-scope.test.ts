import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { another, rolledBack, saveEach } from '../../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  nullable,
  scoped,
  sequenced,
} from '../../support/models';
import { seriesOf } from '../../support/series';

const counterRows = (db) => db.query('SELECT * FROM numbering_counter ORDER BY id');

test("it forgets all periods and the history of one scope, and nothing of another's", async () => {
  let format = '#Y-#m-%i';
  const perScope = () => ({ format });
  const Invoice = formatted(
    { scope: 'tenant', reset: 'yearly', format, date: 'day', startValue: 1, perScope },
    { tenant: int(), day: Column('date') },
  );
  const { db, series } = await seriesOf(Invoice, [], { ...in2026, onDisk: true });
  const elsewhere = await another(db);
  const today = { day: '2026-06-15' };
  await db.manager.save(Invoice, { tenant: 2, ...today });
  const ofOther = await counterRows(db);
  await saveEach(
    elsewhere,
    Invoice,
    ['1990-01-01', '2025-01-01', today.day].map((day) => ({ tenant: 1, day })),
  );
  format = 'B/#Y/%i';
  await elsewhere.manager.save(Invoice, { tenant: 1, ...today });

  await db.manager.delete(Invoice, { tenant: 1 });
  format = 'the tenant and its rule are gone';
  await series.clear({ tenant: '1' });
  expect(await counterRows(db)).toEqual(ofOther);
  format = '#Y-#m-%i';
  const rows = [1, 2].map((tenant) => ({ tenant, ...today }));
  expect(await saveEach(elsewhere, Invoice, rows)).toEqual(['2026-06-1', '2026-06-2']);
});

test("it drops the scope's cached block, and goes with the caller's rollback", async () => {
  const Item = scoped({ cache: 10 });
  const { db, series } = await seriesOf(Item);
  await series.nextMany(2, { tenant: 1 });
  const before = await counterRows(db);
  await rolledBack(db, (manager) => numbering(manager).series(Item, 'number').clear({ tenant: 1 }));
  expect(await counterRows(db)).toEqual(before);
  await series.next({ tenant: 1 });
  await series.clear({ tenant: 1 });
  expect(await series.next({ tenant: 1 })).toBe(1);
});

test("another scope's cached block goes on", async () => {
  const { series } = await seriesOf(scoped({ cache: 10 }));
  for (const tenant of [1, 2]) await series.next({ tenant });
  await series.clear({ tenant: 1 });
  expect([await series.next({ tenant: 1 }), await series.next({ tenant: 2 })]).toEqual([1, 2]);
});

test("it still serves as a test runner's hook", async () => {
  const { db, series } = await seriesOf(scoped());
  for (const clear of [series.clear, numbering(db).clear]) {
    await series.next({ tenant: 1 });
    await clear(() => undefined);
    expect([clear.length, await counterRows(db)]).toEqual([0, []]);
  }
});

test('a scope whose rows are still there continues after them', async () => {
  const Item = scoped();
  const { db, series } = await seriesOf(Item);
  await db.manager.save(Item, blanks(2, { tenant: 1 }));
  await series.clear({ tenant: 1 });
  expect(await series.peek({ tenant: 1 })).toBe(3);
});

test('a sample that names no whole scope is refused, and nothing is forgotten', async () => {
  const Item = sequenced(
    { scope: ['tenant', 'kind'] },
    { tenant: int(nullable), kind: int({ default: 1 }) },
  );
  const Invoice = formatted();
  const { db, series } = await seriesOf(Item, [Invoice]);
  await db.manager.save(Item, [{ tenant: 1 }, { tenant: null }]);
  await db.manager.save(Invoice, {});
  const before = await counterRows(db);
  for (const sample of [{}, { tenant: 1 }, { tenant: undefined, kind: 1 }])
    await expectFailure(series.clear(sample), 'INVALID_SCOPE');
  for (const sample of [null, 1]) await expectFailure(series.clear(sample), 'INVALID_ARGUMENT');
  await expectFailure(
    numbering(db).series(Invoice, 'number').clear({ tenant: 1 }),
    'INVALID_ARGUMENT',
    'no scope',
  );
  await expectFailure(numbering(db).clear({ tenant: 1 }), 'INVALID_ARGUMENT', 'every series');
  expect(await counterRows(db)).toEqual(before);
});

test('it works on a generator, and leaves random codes taken', async () => {
  const { db } = await seriesOf(scoped());
  const counted = numbering(db).generator('counted', { scope: 'shop' });
  const drawn = numbering(db).generator('drawn', { scope: 'shop', type: 'random', maximum: 0 });
  for (const one of [counted, drawn]) {
    await one.next({ shop: 'a' });
    await one.clear({ shop: 'a' });
  }
  expect(await counted.next({ shop: 'a' })).toBe('0');
  await expectFailure(drawn.next({ shop: 'a' }), 'TRIES_EXHAUSTED');
});
