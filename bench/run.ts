import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { hasServer, leftOut } from '../test/servers/installed';
import { mariadbOptions, onMariadb, startMariadb } from '../test/servers/mariadb';
import { startMysql } from '../test/servers/mysql';
import { postgresOptions, startPostgres } from '../test/servers/postgres';
import { scratchFolder } from '../test/servers/server';
import { LAST_RELEASE, buildAt } from '../test/support/build-at';
import { measureAudit } from './audit';
import { farLinkTo } from './far-link';
import type { Workload } from './laps';
import { measureManyScopes } from './many-scopes';
import { race } from './race';
import { measureLargeTables } from './scale';
import { FAR, MYSQL, MYSQL_FAR, NEAR, SQLITE } from './workloads';

const { values, positionals } = parseArgs({
  options: {
    seconds: { type: 'string', default: '12' },
    'commit-delay': { type: 'string', default: '0' },
    baseline: { type: 'string', default: LAST_RELEASE },
    older: { type: 'string', default: '9ff1f31' },
    only: { type: 'string', default: '' },
  },
  allowPositionals: true,
});
const releases = {
  baseline: buildAt(values.baseline),
  older: buildAt(values.older, join(__dirname, '..', '.cache', 'older')),
};

async function raceAll(workloads: Workload[], database: object) {
  for (const workload of workloads.filter(({ title }) => new RegExp(values.only).test(title)))
    await race(workload, database, Number(values.seconds), releases);
}

async function onPostgres(work: (port: number) => Promise<void>) {
  if (!hasServer('postgres')) return console.warn(leftOut('postgres'));
  // Microseconds that each flush of the log sleeps first, as it would on a slower disk.
  const server = await startPostgres({
    commit_delay: values['commit-delay'],
    commit_siblings: '0',
  });
  await work(server.port).finally(() => server.remove());
}

async function overFarLink(port: number, work: (port: number) => Promise<void>) {
  const link = await farLinkTo(port);
  await work(link.port).finally(link.remove);
}

async function onMysql(type: 'mysql' | 'mariadb', work: (port: number) => Promise<void>) {
  if (!hasServer(type)) return console.warn(leftOut(type));
  const server = await (type === 'mysql' ? startMysql() : startMariadb());
  await onMariadb(server.port, 'CREATE DATABASE bench');
  await work(server.port).finally(() => server.remove());
}

const PARTS = {
  far: () => onPostgres((port) => overFarLink(port, (far) => raceAll(FAR, postgresOptions(far)))),
  near: () => onPostgres((port) => raceAll(NEAR, postgresOptions(port))),
  audit: () => onPostgres((port) => measureAudit(postgresOptions(port), releases.older)),
  'mysql-far': () =>
    onMysql('mysql', (port) =>
      overFarLink(port, (far) => raceAll(MYSQL_FAR, mariadbOptions(far, 'bench', 'mysql'))),
    ),
  mysql: () => onMysql('mysql', (port) => raceAll(MYSQL, mariadbOptions(port, 'bench', 'mysql'))),
  mariadb: () => onMysql('mariadb', (port) => raceAll(MYSQL, mariadbOptions(port, 'bench'))),

  async sqlite() {
    const folder = scratchFolder('sqlite');
    const database = join(folder, 'bench.sqlite');
    await raceAll(SQLITE, { type: 'better-sqlite3', database, enableWAL: true, timeout: 60_000 });
    rmSync(folder, { recursive: true });
  },

  long: () =>
    onPostgres(async (port) => {
      for (const assign of ['save', 'commit']) {
        const settings = JSON.stringify({ database: postgresOptions(port), assign });
        const execArgv = ['--max-old-space-size=512', '--expose-gc'];
        const saver = fork(require.resolve('./long-transaction'), [settings], { execArgv });
        const [code] = await once(saver, 'exit');
        assert.equal(code, 0);
      }
    }),

  large: () =>
    onPostgres(async (port) => {
      await measureLargeTables(postgresOptions(port));
      await measureManyScopes(postgresOptions(port));
    }),
};

async function main() {
  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
    console.log(`\n${name}`);
    await PARTS[name]();
  }
}

void main();
