import { moveOf, resolveRun, resolveRuns, type Run, type RunKey } from '../../issuing/model/run';
import { moveCounters, readCounters, replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { fingerprintOf } from '../../store/keys';

// Two facts about a run are in neither its counter nor its history. Each has a row of its own.

/** The value at which `setNext()` made a run begin that has no history. */
export const BEGINNING = '@first';
/** The fingerprint of the last text that `next()` gave out. No row holds such a number. */
export const LAST_TEXT = '@last';

type Note = typeof BEGINNING | typeof LAST_TEXT;

export const fingerprintOfText = (text: string): bigint => fingerprintOf(text, 15);

const keyOfNote = (note: Note, { series, scope, period }: Run): RunKey => ({
  series,
  scope,
  period: period + note,
});

export async function readNotes(
  db: Database,
  note: Note,
  runs: Run[],
): Promise<(bigint | undefined)[]> {
  const rows = await resolveRuns(
    db,
    runs.map((run) => keyOfNote(note, run)),
  );
  const ids = rows.map(({ id }) => id);
  const values = await readCounters(db, runs[0]?.series.subject ?? '', ids);
  return ids.map((id) => values.get(id));
}

/** This transaction must hold the run's counter. */
export async function writeNote(db: Database, note: Note, run: Run, value: bigint): Promise<void> {
  const row = await resolveRun(db, keyOfNote(note, run));
  const [previous] = await moveCounters(db, run.series.subject, [moveOf(row, 0n, value)]);
  if (previous !== undefined && previous > value) await replaceCounter(db, row.id, previous, value);
}
