import { project } from '../support/projects/project';

// The command line reports what it finds in a series whose rule is broken or edited.

const source = (ending) => `
  const { DataSource, EntitySchema } = require('typeorm');
  const { defineUniqueNumber, withNumbering } = require('typeorm-numbering');
  const columns = { id: { type: 'int', primary: true, generated: true }, tenant: { type: 'int' }, number: { type: 'varchar', nullable: true } };
  const Invoice = new EntitySchema({ name: 'Invoice', columns });
  let isBroken = true;
  let reset = 'yearly';
  let format = '#Y-%i';
  defineUniqueNumber(Invoice, 'number', {
    scope: 'tenant',
    format: '#Y-%i',
    startValue: 1,
    perScope({ tenant }) { if (isBroken && tenant === 2) throw new Error('no such plan'); return { reset, format }; },
  });
  const db = new DataSource(withNumbering({ type: 'better-sqlite3', database: 'a.sqlite', entities: [Invoice], synchronize: true }, { now: () => new Date('2027-03-01') }));
  ${ending}`;

const seed = source(`
  isBroken = false;
  db.initialize().then(async () => {
    await db.manager.save(Invoice, [{ tenant: 1 }, { tenant: 2 }, { tenant: 3 }]);
    await db.query('INSERT INTO invoice (tenant) VALUES (2), (3)');
  });`);

test('each command names a tenant whose rule is broken, and serves the others', async () => {
  const user = project({ 'seed.js': seed, 'source.js': source('module.exports = db;') });
  expect(await user.node('seed.js')).toMatchObject({ code: 0 });
  const outputs = [];
  for (const command of ['audit', 'sync', 'backfill', 'status']) {
    const { code, stdout } = await user.cli(command, '-d', 'source.js');
    expect([command, code, stdout]).toEqual([
      command,
      1,
      expect.stringMatching(/tenant=2.*no such plan/),
    ]);
    outputs.push(stdout);
  }
  expect(outputs.at(-1)).toMatch(/tenant=3 .* 2027-3\n/);
});

test('status shows what the next save gets, after a rule has gone back and forth', async () => {
  const edits = source(`
    db.initialize().then(async () => {
      for (reset of ['yearly', 'never', 'never']) await db.manager.save(Invoice, { tenant: 1 });
    });`);
  const user = project({ 'edits.js': edits, 'source.js': source('module.exports = db;') });
  expect(await user.node('edits.js')).toMatchObject({ code: 0 });
  const { stdout } = await user.cli('status', '--json', '-d', 'source.js');
  expect(JSON.parse(stdout)).toMatchObject([{ counters: [{ period: '2027', next: '2027-4' }] }]);
});

test('audit prints what was stepped over, and passes', async () => {
  const edits = source(`
    db.initialize().then(async () => {
      format = '#Y-1%i';
      await db.manager.save(Invoice, { tenant: 1 });
      format = '#Y-%i';
      for (let left = 10; left > 0; left--) await db.manager.save(Invoice, { tenant: 1 });
    });`);
  const user = project({ 'edits.js': edits, 'source.js': source('module.exports = db;') });
  expect(await user.node('edits.js')).toMatchObject({ code: 0 });
  expect(await user.cli('audit', '-d', 'source.js')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/stepped over .*2027 +11: an earlier rule printed the same text/),
  });
});

test('audit names a wrong value, and backfill mends it', async () => {
  const withValues = (ending) =>
    source(ending)
      .replace('tenant: {', "serial: { type: 'int', nullable: true }, tenant: {")
      .replace("scope: 'tenant',", "scope: 'tenant', valueColumn: 'serial',");
  const user = project({
    'seed.js': withValues(
      `db.initialize().then(() => db.query("INSERT INTO invoice (tenant, number) VALUES (1, '2027-1')"));`,
    ),
    'source.js': withValues('module.exports = db;'),
  });
  expect(await user.node('seed.js')).toMatchObject({ code: 0 });
  const outputs = [];
  for (const command of ['audit', 'backfill --dry-run', 'audit', 'backfill', 'audit']) {
    const { code, stdout } = await user.cli(...command.split(' '), '-d', 'source.js');
    outputs.push(`${code} ${stdout.split('\n')[1].replace(/ +/g, ' ')}`);
  }
  const finding = '1 Invoice.number wrong value tenant=1 2027 id=1 in Invoice has null, not 1';
  const filled = '0 Invoice.number 0 0 1';
  expect(outputs).toEqual([finding, filled, finding, filled, '0 Invoice.number none - - -']);
});
