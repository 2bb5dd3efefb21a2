import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { HOST } from '../test/servers/server';

const DELAY_MS = 2;

/** A proxy in a process of its own, which makes a server on loopback as slow to reach as one across a network. */
export async function farLinkTo(target: number) {
  const child = fork(__filename, [String(target)]);
  const [port] = await once(child, 'message');
  return { port, remove: () => child.disconnect() };
}

function relay(target: number) {
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: HOST, port: target, noDelay: true });
    client.on('data', (data) => setTimeout(() => server.write(data), DELAY_MS));
    server.on('data', (data) => client.write(data));
    for (const socket of [client, server])
      socket
        .on('error', () => undefined)
        .on('close', () => [client, server].map((one) => one.end()));
  });
  listener.listen(0, HOST, () => process.send((listener.address() as AddressInfo).port));
  process.on('disconnect', () => process.exit());
}

if (require.main === module) relay(Number(process.argv[2]));
