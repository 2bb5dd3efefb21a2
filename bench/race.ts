import { join } from 'node:path';
import type { Name } from './contenders';
import type { Releases, Workload } from './laps';
import { median } from './statistics';
import { startStepProcess } from './step-process';

const ROOT = join(__dirname, '..');
/** Long laps, such as those of a checkout, would otherwise leave too few rounds for a median. */
const FEWEST_ROUNDS = 7;

export async function race(
  workload: Workload,
  database: object,
  seconds: number,
  releases: Releases,
) {
  const { subject = 'library', against } = workload;
  const names = [subject, ...Object.keys(against)];
  // No earlier release has `oneTripCommit`.
  const formerSubject = subject === 'one trip' ? 'commit' : subject;
  const contenders = names.map((name) =>
    name in releases
      ? start(formerSubject, releases[name], workload, database)
      : start(name as Name, ROOT, workload, database),
  );
  for (const ask of contenders) await ask('enter');
  await Promise.all(contenders.map((ask) => ask('warmUp')));

  const rates = names.map((): number[] => []);
  const end = performance.now() + seconds * 1_000;
  // The order turns each round, so that no contender always follows the same one.
  for (let round = 0; performance.now() < end || round < FEWEST_ROUNDS; round++) {
    for (const place of names.keys()) {
      const at = (place + round) % names.length;
      rates[at].push(await contenders[at]('lap'));
    }
  }
  for (const ask of contenders) await ask('end');

  const [own, ...others] = rates;
  const ratios = Object.entries(against).map(([name, aim], at) => {
    const ratio = median(own.map((rate, round) => rate / others[at][round]));
    return `${ratio.toFixed(2)} × ${name}${aim ? ` (aim ${aim}${ratio < aim ? ', MISSED' : ''})` : ''}`;
  });
  console.log(
    `${workload.title}: ${Math.round(median(own))} rows/s over ${own.length} rounds; ${ratios.join('; ')}`,
  );
}

/** In one process, TypeORM's code would be compiled for a mix of contenders that no application has. */
function start(name: Name, folder: string, workload: Workload, database: object) {
  return startStepProcess('./contender-process', { name, folder, workload, database });
}
