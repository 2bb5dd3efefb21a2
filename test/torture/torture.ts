import assert from 'node:assert/strict';
import { fork, type ChildProcess } from 'node:child_process';
import { randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { withNumbering } from 'typeorm-numbering';
import { LAST_RELEASE, buildAt } from '../support/build-at';
import { faultsIn, proveCheckerFails, type Acknowledged } from './checker';
import { GAPLESS, TABLES } from './entities';

const WORKERS = 4;
/** This one runs the last release. */
const OLD_WORKER = 1;
/** These have the setting `oneTripCommit`. */
const ONE_TRIP_WORKERS = [0, 2];
const release = buildAt(LAST_RELEASE);
/** For each stretch between two acts of havoc. */
const TIME_LIMIT_MS = 300_000;

export interface Plan {
  name: string;
  numbers: number;
  /** DataSource options. Workers take them in turn, and each is checked at the end. */
  nodes: object[];
  /** Ways to break things, beside killing workers. Each happens at least twice. */
  havoc?: Record<string, () => Promise<unknown>>;
  afterSetUp?(): Promise<unknown>;
  /** Runs on the rows before the checker's own test damages them. */
  alsoCheck?(db: DataSource): Promise<unknown>;
}

export const connect = (options: object, extra = {}) =>
  new DataSource(
    withNumbering({ ...options, ...extra, entities: Object.values(TABLES) } as never),
  ).initialize();

export async function torture(plan: Plan): Promise<void> {
  await (await connect(plan.nodes[0], { synchronize: true })).destroy();
  await plan.afterSetUp?.();
  const started = Date.now();
  const { acknowledged, events } = await runWorkers(plan);
  const seconds = Math.round((Date.now() - started) / 1_000);

  const sources = await Promise.all(plan.nodes.map((options) => connect(options)));
  try {
    // One more row in each run turns a number that was burnt at its end into a gap.
    for (const name of GAPLESS) {
      const scopes = await sources[0].query(`SELECT DISTINCT scope FROM ${name}`);
      await sources[0].manager.save(
        TABLES[name],
        scopes.map(({ scope }) => ({ id: randomUUID(), scope })),
      );
    }
    for (const db of sources) {
      const { rows, faults } = await faultsIn(db, acknowledged);
      if (db === sources[0])
        console.log(
          `${plan.name}:`,
          JSON.stringify({
            seconds,
            acknowledged: acknowledged.length,
            rows,
            ...events,
            ...faults,
          }),
        );
      assert.deepEqual(faults, { duplicates: 0, gaps: 0, lost: 0, unnumbered: 0 });
    }
    if (sources[0].options.type === 'postgres')
      assert(events.oneTrips > 0, 'No COMMIT took a number along.');
    await plan.alsoCheck?.(sources[0]);
    await proveCheckerFails(sources[0], acknowledged);
  } finally {
    await Promise.all(sources.map((db) => db.destroy()));
  }
}

async function runWorkers({ numbers, nodes, havoc }: Plan) {
  const acknowledged: Acknowledged = [];
  const events: Record<string, number> = { rollback: 0, database: 0, oneTrips: 0 };
  let crash: Error | undefined;

  function start(at: number): ChildProcess {
    const worker = fork(require.resolve('./worker'), [JSON.stringify(nodes[at % nodes.length])], {
      env: {
        ...process.env,
        TORTURE_NUMBERS: String(numbers),
        TORTURE_LIBRARY: at === OLD_WORKER ? release : '',
        TORTURE_ONE_TRIP: ONE_TRIP_WORKERS.includes(at) ? 'yes' : '',
      },
    });
    worker.on('message', (message: { acknowledged?: Acknowledged; event?: string }) => {
      if (message.event) events[message.event]++;
      else acknowledged.push(...message.acknowledged);
    });
    worker.on('exit', (_, signal) => {
      if (signal !== 'SIGKILL') crash = new Error('A worker failed by itself.');
    });
    return worker;
  }
  async function kill(worker: ChildProcess) {
    if (worker.kill('SIGKILL')) await once(worker, 'exit');
  }

  const workers = Array.from({ length: WORKERS }, (_, at) => start(at));
  const acts = Object.entries({
    async kills() {
      const at = randomInt(WORKERS);
      await kill(workers[at]);
      workers[at] = start(at);
    },
    ...havoc,
  });
  // Paced by progress, so that havoc always strikes busy workers, on a slow machine too.
  const stride = numbers / Math.max(2 * acts.length + 1, Math.min(31, numbers / 3_000));
  try {
    for (let turn = 0; acknowledged.length < numbers || turn < 2 * acts.length; turn++) {
      const deadline = Date.now() + TIME_LIMIT_MS;
      for (const goal = acknowledged.length + stride; acknowledged.length < goal; await delay(20)) {
        if (crash) throw crash;
        assert(Date.now() < deadline, `Only ${acknowledged.length} numbers within the time limit.`);
      }
      const [name, act] = acts[turn % acts.length];
      await act();
      events[name] = (events[name] ?? 0) + 1;
    }
  } finally {
    await Promise.all(workers.map(kill));
  }
  if (crash) throw crash;
  return { acknowledged, events };
}
