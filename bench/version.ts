import { createRequire } from 'node:module';
import { enter, type Entrant } from './contenders';
import { lap, verify, warmUp } from './throughput';

// One version of the library, in a process of its own. It does each step that baseline.ts sends.

/** The differences are small, and only many short laps show them through the machine's moods. */
const LAP_MS = 15;

const { folder, workload, database } = JSON.parse(process.argv[2]);
const { subject = 'library', kind } = workload;
const library = createRequire(__filename)(folder);
let entrant: Entrant | undefined;

const STEPS = {
  /** Answers with the reason, if this version lacks an option that the workload needs. */
  async enter() {
    try {
      entrant = await enter(subject, kind, database, library);
    } catch (error) {
      if (error instanceof library.NumberingError) return error.message;
      throw error;
    }
  },
  warmUp: () => warmUp(entrant, workload, true),
  lap: () => lap(entrant, workload, workload.checkoutMs === undefined ? LAP_MS : undefined),
  async end() {
    if (!entrant) return;
    await verify(subject, entrant, kind);
    await entrant.db.destroy();
  },
};

process.on('message', async (step: string) => process.send({ answer: await STEPS[step]() }));
