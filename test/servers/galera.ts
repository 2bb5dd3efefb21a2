import { startMariadb } from './mariadb';
import { HOST, freePort, type Server } from './server';

const PROVIDER = '/usr/lib/galera/libgalera_smm.so';

/** Each node has its own port for the group, for incremental transfers and for snapshots. */
export async function startGalera(size: number): Promise<Server[]> {
  const groupPorts: number[] = [];
  const nodes: Server[] = [];
  while (nodes.length < size) {
    const [group, incremental, snapshot] = [await freePort(), await freePort(), await freePort()];
    const provider = [
      `gmcast.listen_addr=tcp://${HOST}:${group}`,
      `ist.recv_addr=${HOST}:${incremental}`,
      `ist.recv_bind=${HOST}:${incremental}`,
      'gcache.size=32M',
    ];
    const node = await startMariadb([
      '--wsrep-on=ON',
      `--wsrep-provider=${PROVIDER}`,
      `--wsrep-provider-options=${provider.join(';')}`,
      `--wsrep-cluster-address=gcomm://${groupPorts.map((port) => `${HOST}:${port}`).join(',')}`,
      `--wsrep-node-address=${HOST}:${group}`,
      `--wsrep-node-name=node${nodes.length}`,
      '--wsrep-sst-method=rsync',
      `--wsrep-sst-receive-address=${HOST}:${snapshot}`,
      // So that the final check on each node sees all that the others committed.
      '--wsrep-sync-wait=1',
      '--binlog-format=ROW',
      '--innodb-autoinc-lock-mode=2',
    ]);
    groupPorts.push(group);
    nodes.push(node);
  }
  return nodes;
}
