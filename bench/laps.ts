import assert from 'node:assert/strict';
import { checkout } from './checkout';
import type { Entrant, Kind, Name } from './contenders';

/** The compiler needs this many saves to settle. */
const WARM_UP_ROWS = 8_000;
const MOST_WARM_UP_MS = 12_000;
/** Short, so that a busy moment of the machine hits all contenders alike. */
const LAP_MS = 150;
/** A lap ends with its slowest caller, so it must hold several of everyone's turns. */
const CHECKOUT_LAP_MS = 1_000;

/** The folders of earlier releases, which race under these names. */
export type Releases = Record<'baseline' | 'older', string>;

export interface Workload {
  title: string;
  subject?: Name;
  method?: 'insert';
  kind: Kind;
  callers: number;
  scopes: number;
  rowsPerSave: number;
  /** Makes each save a checkout that waits this long. */
  checkoutMs?: number;
  /** The peers, each with the ratio to aim for if there is one. */
  against: Partial<Record<Name | keyof Releases, number | null>>;
}

export async function warmUp(entrant: Entrant, workload: Workload) {
  // Many callers on many scopes get through the rows soonest, over a slow link too.
  const isSerial = workload.rowsPerSave > 1 || entrant.db.options.type === 'better-sqlite3';
  const work = isSerial
    ? workload
    : { ...workload, callers: 16, scopes: 200, checkoutMs: undefined };
  const end = performance.now() + MOST_WARM_UP_MS;
  while (entrant.saved < WARM_UP_ROWS && performance.now() < end) await lap(entrant, work);
  await lap(entrant, workload);
}

/** Returns rows a second. */
export async function lap(
  entrant: Entrant,
  { callers, scopes, rowsPerSave, checkoutMs }: Workload,
): Promise<number> {
  const { save, row, saved: before } = entrant;
  const ms = checkoutMs === undefined ? LAP_MS : CHECKOUT_LAP_MS;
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
