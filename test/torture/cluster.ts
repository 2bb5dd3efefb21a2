import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { numbering } from 'typeorm-numbering';
import { startGalera } from '../servers/galera';
import { mariadbOptions, onMariadb } from '../servers/mariadb';
import { startPgBouncer } from '../servers/pgbouncer';
import { onPostgres, postgresOptions, startPostgres, startStandby } from '../servers/postgres';
import { Proxy } from '../servers/proxy';
import { TABLES } from './entities';
import { terminateMariadb, terminatePostgres } from './havoc';
import { connect, torture } from './torture';

const { values, positionals } = parseArgs({
  options: { numbers: { type: 'string', default: '20000' } },
  allowPositionals: true,
});
const numbers = Number(values.numbers);

/** Galera repeats such a statement after a conflict, and then answers for both tries. */
async function raceWithoutTransactions(nodes: object[]) {
  const taken = [];
  async function takeBlocks(options: object) {
    const db = await connect(options);
    const passes = numbering(db).series(TABLES.pass, 'number');
    for (let round = 0; round < 300; round++) {
      await passes.nextMany(25).then(
        (block) => taken.push(...block),
        (error) => assert.equal(error.code, 'ER_LOCK_DEADLOCK'),
      );
    }
    await db.destroy();
  }
  await Promise.all(nodes.map(takeBlocks));
  assert(taken.length > 0);
  assert.equal(new Set(taken).size, taken.length, 'A block was handed out twice.');
}

const SET_UPS = {
  async pgbouncer() {
    const postgres = await startPostgres();
    const bouncer = await startPgBouncer(postgres);
    const havoc = {
      terminations: () => terminatePostgres(postgres.port),
      crashes: () => bouncer.crashAndRestart(),
    };
    await torture({
      name: 'PgBouncer',
      numbers,
      nodes: [postgresOptions(bouncer.port)],
      havoc,
    }).finally(() => Promise.all([bouncer.remove(), postgres.remove()]));
  },

  async replication() {
    const primary = await startPostgres();
    const standby = await startStandby(primary);
    const replication = {
      master: postgresOptions(primary.port),
      slaves: [postgresOptions(standby.port)],
    };
    await torture({
      name: 'Primary and standby',
      numbers,
      nodes: [{ type: 'postgres', replication }],
      havoc: { terminations: () => terminatePostgres(primary.port) },
      // The standby stops at empty tables, so anything decided there would be wrong.
      async afterSetUp() {
        const [{ position }] = await onPostgres(
          primary.port,
          'SELECT pg_current_wal_lsn() AS position',
        );
        while (
          !(
            await onPostgres(
              standby.port,
              `SELECT pg_last_wal_replay_lsn() >= '${position}' AS done`,
            )
          )[0].done
        )
          await delay(50);
        await onPostgres(standby.port, 'SELECT pg_wal_replay_pause()');
      },
      async alsoCheck(db) {
        assert.equal(
          await db.manager.count(TABLES.invoice),
          0,
          'Plain reads should go to the standby.',
        );
        const [{ count }] = await onPostgres(primary.port, 'SELECT COUNT(*) FROM invoice');
        const next = `INV-${String(Number(count) + 1).padStart(6, '0')}`;
        const invoices = numbering(db).series(TABLES.invoice, 'number');
        await onPostgres(primary.port, 'DELETE FROM numbering_counter');
        assert.equal(await invoices.peek(), next);
        assert.deepEqual(await invoices.sync(), { raised: 1, claimed: 0, unparsed: 0 });
        await onPostgres(primary.port, 'DELETE FROM numbering_counter');
        assert.equal(
          (await db.manager.save(TABLES.invoice, { id: 'adopted', scope: 0 })).number,
          next,
        );
      },
    }).finally(() => Promise.all([standby.remove(), primary.remove()]));
  },

  async failover() {
    const synchronous = { synchronous_standby_names: '*' };
    let primary = await startPostgres(synchronous);
    let standby = await startStandby(primary, synchronous);
    const proxy = await new Proxy(primary.port).start();
    async function failovers() {
      const standbys = await onPostgres(primary.port, 'SELECT sync_state FROM pg_stat_replication');
      assert.deepEqual(standbys, [{ sync_state: 'sync' }]);
      await primary.remove();
      primary = standby;
      const [{ promoted }] = await onPostgres(primary.port, 'SELECT pg_promote() AS promoted');
      assert(promoted);
      standby = await startStandby(primary, synchronous);
      proxy.target = primary.port;
    }
    await torture({
      name: 'Failover to a synchronous standby',
      numbers,
      nodes: [postgresOptions(proxy.port)],
      havoc: { failovers },
    }).finally(() => Promise.all([proxy, standby, primary].map((one) => one.remove())));
  },

  async galera() {
    const servers = await startGalera(3);
    const [{ Value: size }] = await onMariadb(
      servers[0].port,
      `SHOW STATUS LIKE 'wsrep_cluster_size'`,
    );
    assert.equal(size, '3');
    await onMariadb(servers[0].port, 'CREATE DATABASE torture');
    const nodes = servers.map(({ port }) => mariadbOptions(port, 'torture'));
    await torture({
      name: 'Galera',
      numbers,
      nodes,
      afterSetUp: () => raceWithoutTransactions(nodes),
      havoc: { terminations: () => Promise.all(servers.map(({ port }) => terminateMariadb(port))) },
    }).finally(() => Promise.all(servers.map((server) => server.remove())));
  },
};

async function main() {
  for (const name of positionals.length > 0 ? positionals : Object.keys(SET_UPS))
    await SET_UPS[name]();
}

void main();
