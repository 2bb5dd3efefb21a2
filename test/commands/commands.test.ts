import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  driver,
  emptyDatabase,
  insertRaw,
  isPostgres,
  stored,
  timestamp,
} from '../support/database';
import { blanks, range } from '../support/models';
import { cliPath, project } from '../support/projects/project';
import { Answer, Invoice } from '../support/projects/shop';
import { shopProject } from '../support/projects/shop-project';

test("TypeORM's own CLI runs and reverts the bundled migration", async () => {
  const { db, typeorm } = await shopProject({});
  const hasTables = async () => {
    const runner = db.createQueryRunner();
    return [
      await runner.hasTable('numbering_counter'),
      await runner.hasTable('numbering_claim').finally(() => runner.release()),
    ];
  };
  expect(await typeorm('migration:run')).toMatchObject({ code: 0 });
  expect(await hasTables()).toEqual([true, true]);
  const { stdout } = await typeorm('migration:generate', 'migrations/rest', '--dryrun');
  expect(stdout).toMatch(/CREATE TABLE .{1,2}invoice/);
  expect(stdout).not.toContain('numbering_');
  expect(await typeorm('migration:revert')).toMatchObject({ code: 0 });
  expect(await hasTables()).toEqual([false, false]);
});

test('check, audit, sync, backfill, set and status work on a live database', async () => {
  const { db, cli, json } = await shopProject();
  await db.synchronize();
  await db.manager.save(Invoice, { day: '2026-01-01' });
  await insertRaw(db, Invoice, [
    { day: '2026-03-01' },
    { day: '2026-02-01' },
    { day: '2026-01-01', number: 'INV-2026-004' },
  ]);
  const counters = () => db.query('SELECT * FROM numbering_counter');
  const before = await counters();

  expect(await cli('check')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/MISSING_UNIQUE_INDEX +Answer.number/),
  });
  expect(await cli('audit')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/gap .* 2 to 3\n.*behind .* counter 1, table 4/),
  });
  expect(await json('sync', 'Invoice', '--dry-run')).toMatchObject([{ raised: 1, dryRun: true }]);
  expect(await json('backfill', 'Invoice', '--dry-run')).toMatchObject([
    { numbered: 2, dryRun: true },
  ]);
  expect(await json('set', 'Invoice', '50', '--dry-run')).toMatchObject({
    period: '2026',
    was: 5,
    next: 50,
  });
  expect(await counters()).toEqual(before);

  expect(await json('sync')).toMatchObject([{ raised: 0 }, { raised: 1 }]);
  expect(await cli('backfill', 'Invoice.number', '--order-by', 'day')).toMatchObject({ code: 0 });
  expect(await stored(db, Invoice)).toEqual([
    'INV-2026-001',
    'INV-2026-006',
    'INV-2026-005',
    'INV-2026-004',
  ]);
  expect(await cli('set', 'Invoice', '2')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('force'),
  });
  expect(await cli('set', 'Invoice', '2', '--force')).toMatchObject({ code: 0 });
  expect(await cli('set', 'Answer', '30', '--scope', 'topic=a=b')).toMatchObject({ code: 0 });
  expect(await json('status')).toMatchObject([
    { series: 'Answer.number', counters: [{ scope: { topic: 'a=b' }, next: '30' }] },
    { series: 'Invoice.number', counters: [{ period: '2026', value: 1, next: 'INV-2026-002' }] },
  ]);
});

test('an audit covers one scope or period, and passes over accepted gaps', async () => {
  const { db, cli, json, folder } = await shopProject();
  await db.synchronize();
  await insertRaw(db, Answer, [
    { topic: 'a', number: 1 },
    { topic: 'b', number: 2 },
  ]);
  await insertRaw(db, Invoice, [
    { day: '2025-01-01', number: 'INV-2025-002' },
    { day: '2026-01-01', number: 'inv-2026-001' },
    { day: '2024-01-01', number: 'draft' },
  ]);
  expect((await cli('sync', 'Invoice')).stdout).toMatch(/NOT READ\n.* 2 +0 +1\nRun audit/);
  await cli('sync', 'Answer');
  expect(await cli('audit', '--scope', 'topic=a')).toMatchObject({ code: 0 });
  expect(await json('audit', '--scope', 'topic=b')).toMatchObject([{ gaps: [{ from: 1, to: 1 }] }]);
  expect(await cli('audit', '--period', '2026')).toMatchObject({ code: 0 });
  expect((await cli('audit', 'Invoice')).stdout).toMatch(/unparsed .*"draft" in Invoice: .*format/);

  await db.manager.delete(Invoice, { number: 'draft' });
  const report = (await cli('audit', '--json')).stdout;
  for (const encoding of ['utf8', 'utf16le']) {
    writeFileSync(join(folder, 'known.json'), `\ufeff${report}`, encoding);
    expect(await cli('audit', '--accept', 'known.json')).toMatchObject({ code: 0 });
  }
  await db.manager.delete(Answer, { topic: 'a' });
  expect(await json('audit', '--accept', 'known.json')).toMatchObject([
    { ok: false, gaps: [{ scope: { topic: 'a' } }] },
    { ok: true },
  ]);
});

