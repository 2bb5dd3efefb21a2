import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { PROGRAMS } from './installed';
import { HOST, Server, freePort, runToEnd, scratchFolder } from './server';

export function mariadbOptions(
  port: number,
  database: string,
  type: 'mariadb' | 'mysql' = 'mariadb',
) {
  return { type, host: HOST, port, username: 'root', database, charset: 'utf8mb4' };
}

export async function onMariadb(port: number, sql: string) {
  const connection = await createConnection({
    host: HOST,
    port,
    user: 'root',
    multipleStatements: true,
  });
  connection.on('error', () => undefined);
  try {
    return (await connection.query(sql))[0] as Record<string, unknown>[];
  } finally {
    connection.destroy();
  }
}

export function startMariadb(extraArgs: string[] = []): Promise<Server> {
  const folder = scratchFolder('mariadb');
  const files = ['--no-defaults', `--datadir=${join(folder, 'data')}`, `--tmpdir=${folder}`];
  runToEnd(folder, 'mariadb-install-db', [
    ...files,
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
  ]);
  return serveMysqlProtocol(folder, PROGRAMS.mariadb, [...files, ...extraArgs]);
}

export async function serveMysqlProtocol(folder: string, command: string, args: string[]) {
  const port = await freePort();
  return new Server({
    folder,
    port,
    command,
    args: [
      ...args,
      `--bind-address=${HOST}`,
      `--port=${port}`,
      `--socket=${join(folder, 'socket')}`,
      '--character-set-server=utf8mb4',
      '--max-connections=300',
    ],
    probe: () => onMariadb(port, 'SELECT COUNT(*) FROM mysql.user'),
    stopSignal: 'SIGTERM',
    crashSignal: 'SIGKILL',
  }).start();
}
