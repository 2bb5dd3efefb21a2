import { dirname, join } from 'node:path';
import { Client } from 'pg';
import { PROGRAMS } from './installed';
import { HOST, Server, freePort, runToEnd, scratchFolder } from './server';

export function postgresOptions(port: number, database = 'postgres') {
  return { type: 'postgres', host: HOST, port, username: 'postgres', database } as const;
}

export async function onPostgres(port: number, sql: string, database = 'postgres') {
  const client = new Client({ host: HOST, port, user: 'postgres', database });
  client.on('error', () => undefined);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

async function serve(
  folder: string,
  bin: string,
  settings: Record<string, string>,
): Promise<Server> {
  const port = await freePort();
  const all = {
    listen_addresses: HOST,
    port,
    unix_socket_directories: '',
    max_connections: 200,
    ...settings,
  };
  return new Server({
    folder,
    port,
    command: join(bin, 'postgres'),
    args: [
      '-D',
      join(folder, 'data'),
      ...Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]),
    ],
    probe: () => onPostgres(port, 'SELECT 1'),
    stopSignal: 'SIGINT',
    crashSignal: 'SIGQUIT',
  }).start();
}

export function startPostgres(
  settings: Record<string, string> = {},
  name = 'postgres',
): Promise<Server> {
  if (!PROGRAMS[name]) throw new Error('PostgreSQL is not installed. Run .ci/install-servers.');
  const folder = scratchFolder('postgres');
  const bin = dirname(PROGRAMS[name]);
  // A linguistic collation, as most real databases have.
  const locale = ['--encoding=UTF8', '--locale=C', '--locale-provider=icu', '--icu-locale=en-US'];
  runToEnd(folder, join(bin, 'initdb'), [
    '-D',
    'data',
    '-U',
    'postgres',
    '--auth=trust',
    '--no-sync',
    ...locale,
  ]);
  return serve(folder, bin, settings);
}

/** Streams from the primary, starting from a copy of its files. */
export async function startStandby(
  primary: Server,
  settings: Record<string, string> = {},
): Promise<Server> {
  const folder = scratchFolder('standby');
  await primary.halt();
  runToEnd(folder, 'cp', ['-a', join(primary.folder, 'data'), 'data']);
  runToEnd(folder, 'touch', ['data/standby.signal']);
  await primary.start();
  return serve(folder, dirname(PROGRAMS.postgres), {
    primary_conninfo: `host=${HOST} port=${primary.port} user=postgres`,
    ...settings,
  });
}
