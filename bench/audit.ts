import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { median } from './statistics';

const ROOT = join(__dirname, '..');
const ROWS = 100_000;
const ROUNDS = 5;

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
      `audit of ${ROWS} rows in 100 scopes, ${title}: ${Math.round(median(own))} ms of CPU; ${ratio.toFixed(2)} × the baseline's time`,
    );
  }
}

/** Each build has a process of its own, so that the CPU time and the garbage are its own too. */
function start(folder: string, kind: string, database: object) {
  const settings = JSON.stringify({ folder, kind, database, rows: ROWS });
  const child = fork(require.resolve('./audit-process'), [settings], { execArgv: [] });
  const death = once(child, 'close').then(([code]) =>
    Promise.reject(new Error(`The audit by ${folder} ended with ${code}`)),
  );
  death.catch(() => undefined);
  return async (step: string): Promise<number> => {
    child.send(step);
    const [{ answer }] = await Promise.race([once(child, 'message'), death]);
    if (step === 'end') child.disconnect();
    return answer;
  };
}
