import { join } from 'node:path';
import { onPostgres } from './postgres';
import { HOST, Server, freePort, scratchFolder } from './server';

const PROGRAM = join(__dirname, '../../node_modules/.bin/pglite-server');

/** PostgreSQL in WebAssembly, for a machine that has only Node. Its clients share one session. */
export async function startPglite(): Promise<Server> {
  const port = await freePort();
  return new Server({
    folder: scratchFolder('pglite'),
    port,
    command: process.execPath,
    args: [PROGRAM, `--host=${HOST}`, `--port=${port}`, '--max-connections=50'],
    keepsUser: true,
    probe: () => onPostgres(port, 'SELECT 1'),
    stopSignal: 'SIGTERM',
    crashSignal: 'SIGKILL',
  }).start();
}
