import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { mariadbOptions, onMariadb, startMariadb } from '../test/servers/mariadb';
import { postgresOptions, startPostgres } from '../test/servers/postgres';
import { onPath, scratchFolder } from '../test/servers/server';
import { buildAt, compare } from './baseline';
import { measureLargeTables } from './scale';
import { measureManyScopes } from './many-scopes';
import { race, type Workload } from './throughput';

const { values, positionals } = parseArgs({
  options: {
    seconds: { type: 'string', default: '45' },
    'commit-delay': { type: 'string', default: '0' },
    baseline: { type: 'string' },
    only: { type: 'string', default: '' },
  },
  allowPositionals: true,
});
const seconds = Number(values.seconds);
const baseline = values.baseline && buildAt(values.baseline);

const single = { kind: 'integer', callers: 1, scopes: 1, rowsPerSave: 1 } as const;
const crowd = { ...single, callers: 16 };
const arrays = { ...single, scopes: 100, rowsPerSave: 1_000 };
const peers = { plain: null, upsert: null, 'row lock': null, 'table lock': null, trigger: null };

const checkout = { ...crowd, subject: 'commit', yardstick: 'deferred trigger' } as const;
const rivals = { plain: null, library: null, upsert: null, 'row lock': null, trigger: null };

const WORKLOADS: Workload[] = [
  {
    title: "Checkout with 10 ms, assign: 'commit'",
    ...checkout,
    checkoutMs: 10,
    against: {
      ...rivals,
      plain: 0.55,
      upsert: 5,
      'row lock': 5,
      trigger: 5,
      'deferred trigger': null,
    },
  },
  {
    title: "Checkout with no wait, assign: 'commit'",
    ...checkout,
    checkoutMs: 0,
    against: { ...rivals, library: 1.1, 'deferred trigger': null },
  },
  {
    title: 'One caller, single saves',
    ...single,
    yardstick: 'statement',
    against: { ...peers, statement: 0.95 },
  },
  {
    title: '16 callers, 200 scopes',
    ...crowd,
    scopes: 200,
    yardstick: 'statement',
    against: { ...peers, 'table lock': 2, statement: 0.95 },
  },
  {
    title: '16 callers, one gapless counter',
    ...crowd,
    against: { ...peers, 'table lock': 1.15 },
  },
  {
    title: '16 callers, one gapless counter, gathered',
    ...crowd,
    subject: 'gathered',
    against: { plain: null, trigger: 4 },
  },
  {
    title: 'Arrays of 1,000, integers',
    ...arrays,
    yardstick: 'batch',
    against: { plain: 0.9, upsert: 5, trigger: null, batch: null },
  },
  {
    title: 'Arrays of 1,000, formatted',
    ...arrays,
    kind: 'formatted',
    against: { plain: 0.9, upsert: 5 },
  },
  {
    title: '16 callers, one counter, cache: 100',
    ...crowd,
    kind: 'cached',
    against: { plain: 0.9 },
  },
  { title: 'Random, single saves', ...single, kind: 'random', against: { plain: 0.6 } },
  { title: 'Random, arrays of 1,000', ...arrays, kind: 'random', against: { plain: 0.5 } },
  {
    title: 'No decorator, plugin installed',
    ...single,
    subject: 'installed',
    against: { plain: 0.97 },
  },
].filter(({ title }) => new RegExp(values.only).test(title)) as Workload[];

const measure: typeof race = baseline ? (...args) => compare(baseline, ...args) : race;

async function againstPlain(database: object, workloads: Workload[]) {
  // No target hangs on these, so they get less time.
  for (const workload of workloads) {
    const against = { plain: null, ...(workload.subject === 'commit' && { library: null }) };
    await measure({ ...workload, against }, database, seconds / 3);
  }
}

const PARTS = {
  async postgres() {
    // Microseconds that each flush of the log sleeps first, as it would on a slower disk.
    const server = await startPostgres({
      commit_delay: values['commit-delay'],
      commit_siblings: '0',
    });
    for (const workload of WORKLOADS)
      await measure(workload, postgresOptions(server.port), seconds);
    await server.remove();
  },

  async large() {
    if (baseline)
      return console.warn('Large tables were left out, because they have no laps to compare.');
    const server = await startPostgres();
    await measureLargeTables(postgresOptions(server.port));
    await measureManyScopes(postgresOptions(server.port));
    await server.remove();
  },

  async mariadb() {
    if (!onPath('mariadbd'))
      return console.warn('MariaDB was left out, because mariadbd is not on the PATH.');
    const server = await startMariadb();
    await onMariadb(server.port, 'CREATE DATABASE bench');
    await againstPlain(mariadbOptions(server.port, 'bench'), WORKLOADS);
    await server.remove();
  },

  async sqlite() {
    const folder = scratchFolder('sqlite');
    // Parallel callers would only share one connection and one transaction.
    await againstPlain(
      { type: 'better-sqlite3', database: join(folder, 'bench.sqlite') },
      WORKLOADS.filter(({ callers }) => callers === 1),
    );
    rmSync(folder, { recursive: true });
  },
};

async function main() {
  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
    console.log(`\n${name}`);
    await PARTS[name]();
  }
}

void main();
