import { startMariadb } from '../servers/mariadb';
import { hasMysql, startMysql } from '../servers/mysql';
import { startPostgres } from '../servers/postgres';
import { onPath } from '../servers/server';

const FAST_INNODB = ['--innodb-flush-log-at-trx-commit=0', '--innodb-file-per-table=0'];

export default async function startServers() {
  const hasMariadb = onPath('mariadbd') !== undefined;
  if (!(hasMariadb && hasMysql) && process.env.REQUIRE_ALL_ENGINES)
    throw new Error('MariaDB or MySQL is not installed.');

  const [postgres, mariadb, mysql] = await Promise.all([
    startPostgres({ fsync: 'off', deadlock_timeout: '200ms' }),
    hasMariadb ? startMariadb(['--debug-no-sync', ...FAST_INNODB]) : undefined,
    hasMysql ? startMysql(['--skip-sync-frm', ...FAST_INNODB]) : undefined,
  ]);
  globalThis.testServers = { postgres, mariadb, mysql };
  for (const [name, server] of Object.entries(globalThis.testServers))
    if (server) process.env[`TEST_${name.toUpperCase()}_PORT`] = String(server.port);
}