test('renumber and last work on one run', async () => {
  const { db, cli, json } = await shopProject();
  await db.synchronize();
  await db.manager.save(
    Invoice,
    ['2025-03-01', '2025-02-01', '2026-01-01'].map((day) => ({ day })),
  );
  const before = await stored(db, Invoice);
  const renumber = ['renumber', 'Invoice', '--date', '1 Jan 2025', '--order-by', 'day'];
  expect((await cli(...renumber, '--dry-run')).stdout).toMatch(/id=2 +INV-2025-002 +INV-2025-001/);
  expect(await stored(db, Invoice)).toEqual(before);
  expect(await json(...renumber, '--force')).toMatchObject({ renumbered: 2, period: '2025' });
  expect(await stored(db, Invoice)).toEqual(['INV-2025-002', 'INV-2025-001', 'INV-2026-001']);
  expect(await json('last', 'Invoice', '--date', '2025-06-01')).toMatchObject({
    last: 'INV-2025-002',
  });
  expect(await json('last', 'Answer', '--scope', 'topic')).toMatchObject({ last: null });
});

test('a scope value that no row can hold sets no counter', async () => {
  const database = await emptyDatabase({ onDisk: true });
  const columns = {
    id: { type: 'int', primary: true },
    at: { type: timestamp },
    day: { type: 'date' },
    owner: { type: isPostgres ? 'uuid' : 'int' },
    number: { type: 'int' },
  };
  const user = project({
    'source.js': `
      const { DataSource, EntitySchema } = require('typeorm');
      const { defineAttrSequence, withNumbering } = require('typeorm-numbering');
      const Visit = new EntitySchema({ name: 'Visit', columns: ${JSON.stringify(columns)} });
      defineAttrSequence(Visit, 'number', { scope: ['at', 'day', 'owner'] });
      module.exports = new DataSource(withNumbering({ ...${JSON.stringify(database)}, entities: [Visit] }));`,
  });
  await user.typeorm('schema:sync', '-d', 'source.js');
  const owner = isPostgres ? '0b9f7c1e-52f3-4a6e-9d55-3c1f0e8a7b21' : '7';
  const good = ['at=2026-03-05T10:00:00Z', 'day=5 Mar 2026', `owner=${owner}`];
  const set = (scopes) =>
    user.cli('set', 'Visit', '5', '-d', 'source.js', ...scopes.flatMap((one) => ['--scope', one]));
  for (const [at, bad, reason] of [
    [0, 'at=05.03.2026', 'swapped'],
    [1, 'day=2025-31-12', 'invalid'],
    [2, 'owner=0b9f-7c1e', 'owner'],
    [2, 'owner', 'null'],
  ]) {
    const refused = { code: 2, stderr: expect.stringContaining(reason) };
    expect(await set(good.with(at, bad))).toMatchObject(refused);
  }
  expect(await set(good)).toMatchObject({ code: 0 });
  const { stdout } = await user.cli('status', '--json', '-d', 'source.js');
  expect(JSON.parse(stdout)).toMatchObject([
    { counters: [{ scope: { day: '2026-03-05' }, value: 4 }] },
  ]);
});

test('a backfill that is killed resumes with no gap', async () => {
  const { db, cli, folder } = await shopProject();
  await db.synchronize();
  if (driver === 'better-sqlite3') await db.query('PRAGMA journal_mode = WAL');
  await insertRaw(db, Answer, blanks(10_000, { topic: 'a' }));

  const child = spawn(
    process.execPath,
    [cliPath, 'backfill', 'Answer', '--batch-size', '1', '-d', 'source.js'],
    { cwd: folder },
  );
  expect(String(await once(child.stderr, 'data'))).toMatch(/^Answer.number: \d+ of 10000 rows/);
  child.kill('SIGKILL');
  await once(child, 'exit');
  expect(await stored(db, Answer)).toContain(null);

  expect(await cli('backfill', 'Answer')).toMatchObject({ code: 0 });
  expect(await stored(db, Answer)).toEqual(range(1, 10_000));
  expect(await cli('audit')).toMatchObject({ code: 0 });
});

test('an audit passes over the findings of an earlier report, and over no others', async () => {
  const { db, cli, folder } = await shopProject();
  await db.synchronize();
  await insertRaw(db, Answer, blanks(2, { topic: 'a', number: 2 }));
  writeFileSync(join(folder, 'old.json'), (await cli('audit', '--json')).stdout);
  expect(await cli('audit', '--explained', 'old.json')).toMatchObject({ code: 0 });
  await insertRaw(db, Answer, [{ topic: 'a', number: 2 }]);
  const { code, stdout } = await cli('audit', '--explained', 'old.json');
  expect([code, /duplicate/.test(stdout), /gap/.test(stdout)]).toEqual([1, true, false]);
  expect(await cli('audit', '--explained', 'source.js')).toMatchObject({ code: 2 });
});
