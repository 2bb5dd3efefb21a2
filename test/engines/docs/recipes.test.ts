import { hash } from 'node:crypto';
import { Column } from 'typeorm';
import { Proxy } from '../../servers/proxy';
import {
  afterThisTest,
  another,
  begin,
  insertRaw,
  isPostgres,
  isSqlite,
  open,
  stored,
  testIf,
} from '../../support/database';
import { blocksOf, runDocCode } from '../../support/docs/doc-code';
import { MODES, model, scoped, sorted } from '../../support/models';

const settings = { now: () => new Date('2026-06-15T12:00:00Z') };

const RECIPES = [
  ...['jobs', 'recipes', 'per-scope', 'numbering-at-commit'].flatMap((page) =>
    blocksOf(`docs/${page}.md`),
  ),
  blocksOf('docs/testing.md')[0],
];

test.each(RECIPES)('recipe $heading', async ({ code }) => {
  const { assertions } = await runDocCode(code, (entities) =>
    open(Object.values(entities), { settings }),
  );
  expect(assertions).toBeGreaterThan(0);
});

const TENANTS = blocksOf('docs/multi-tenant.md').slice(0, isPostgres ? undefined : 1);

test.each(TENANTS)('tenants: $heading', async ({ code }) => {
  const { assertions } = await runDocCode(code, async (entities) => {
    const db = await open(Object.values(entities));
    if (!isPostgres) return db;
    afterThisTest(() => db.query('DROP SCHEMA IF EXISTS north, south CASCADE'));
    await db.query(`
      DO $$ BEGIN CREATE ROLE app_user; EXCEPTION WHEN duplicate_object OR unique_violation THEN NULL; END $$;
      GRANT USAGE ON SCHEMA public TO app_user`);
    return db;
  });
  expect(assertions).toBeGreaterThan(0);
});

testIf(!isSqlite)('the hash chain holds in a transaction that has read before', async () => {
  const { code } = RECIPES.find(({ heading }) => heading === '## A hash chain');
  const { result } = await runDocCode(
    code,
    ({ Invoice }) => open([Invoice]),
    'return [dataSource, Invoice];',
  );
  const [db, Invoice] = result;
  const early = await begin(db);
  await early.manager.count(Invoice);
  const third = await db.manager.save(Invoice, { total: 30 });
  const fourth = await early.manager.save(Invoice, { total: 40 });
  expect(fourth.hash).toBe(hash('sha256', `${third.hash} 4 40`));
});

test('adopting on an existing table', async () => {
  const Old = model('Invoice', { issuedOn: Column('date') });
  const old = await open([Old], { onDisk: true });
  await insertRaw(
    old,
    Old,
    ['2026-02-01', '2025-07-01', '2026-01-01'].map((issuedOn) => ({ issuedOn })),
  );

  const page = blocksOf('docs/adopting.md').map(({ code }) => code);
  const { assertions, result } = await runDocCode(
    page.join('\n'),
    async ({ Invoice, ...migrations }) => {
      // As `typeorm migration:run` does it: with no subscribers.
      const entities = [Invoice, ...old.options.entities.filter((entity) => entity !== Old)];
      await (
        await another(old, {
          entities,
          migrations: [...old.options.migrations, ...Object.values(migrations)],
          subscribers: [],
        })
      ).runMigrations();
      return another(old, { entities });
    },
    `await manager.save(Invoice, { issuedOn: '2026-03-01' }); return [dataSource, Invoice];`,
  );
  expect(assertions).toBe(2);
  expect(await stored(...result)).toEqual([
    'INV-2026-0002',
    'INV-2025-0001',
    'INV-2026-0001',
    'INV-2026-0003',
  ]);
});

testIf(!isSqlite)('the retry recipe gets two transactions through their deadlock', async () => {
  const Item = scoped();
  const db = await open([Item]);
  await db.manager.save(Item, [{ tenant: 1 }, { tenant: 2 }]);
  const { code } = blocksOf('docs/guarantees.md').find(({ heading }) => heading === '## Retrying');
  const { result: withRetries } = await runDocCode(code, () => db, 'return withRetries;');
  let attempts = 0;
  let proceed;
  const bothHoldOne = new Promise((resolve) => (proceed = resolve));
  const saveInOrder = (first, second) => async (manager) => {
    await manager.save(Item, { tenant: first });
    if (++attempts === 2) proceed();
    await bothHoldOne;
    await manager.save(Item, { tenant: second });
  };
  await Promise.all([withRetries(db, saveInOrder(1, 2)), withRetries(db, saveInOrder(2, 1))]);
  expect([attempts, sorted(await stored(db, Item))]).toEqual([3, [1, 1, 2, 2, 3, 3]]);
});

testIf(!isSqlite).each(
  MODES.flatMap((assign) => ['answer', 'commit'].map((lost) => [lost, assign])),
)("the recipe for a lost %s stores the invoice once, with assign: '%s'", async (lost, assign) => {
  const { code } = blocksOf('docs/guarantees.md').find(({ heading }) => /COMMIT/.test(heading));
  let db, proxy;
  const { result } = await runDocCode(
    code.replace('startValue: 1', `startValue: 1, assign: '${assign}'`),
    async (entities) => {
      db = await open(Object.values(entities));
      proxy = await new Proxy(db.options.port).start();
      afterThisTest(() => proxy.remove());
      return another(db, { port: proxy.port });
    },
    'return { issueOnce, Invoice };',
  );
  proxy.losesNext = lost;
  const issued = [await result.issueOnce('first'), await result.issueOnce('second')];
  expect(proxy.losesNext).toBeUndefined();
  expect(issued).toMatchObject([{ number: 'INV-1' }, { number: 'INV-2' }]);
  expect(await db.manager.find(result.Invoice, { order: { number: 'ASC' } })).toEqual(issued);
});
