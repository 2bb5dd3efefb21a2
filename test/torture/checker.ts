import assert from 'node:assert/strict';
import type { DataSource } from 'typeorm';
import { GAPLESS, TABLES } from './entities';

export type Acknowledged = [table: string, id: string, number: number | string][];

/** Judges from the rows alone: it reads no counter, and uses nothing of the library. */
export async function faultsIn(db: DataSource, acknowledged: Acknowledged) {
  const faults = { duplicates: 0, gaps: 0, lost: 0, unnumbered: 0 };
  const numbers = new Map<string, number | string>();
  for (const name of Object.keys(TABLES)) {
    const runs = new Map<number, Set<number>>();
    for (const { id, scope, number, draft } of await db.query(`SELECT * FROM ${name}`)) {
      numbers.set(id, number);
      if (number === null) {
        if (!draft) faults.unnumbered++;
        continue;
      }
      const run = runs.get(scope) ?? runs.set(scope, new Set()).get(scope);
      const value = Number(String(number).replace('INV-', ''));
      if (run.has(value)) faults.duplicates++;
      run.add(value);
    }
    if (!GAPLESS.includes(name)) continue;
    for (const run of runs.values())
      faults.gaps += [...run].reduce((a, b) => Math.max(a, b)) - run.size;
  }
  faults.lost = acknowledged.filter(([, id, number]) => numbers.get(id) !== number).length;
  return { rows: numbers.size, faults };
}

/** Damages the rows in each way, and requires the checker to notice. */
export async function proveCheckerFails(db: DataSource, acknowledged: Acknowledged) {
  const [, id] = acknowledged.find(([name]) => name === 'invoice');
  await db.createQueryBuilder().delete().from(TABLES.invoice).where({ id }).execute();
  await db.query(
    `INSERT INTO voucher (id, scope, number) SELECT 'copy', 0, MIN(number) FROM voucher`,
  );
  await db.query(`INSERT INTO receipt (id, scope) VALUES ('blank', 0)`);
  assert.deepEqual((await faultsIn(db, acknowledged)).faults, {
    duplicates: 1,
    gaps: 1,
    lost: 1,
    unnumbered: 1,
  });
}
