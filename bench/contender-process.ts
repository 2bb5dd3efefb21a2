import { createRequire } from 'node:module';
import { enter, type Entrant } from './contenders';
import { lap, verify, warmUp } from './laps';

// One contender, in a process of its own. It does each step that race.ts sends.

const { name, folder, workload, database } = JSON.parse(process.argv[2]);
const library = createRequire(__filename)(folder);
let entrant: Entrant;

const STEPS = {
  async enter() {
    entrant = await enter(name, workload.kind, database, library);
    if (workload.method === 'insert')
      entrant.save = (rows) => entrant.db.manager.insert(entrant.entity, rows);
  },
  warmUp: () => warmUp(entrant, workload),
  lap: () => lap(entrant, workload),
  async end() {
    await verify(name, entrant, workload.kind);
    await entrant.db.destroy();
  },
};

process.on('message', async (step: string) => process.send({ answer: await STEPS[step]() }));
