import { join } from 'node:path';
import { PROGRAMS } from './installed';
import { serveMysqlProtocol } from './mariadb';
import { runToEnd, scratchFolder, type Server } from './server';

export function startMysql(extraArgs: string[] = [], name = 'mysql'): Promise<Server> {
  const folder = scratchFolder('mysql');
  const files = ['--no-defaults', `--datadir=${join(folder, 'data')}`, `--tmpdir=${folder}`];
  runToEnd(folder, PROGRAMS[name], [...files, '--initialize-insecure']);
  return serveMysqlProtocol(folder, PROGRAMS[name], [
    ...files,
    // The X protocol would listen on every address.
    ...(name === 'mysql-5.7'
      ? ['--skip-ssl', `--lc-messages-dir=${join(PROGRAMS[name], '../../share/mysql')}`]
      : ['--mysqlx=OFF', '--skip-log-bin']),
    '--secure-file-priv=NULL',
    ...extraArgs,
  ]);
}
