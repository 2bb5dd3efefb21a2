import { join } from 'node:path';
import { version } from '../../package.json';
import { HOST, freePort } from '../servers/server';
import { insertRaw } from '../support/database';
import { project } from '../support/projects/project';
import { Answer, Invoice } from '../support/projects/shop';
import { shopProject } from '../support/projects/shop-project';

const expectMessage = (result, text) => {
  expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(/^error: .*\n$/) });
  expect(result.stderr).toContain(text);
};

async function shop() {
  const user = await shopProject();
  await user.db.synchronize();
  return user;
}

describe('output', () => {
  test('is aligned, and escapes control characters in stored values', async () => {
    const { db, cli } = await shop();
    await db.manager.save(Answer, [{ topic: 'a\u001b[2J\u009b\n' }, { topic: null }]);
    await insertRaw(db, Invoice, [{ number: 'x\u202e\r', day: '2026-01-01' }]);
    expect((await cli('status')).stdout.split('\n')).toEqual([
      'SERIES          TYPE        SCOPE                       PERIOD  LAST  NEXT',
      'Answer.number   sequential  topic="a\\u001b[2J\\u009b\\n"  -       1     2',
      'Answer.number   sequential  topic=null                  -       1     2',
      'Invoice.number  sequential  -                           2026    -     INV-2026-001',
      '',
    ]);
    expect((await cli('audit', 'Invoice')).stdout).toContain('"x\\u202e\\r" in Invoice');
    const { stdout } = await cli('status', '--json', '--limit', '1');
    expect(JSON.parse(stdout)[0]).toMatchObject({ counters: [{ value: 1 }], omitted: 1 });
    expect(stdout).not.toContain('\u009b');
  });

  test('--help succeeds', async () => {
    expect(await project({}).cli('--help')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Exit codes'),
    });
  });
});

test('--version needs no data source, and -d may come before the command', async () => {
  const { folder } = await shop();
  const { cli } = project({});
  expect(await cli('--version')).toMatchObject({ code: 0, stdout: `${version}\n` });
  expect(await cli('-d', join(folder, 'source.js'), 'status')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('INV-2026-001'),
  });
});

test('status shows how many numbers remain under a maximum', async () => {
  const { cli } = project({
    'source.js': `
      const { DataSource, EntitySchema } = require('typeorm');
      const { defineUniqueNumber, withNumbering } = require('typeorm-numbering');
      const columns = { id: { type: Number, primary: true, generated: true }, range: { type: Number }, number: { type: String } };
      const Bill = new EntitySchema({ name: 'Bill', columns });
      const perScope = ({ range }) => ({ startValue: range, maximum: range + 99 });
      defineUniqueNumber(Bill, 'number', { scope: 'range', perScope });
      module.exports = new DataSource(withNumbering({ type: 'better-sqlite3', database: ':memory:', entities: [Bill], synchronize: true }))
        .initialize()
        .then((db) => db.manager.save(Bill, [{ range: 500 }, { range: 500 }]).then(() => db));`,
  });
  expect((await cli('status', '-d', 'source.js')).stdout).toMatch(/REMAINING\n.* 501 +502 +98\n/);
});

