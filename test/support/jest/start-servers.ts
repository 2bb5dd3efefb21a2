import { startMariadb } from '../../servers/mariadb';
import { startMysql } from '../../servers/mysql';
import { startPostgres } from '../../servers/postgres';

const FAST_INNODB = ['--innodb-flush-log-at-trx-commit=0', '--innodb-file-per-table=0'];

function start(name: string) {
  if (name === 'mariadb') return startMariadb(['--debug-no-sync', ...FAST_INNODB]);
  if (name.startsWith('postgres'))
    return startPostgres({ fsync: 'off', deadlock_timeout: '200ms' }, name);
  const unsafe = name === 'mysql-5.7' ? '--skip-sync-frm' : '--innodb-flush-method=nosync';
  return startMysql([unsafe, '--skip-innodb-doublewrite', ...FAST_INNODB], name);
}

export default async function startServers() {
  const names = process.env.TEST_NEEDED_SERVERS.split(',').filter(Boolean);
  globalThis.testServers = await Promise.all(names.map(start));
  process.env.TEST_PORTS = JSON.stringify(
    Object.fromEntries(names.map((name, at) => [name, globalThis.testServers[at].port])),
  );
}
