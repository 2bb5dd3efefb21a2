import { moveOf, runsOf, type Run } from '../../issuing/run';
import { moveCounters, readCounters, replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';

// An @AttrSequence has no history. Where setNext() begins one of its runs, a row of its own says so.

const BEGINNING = '@first';

const rowsOf = (db: Database, runs: Run[]) =>
  runsOf(
    db,
    runs.map(({ series, scope }) => ({ series, scope, period: BEGINNING })),
  );

/** For each run, its first value if `setNext()` has chosen that. */
export async function readBeginnings(db: Database, runs: Run[]): Promise<(bigint | undefined)[]> {
  const ids = (await rowsOf(db, runs)).map(({ id }) => id);
  const values = await readCounters(db, runs[0]?.series.subject ?? '', ids);
  return ids.map((id) => values.get(id));
}

export async function noteBeginning(db: Database, run: Run, value: bigint): Promise<void> {
  const [row] = (await rowsOf(db, [run])) as [Run];
  const [previous] = await moveCounters(db, run.series.subject, [moveOf(row, 0n, value)]);
  if (previous !== undefined) await replaceCounter(db, row.id, { value: previous }, value);
}