describe('failures exit with 2 and one line', () => {
  test.each([
    [['audit', 'Nope'], 'Answer.number, Invoice.number'],
    [['set', 'Answer', '5'], '--scope topic='],
    [['set', 'Answer', '5', '--scope', 'tpoic=a'], "'tpoic'"],
    [['set', 'Invoice', 'INV-2026-005'], 'bare value'],
    [['set', 'Invoice', '5', '--date', '03/04/2026'], 'ambiguous'],
    [['audit', 'Invoice', '--period', 'last year'], 'period'],
    [['audit', 'Invoice', '--accept', 'missing.json'], 'missing.json'],
    [['renumber', 'Invoice'], 'force'],
    [['backfill', '--batch-size', 'ten'], 'whole number'],
  ])('%j', async (args, text) => expectMessage(await (await shop()).cli(...args), text));

  test.each([
    ['missing.js', 'There is no file'],
    ['none.js', 'exports no DataSource'],
    ['two.js', 'more than one'],
    ['throws.js', "Cannot find module 'nothing-here'"],
    ['url.js', 'postgres://app:***@db'],
  ])('-d %s', async (file, text) => {
    const user = project({
      'none.js': 'exports.options = {};',
      'two.js': `const { DataSource } = require('typeorm'); for (const name of 'ab') exports[name] = new DataSource({ type: 'postgres' });`,
      'throws.js': `require('nothing-here');`,
      'url.js': `throw new Error('cannot use postgres://app:s3cr@t@db');`,
    });
    expectMessage(await user.cli('status', '-d', file), text);
  });

  test('a server that is not there, or an error that quotes the password', async () => {
    const options = JSON.stringify({
      type: 'postgres',
      host: HOST,
      port: await freePort(),
      password: 'hunter2!',
    });
    const source = `module.exports = new (require('typeorm').DataSource)(${options});`;
    const user = project({
      'down.js': source,
      'leak.js': `${source} module.exports.initialize = () => Promise.reject(new Error('bad key hunter2!'));`,
    });
    expectMessage(await user.cli('status', '-d', 'down.js'), 'ECONNREFUSED');
    expectMessage(await user.cli('status', '-d', 'leak.js'), 'bad key ***');
  });
});

describe('data source files', () => {
  const imports = `import { DataSource } from 'typeorm'; import { withNumbering } from 'typeorm-numbering';`;
  const requires = `const { DataSource } = require('typeorm'); const { withNumbering } = require('typeorm-numbering');`;
  const source = `new DataSource(withNumbering({ type: 'better-sqlite3', database: ':memory:' }))`;
  const typed = `${imports} enum Kind { A } const source: DataSource = ${source}; export default source;`;
  const tsconfig = JSON.stringify({
    compilerOptions: { module: 'node16', target: 'es2022' },
    'ts-node': { transpileOnly: true },
  });

  test.each([
    [
      'a named CommonJS export',
      'a.cjs',
      `${requires} exports.other = 1; exports.source = ${source}; setInterval(() => {}, 1000);`,
      'commonjs',
      [],
    ],
    [
      'a promise',
      'a.js',
      `${requires} exports.default = Promise.resolve(${source});`,
      'commonjs',
      [],
    ],
    [
      'an ES module',
      'a.mjs',
      `${imports} export const source = await ${source}; export default source;`,
      'commonjs',
      [],
    ],
    ['an ES module by package type', 'a.js', `${imports} export default ${source};`, 'module', []],
    ['TypeScript through ts-node', 'a.ts', typed, 'commonjs', ['ts-node', 'typescript']],
    ['a TypeScript module through ts-node', 'a.ts', typed, 'module', ['ts-node', 'typescript']],
    ['TypeScript through tsx', 'a.ts', typed, 'commonjs', ['tsx']],
    ['a TypeScript module through tsx', 'a.mts', typed, 'commonjs', ['tsx']],
  ])('%s', async (_, file, content, type, packages) => {
    const user = project(
      { [file]: content, 'package.json': JSON.stringify({ type }), 'tsconfig.json': tsconfig },
      packages,
    );
    expect(await user.cli('check', '-d', file)).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('MISSING_TABLE'),
    });
  });

  test.each([[[]], [['tsx']]])(
    'TypeScript that does not load points to the compiled file (with %j)',
    async (packages) => {
      const entity = `import 'reflect-metadata'; import { Column } from 'typeorm'; class A { @Column() name!: string }`;
      const user = project(
        {
          'a.ts': `${entity} ${typed}`,
          'a.js': `${requires} module.exports = ${source};`,
          'tsconfig.json': JSON.stringify({ compilerOptions: { experimentalDecorators: true } }),
        },
        packages,
      );
      expectMessage(await user.cli('status', '-d', 'a.ts'), 'the compiled file, such as a.js');
      expect((await user.cli('check', '-d', 'a.js')).stdout).toContain('MISSING_TABLE');
    },
  );
});
