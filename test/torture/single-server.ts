import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { hasServer, leftOut } from '../servers/installed';
import { mariadbOptions, onMariadb, startMariadb } from '../servers/mariadb';
import { startMysql } from '../servers/mysql';
import { postgresOptions, startPostgres } from '../servers/postgres';
import { scratchFolder } from '../servers/server';
import { terminateMariadb, terminatePostgres } from './havoc';
import { torture } from './torture';

const { values, positionals } = parseArgs({
  options: { numbers: { type: 'string', default: '100000' } },
  allowPositionals: true,
});
const numbers = Number(values.numbers);

const ENGINES = {
  async postgres() {
    const server = await startPostgres();
    const havoc = {
      terminations: () => terminatePostgres(server.port),
      crashes: () => server.crashAndRestart(),
    };
    await torture({
      name: 'PostgreSQL',
      numbers,
      nodes: [postgresOptions(server.port)],
      havoc,
    }).finally(() => server.remove());
  },

  async mariadb() {
    if (!hasServer('mariadb')) return console.warn(leftOut('mariadb'));
    const server = await startMariadb();
    await onMariadb(server.port, 'CREATE DATABASE torture');
    const nodes = (['mariadb', 'mysql'] as const).map((type) =>
      mariadbOptions(server.port, 'torture', type),
    );
    const havoc = {
      terminations: () => terminateMariadb(server.port),
      crashes: () => server.crashAndRestart(),
    };
    await torture({ name: 'MariaDB', numbers, nodes, havoc }).finally(() => server.remove());
  },

  async mysql() {
    if (!hasServer('mysql')) return console.warn(leftOut('mysql'));
    const server = await startMysql();
    await onMariadb(server.port, 'CREATE DATABASE torture');
    const nodes = [mariadbOptions(server.port, 'torture', 'mysql')];
    const havoc = {
      terminations: () => terminateMariadb(server.port),
      crashes: () => server.crashAndRestart(),
    };
    await torture({ name: 'MySQL', numbers, nodes, havoc }).finally(() => server.remove());
  },

  async sqlite() {
    const folder = scratchFolder('sqlite');
    const nodes = [
      { type: 'better-sqlite3', database: join(folder, 'torture.sqlite'), enableWAL: true },
    ];
    await torture({ name: 'SQLite', numbers, nodes }).finally(() =>
      rmSync(folder, { recursive: true }),
    );
  },
};

async function main() {
  for (const name of positionals.length > 0 ? positionals : Object.keys(ENGINES))
    await ENGINES[name]();
}

void main();
