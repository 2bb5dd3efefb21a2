import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onMariadb } from '../servers/mariadb';
import { startMysql } from '../servers/mysql';
import { onPostgres } from '../servers/postgres';
import { HOST } from '../servers/server';
import { afterThisTest, portOf } from '../support/database';

const built = (name) => `.cache/examples/${name}.js`;
const run = (name, env = {}) =>
  execFileSync(process.execPath, [built(name)], {
    encoding: 'utf8',
    env: { ...process.env, DATABASE_URL: '', ...env },
  });

beforeAll(() =>
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', 'examples'], {
    stdio: 'inherit',
  }),
);

const DEMOS = [
  { type: 'better-sqlite3', mode: '' },
  { type: 'postgres', mode: '' },
  { type: 'mysql', mode: '' },
  { type: 'mysql', mode: 'NO_ENGINE_SUBSTITUTION' },
].filter(({ type }) => type === 'better-sqlite3' || portOf(type));

/** Starts a MySQL of its own, since the SQL mode is the whole server's. */
async function mysqlIn(mode) {
  const server = await startMysql([`--sql-mode=${mode}`]);
  afterThisTest(() => server.remove());
  return server.port;
}

test.each(DEMOS)('the demo on $type $mode', async ({ type, mode }) => {
  const port = mode ? await mysqlIn(mode) : portOf(type);
  const user = type === 'mysql' ? 'root' : type;
  const output = run('demo', { DATABASE_URL: port ? `${type}://${user}@${HOST}:${port}` : '' });
  expect(
    output
      .replace(/INV-\d{4}/g, 'INV-year')
      .replace(/\d{3}-\d{5}/g, 'random')
      .split(/\n+/),
  ).toEqual([
    `Ran CreateNumberingTables0000000000001 on ${type}`,
    ...[
      'Invoice INV-year-0001',
      'Invoice INV-year-0002',
      'Invoice INV-year-0003 is rolled back',
      'Invoice INV-year-0003',
      'Gaps: 0',
    ],
    ...['Order random', 'Order random'],
    ...[
      'Question 5, answer 1',
      'Question 5, answer 2',
      'Question 8, answer 1',
      'Question 5, answer 3',
      '',
    ],
  ]);
  const leftOver = `SELECT 1 FROM information_schema.schemata WHERE schema_name LIKE 'numbering%'`;
  if (port) expect(await (type === 'mysql' ? onMariadb : onPostgres)(port, leftOver)).toEqual([]);
});

test('invoicing', () => {
  expect(run('invoicing')).toBe(
    'INV-2025-0001 1. Chair\nINV-2026-0001 1. Desk, 2. Lamp\nAudit ok: true\n',
  );
});

test('the airport factory', () => {
  expect(run('airport-factory')).toMatch(/^500 different codes, such as [A-Z]{3}\n$/);
});

test('the NestJS service finds an answer by its scoped number', async () => {
  const server = spawn(process.execPath, [built('nestjs/main')], {
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  afterThisTest(() => server.kill());
  const url = String(await once(server.stdout, 'data')).trim();
  for (const [question, text] of [
    [4, 'other'],
    [5, 'first'],
    [5, 'second'],
  ]) {
    const headers = { 'content-type': 'application/json' };
    await fetch(`${url}/questions/${question}/answers`, {
      method: 'POST',
      headers,
      body: JSON.stringify({ text, number: 99 }),
    });
  }
  expect(await (await fetch(`${url}/questions/5/answers/1`)).json()).toEqual({
    id: 2,
    questionId: 5,
    number: 1,
    text: 'first',
  });
  expect((await fetch(`${url}/questions/4/answers/2`)).status).toBe(404);
});
