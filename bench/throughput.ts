import assert from 'node:assert/strict';
import { checkout } from './checkout';
import { enter, type Entrant, type Kind, type Library, type Name } from './contenders';
import { median, medianInterval } from './statistics';

const WARM_UP_MS = 5_000;
/** The compiler needs this many saves to settle. The peers share TypeORM's code, and have little of their own. */
const WARM_UP_ROWS = 10_000;
/** Short, so that a busy moment of the machine hits all contenders alike. */
const LAP_MS = 150;
/** A lap ends with its slowest caller, so it must hold several of everyone's turns. */
const CHECKOUT_LAP_MS = 1_000;

export interface Workload {
  title: string;
  subject?: Name;
  /** The peer that does the least that any subscriber could, to show what the machine allows. */
  yardstick?: Name;
  kind: Kind;
  callers: number;
  scopes: number;
  rowsPerSave: number;
  /** Makes each save a checkout that waits this long. */
  checkoutMs?: number;
  /** The peers, each with the ratio to aim for if there is one. */
  against: Partial<Record<Name, number | null>>;
}

export async function race(workload: Workload, database: object, seconds: number) {
  const { subject = 'library', yardstick, kind, against } = workload;
  const names = [subject, ...Object.keys(against)] as Name[];
  const entrants: Entrant[] = [];
  for (const name of names) entrants.push(await enter(name, kind, database));
  const measured = await ratesOf(entrants, workload, seconds);
  const rates = new Map(names.map((name, at) => [name, measured[at]]));

  const ratioOf = (one: Name, other: Name) =>
    median(rates.get(one).map((rate, round) => rate / rates.get(other)[round]));
  const ratios = Object.entries(against).map(([name, target]: [Name, number | null]) => {
    const ratio = ratioOf(subject, name);
    return `${ratio.toFixed(2)} × ${name}${target ? ` (target ${target}${ratio < target ? ', MISSED' : ''})` : ''}`;
  });
  console.log(
    `${workload.title}: ${Math.round(median(rates.get(subject)))} rows/s over ${rates.get(subject).length} rounds; ${ratios.join('; ')}`,
  );
  if (!rates.has(yardstick)) return;
  const bare = names
    .filter((name) => name !== subject && name !== yardstick)
    .map((name) => `${ratioOf(yardstick, name).toFixed(2)} × ${name}`);
  console.log(`  The yardstick, ${yardstick}: ${bare.join('; ')}`);
}

/** Races the library against another version of itself. */
export async function compare(
  workload: Workload,
  database: object,
  seconds: number,
  baseline: Library,
) {
  const { title, subject = 'library', kind } = workload;
  let earlier: Entrant;
  try {
    earlier = await enter(subject, kind, database, baseline);
  } catch (error) {
    if (!(error instanceof baseline.NumberingError)) throw error;
    return console.log(`${title}: left out, because the baseline says: ${error.message}`);
  }
  const entrants = [await enter(subject, kind, database), earlier];
  const [own, others] = await ratesOf(entrants, workload, seconds);
  const ratios = own.map((rate, round) => rate / others[round]);
  const [middle, low, high] = [median(ratios), ...medianInterval(ratios)].map((one) =>
    one.toFixed(3),
  );
  console.log(`${title}: ${middle} × baseline (${low} to ${high}) over ${ratios.length} rounds`);
}

/** Each entrant's rate in each round. It checks their numbers, and closes their pools. */
async function ratesOf(entrants: Entrant[], workload: Workload, seconds: number) {
  const { subject = 'library', kind, checkoutMs } = workload;
  for (const entrant of entrants) {
    do await lap(entrant, workload, WARM_UP_MS);
    while (entrant.name === subject && entrant.saved < WARM_UP_ROWS);
  }
  const rates = entrants.map((): number[] => []);
  const lapMs = checkoutMs === undefined ? LAP_MS : CHECKOUT_LAP_MS;
  const end = performance.now() + seconds * 1_000;
  // The order turns each round, so that no contender always follows the same one.
  for (let round = 0; performance.now() < end; round++) {
    for (const place of entrants.keys()) {
      const at = (place + round) % entrants.length;
      rates[at].push(await lap(entrants[at], workload, lapMs));
    }
  }
  for (const entrant of entrants) {
    await verify(entrant, kind);
    await entrant.db.destroy();
  }
  return rates;
}

/** Returns rows a second. */
async function lap(
  entrant: Entrant,
  { callers, scopes, rowsPerSave, checkoutMs }: Workload,
  ms: number,
): Promise<number> {
  const { save, row, saved: before } = entrant;
  const started = performance.now();
  const caller = async () => {
    while (performance.now() - started < ms) {
      const rows = Array.from({ length: rowsPerSave }, () => row(entrant.saved++ % scopes));
      await (checkoutMs === undefined ? save(rows) : checkout(entrant, rows[0], checkoutMs));
    }
  };
  await Promise.all(Array.from({ length: callers }, caller));
  return (entrant.saved - before) / ((performance.now() - started) / 1_000);
}

async function verify({ name, db, table, saved }: Entrant, kind: Kind): Promise<void> {
  const runs = await db.query(
    `SELECT COUNT(DISTINCT number) AS total, MAX(number) AS last FROM ${table} GROUP BY scope`,
  );
  assert.equal(
    runs.reduce((sum, { total }) => sum + Number(total), 0),
    saved,
    `${name} lost or repeated a number`,
  );
  if (name === 'plain' || name === 'installed' || kind === 'cached' || kind === 'random') return;
  for (const { total, last } of runs)
    assert.equal(Number(/\d+$/.exec(last)[0]), Number(total), `${name} left a gap`);
}
