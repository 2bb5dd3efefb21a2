import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { HOST } from './server';

/** Stands between clients and a server on loopback, as a network or a load balancer would. */
export class Proxy {
  /** Cuts the connection that sends the next COMMIT, and loses either the COMMIT or its answer. */
  losesNext?: 'commit' | 'answer';
  private readonly sockets = new Set<Socket>();
  private readonly listener = createServer({ noDelay: true }, (client) => this.relay(client));

  /** New connections go to the port that `target` holds at the time. */
  constructor(public target: number) {}

  get port(): number {
    return (this.listener.address() as AddressInfo).port;
  }

  async start(): Promise<this> {
    await once(this.listener.listen(0, HOST), 'listening');
    return this;
  }

  cutAll(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  async remove(): Promise<void> {
    this.cutAll();
    await once(this.listener.close(), 'close');
  }

  private relay(client: Socket): void {
    const server = connect({ host: HOST, port: this.target, noDelay: true });
    const cut = () => [client, server].forEach((socket) => socket.destroy());
    for (const socket of [client, server]) {
      this.sockets.add(socket);
      socket.on('error', cut).on('close', () => this.sockets.delete(socket));
    }
    client.on('close', () => server.end());
    server.on('close', () => client.end());

    let loses: Proxy['losesNext'];
    client.on('data', (data) => {
      if (data.includes('COMMIT')) [loses, this.losesNext] = [this.losesNext, undefined];
      if (loses === 'commit') cut();
      else server.write(data);
    });
    server.on('data', (data) => (loses ? cut() : client.write(data)));
  }
}
