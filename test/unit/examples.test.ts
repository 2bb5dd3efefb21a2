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

describe('the NestJS billing service', () => {
  const issued = { customer: 'Corner Shop', issuedOn: '2026-03-01' };

  /** Returns what sends a request on behalf of a tenant. */
  async function start() {
    const server = spawn(process.execPath, [built('nestjs/main')], {
      env: { ...process.env, PORT: '0' },
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    afterThisTest(() => server.kill());
    const url = String(await once(server.stdout, 'data')).trim();
    return async (method, path, body = undefined, tenant = 7) => {
      const isCsv = typeof body === 'string';
      const response = await fetch(`${url}/tenants/${tenant}/${path}`, {
        method,
        headers: { 'content-type': isCsv ? 'text/csv' : 'application/json' },
        body: isCsv ? body : JSON.stringify(body),
      });
      const answer = JSON.parse((await response.text()) || '{}');
      return response.ok ? answer : { status: response.status, ...answer };
    };
  }

  test('imports, sorts, finds and voids invoices', async () => {
    const send = await start();
    const csv =
      '\ufeffnumber,customer,issuedOn\r\n,A,2026-03-01\r\nINV-10,"B, Ltd",2026-03-01\r\nINV-9,C,2026-03-01\r\n';
    expect(await send('POST', 'import', csv)).toEqual(['INV-11', 'INV-10', 'INV-9']);
    expect(await send('POST', 'import', 'number,customer\n"')).toMatchObject({ status: 400 });
    expect(await send('POST', 'invoices', { ...issued, number: 'INV-99' })).toEqual({
      status: 422,
      code: 'SUPPLIED_REJECTED',
      message: expect.stringContaining('INV-99'),
      entity: 'Invoice',
      property: 'number',
      scope: { tenantId: 7 },
    });
    expect(await send('GET', 'invoices/inv%20010')).toMatchObject({ customer: 'B, Ltd' });
    expect(await send('GET', 'invoices/INV-10', undefined, 8)).toMatchObject({ status: 404 });
    expect(await send('GET', 'invoices/%00')).toMatchObject({ status: 404 });
    await send('POST', 'invoices/inv10/void');
    expect(await send('GET', 'invoices?year=2025')).toEqual([]);
    expect(await send('GET', 'invoices?year=2026')).toMatchObject([
      { number: 'INV-9', isVoid: false },
      { number: 'INV-10', isVoid: true },
      { number: 'INV-11', isVoid: false },
    ]);
  });

  test("reorders a draft's lines, and issues it once", async () => {
    const send = await start();
    const { id, number, lines } = await send('POST', 'invoices', {
      customer: 'A',
      items: ['Desk', 'Lamp', 'Chair'],
    });
    expect(number).toBeNull();
    expect(await send('PUT', `drafts/${id}/line-order`, [lines[2].id])).toMatchObject([
      { number: 1, item: 'Chair' },
      { number: 2, item: 'Desk' },
      { number: 3, item: 'Lamp' },
    ]);
    expect(await send('PUT', `drafts/${id}/line-order`, [99])).toMatchObject({ status: 422 });
    expect(await send('POST', `drafts/${id}/issue`, issued)).toMatchObject({
      number: 'INV-1',
      serial: 1,
    });
    expect(await send('POST', `drafts/${id}/issue`, issued)).toMatchObject({ status: 409 });
  });

  test('stores no settings that would lock a tenant out, and deletes one tenant alone', async () => {
    const send = await start();
    for (const tenant of [7, 8]) await send('POST', 'invoices', issued, tenant);
    const rule = { format: 'R/%03i' };
    expect(await send('POST', 'settings/preview', rule)).toEqual({ next: 'R/002' });
    for (const [form, refusal] of [
      [{ rule: { ...rule, reset: 'yearly' } }, { code: 'REPEATING_FORMAT' }],
      [{ rule, newNext: 'R/1' }, { code: 'BACKWARDS' }],
      [{ rule, newNext: 'soon' }, { status: 400 }],
    ])
      expect(await send('PUT', 'settings', form)).toMatchObject(refusal);
    expect(await send('GET', 'settings')).toEqual({ rule: null, next: 'INV-2' });
    expect(await send('PUT', 'settings', { rule, newNext: 'r 50' })).toEqual({
      rule,
      next: 'R/050',
    });
    expect(await send('POST', 'invoices', issued)).toMatchObject({ number: 'R/050' });
    expect(await send('GET', 'invoices/inv1')).toMatchObject({ number: 'INV-1' });

    await send('DELETE', '');
    expect(await send('GET', 'settings')).toEqual({ rule: null, next: 'INV-1' });
    expect(await send('GET', 'settings', undefined, 8)).toMatchObject({ next: 'INV-2' });
  });
});
