import assert from 'node:assert/strict';
import { checkout } from './checkout';
import { enter, type Entrant, type Kind, type Name } from './contenders';
import { median } from './statistics';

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
  const entrants = new Map<Name, Entrant>();
  for (const name of names) entrants.set(name, await enter(name, kind, database));

  const rates = new Map(names.map((name) => [name, [] as number[]]));
  for (const [name, entrant] of entrants) await warmUp(entrant, workload, name === subject);
  const end = performance.now() + seconds * 1_000;
  // The order turns each round, so that no contender always follows the same one.
  for (let round = 0; performance.now() < end; round++) {
    for (const at of names.keys()) {
      const name = names[(at + round) % names.length];
      rates.get(name).push(await lap(entrants.get(name), workload));
    }
  }
  for (const [name, entrant] of entrants) {
    await verify(name, entrant, kind);
    await entrant.db.destroy();
  }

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

export async function warmUp(entrant: Entrant, workload: Workload, isLibrary: boolean) {
  do await lap(entrant, workload, WARM_UP_MS);
  while (isLibrary && entrant.saved < WARM_UP_ROWS);
}

/** Returns rows a second. */
export async function lap(
  entrant: Entrant,
  { callers, scopes, rowsPerSave, checkoutMs }: Workload,
  ms = checkoutMs === undefined ? LAP_MS : CHECKOUT_LAP_MS,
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

export async function verify(name: Name, { db, table, saved }: Entrant, kind: Kind): Promise<void> {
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
