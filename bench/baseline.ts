import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { median } from './statistics';
import type { Workload } from './throughput';

const ROOT = join(__dirname, '..');
/** Two processes with the same code can differ by several percent for as long as they live. */
const PAIRS = 5;

/** Builds the library as it was at a commit, inside the project, so that both use one TypeORM. */
export function buildAt(commit: string): string {
  const folder = join(ROOT, '.cache', 'baseline');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const files = ['src', 'migrations', 'package.json', 'tsconfig.json'];
  const input = execFileSync('git', ['archive', '--end-of-options', commit, ...files], {
    cwd: ROOT,
    maxBuffer: Infinity,
  });
  execFileSync('tar', ['-x', '-C', folder], { input });
  const tsc = join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc');
  execFileSync(process.execPath, [tsc, '-p', folder], { stdio: 'inherit' });
  return folder;
}

/** Races the library against the one in `folder`. */
export async function compare(
  folder: string,
  workload: Workload,
  database: object,
  seconds: number,
) {
  const ratios: number[] = [];
  for (let pair = 0; pair < PAIRS; pair++) {
    const versions = [start(folder, workload, database), start(ROOT, workload, database)];
    const refusal = await versions[0]('enter');
    if (!refusal) ratios.push(await raceOfPair(versions, seconds / PAIRS));
    for (const ask of versions) await ask('end');
    if (refusal) return console.log(`${workload.title}: left out. The baseline says: ${refusal}`);
  }
  const each = ratios.map((ratio) => ratio.toFixed(2)).join(', ');
  console.log(`${workload.title}: ${median(ratios).toFixed(2)} × baseline (${each})`);
}

async function raceOfPair(versions: ReturnType<typeof start>[], seconds: number) {
  await versions[1]('enter');
  await Promise.all(versions.map((ask) => ask('warmUp')));
  const ratios: number[] = [];
  for (const end = performance.now() + seconds * 1_000; performance.now() < end;) {
    const rates = [];
    for (const at of ratios.length % 2 ? [0, 1] : [1, 0]) rates[at] = await versions[at]('lap');
    ratios.push(rates[1] / rates[0]);
  }
  return median(ratios);
}

/** In one process, TypeORM's code would be compiled for whichever version ran first. */
function start(folder: string, workload: Workload, database: object) {
  const child = fork(join(__dirname, 'version.ts'), [
    JSON.stringify({ folder, workload, database }),
  ]);
  const death = once(child, 'close').then(([code]) =>
    Promise.reject(new Error(`${folder} ended with ${code}`)),
  );
  death.catch(() => undefined);
  return async (step: string) => {
    child.send(step);
    const [{ answer }] = await Promise.race([once(child, 'message'), death]);
    if (step === 'end') child.disconnect();
    return answer;
  };
}
