import { join } from 'node:path';
import { median } from './statistics';
import { startStepProcess } from './step-process';

const ROOT = join(__dirname, '..');
const ROWS = 100_000;
const ROUNDS = 11;

/** Each title names the series that this build audits, and the one that the baseline does. */
const COMPARISONS = {
  'formatted, yearly': ['yearly', 'yearly'],
  'formatted, never reset': ['endless', 'endless'],
  'plain integers': ['integer', 'integer'],
  // An earlier build may not know the option.
  'yearly with a value column, against none': ['valued', 'yearly'],
};

/** Compares the CPU time of `audit()` with that of the earlier build in the folder `baseline`. */
export async function measureAudit(database: object, baseline: string): Promise<void> {
  for (const [title, [kind, baselineKind]] of Object.entries(COMPARISONS)) {
    const auditors = [start(ROOT, kind, database), start(baseline, baselineKind, database)];
    // One at a time, since both would create the library's tables.
    for (const ask of auditors) await ask('fill');

    const times: number[][] = [[], []];
    // The first round warms up, and the order turns each round.
    for (let round = 0; round <= ROUNDS; round++) {
      for (const at of round % 2 ? [0, 1] : [1, 0]) {
        const time = await auditors[at]('audit');
        if (round > 0) times[at].push(time);
      }
    }
    for (const ask of auditors) await ask('end');

    const [own, earlier] = times;
    const ratio = median(own.map((time, round) => time / earlier[round]));
    console.log(
      `audit of ${ROWS} rows in 100 scopes, ${title}: ${Math.round(median(own))} ms of CPU; ${ratio.toFixed(2)} × the earlier build's`,
    );
  }
}

/** Each build has a process of its own, so that the CPU time and the garbage are its own too. */
function start(folder: string, kind: string, database: object) {
  return startStepProcess('./audit-process', { folder, kind, database, rows: ROWS }, []);
}
