import { backwards, invalidArgument, notCounted } from '../../errors/admin-errors';
import { NumberingError } from '../../errors/numbering-error';
import { show } from '../../errors/wording';
import { dropCached } from '../../issuing/counters/cache';
import { mergeLegacyCounters } from '../../issuing/counters/legacy-keys';
import { lockAtLeast } from '../../issuing/counters/raise';
import { appendHistory, followRules } from '../../issuing/counters/rule-change';
import type { Standing } from '../../issuing/counters/standing';
import { onGrid } from '../../issuing/model/arithmetic';
import { print } from '../../issuing/model/print';
import type { Run } from '../../issuing/model/run';
import { beginsAfter, type HistoryEntry } from '../../series/history/history-entry';
import { countingOf, staticStart, type Series } from '../../series/series';
import type { Session } from '../../session/session';
import type { Task } from '../../session/task';
import { replaceCounter } from '../../store/counters';
import { MAX_INT64, fitsCounter, higher, toInteger } from '../../support/integers';
import { inTask } from '../in-transaction';
import { fieldsOfSample, resolveSampleRun, type Sample } from '../reading/sample';
import { findLast } from './last';
import { readStanding } from './read-standing';
import { BEGINNING, readNotes, writeNote } from './run-notes';

// `setNext()` may only move a counter forward, since going back repeats numbers, unless the caller
// says `force`. A save may move the counter at any moment, so that check is made again under its
// lock. The values that are left out or set back are noted, so that the audit and later rules can
// explain them.

/** Returns the value that was next until now, where that is known without an entity. */
export async function setNext(
  session: Session,
  sample: Sample,
  given: unknown,
  { force = false, dryRun = false }: { force?: boolean | undefined; dryRun?: boolean | undefined },
): Promise<bigint | undefined> {
  const { series } = sample;
  const value = readValue(series, given);
  requirePrintable(sample, value);
  const { step } = countingOf(series);
  const run = await resolveSampleRun(session.db, sample);
  const { taken } = await readStanding(session, run, { withTable: true });
  if (taken !== undefined && taken + step > value && !force)
    throw backwards(series.subject, value, taken + step);
  if (!dryRun)
    await inTask(session, series.subject, (task) => write(task, sample, run, value, force));
  return taken === undefined ? staticStart(series) : taken + step;
}

function readValue(series: Series, given: unknown): bigint {
  const { subject, values } = series;
  if (values.type === 'random') throw notCounted(subject);
  const { step, maximum = MAX_INT64 } = values;
  const start = staticStart(series);
  const value = toInteger(given);
  const isOwn =
    value !== undefined &&
    value >= (start ?? value) &&
    value <= maximum &&
    onGrid(series, value) === value;
  if (!isOwn || !fitsCounter(value - step)) {
    const range = `${start === undefined ? '' : `from ${start} `}up to ${maximum}${step > 1n ? `, in steps of ${step}` : ''}`;
    throw invalidArgument(
      subject,
      `the series never counts ${show(given)}`,
      `Give the bare value: a whole number ${range}`,
    );
  }
  return value;
}

/** Every save would fail after such a value. A field that the sample lacks is taken to be empty. */
function requirePrintable(sample: Sample, value: bigint): void {
  const { series, date, requests } = sample;
  const { format } = series;
  const fields = fieldsOfSample(sample, series);
  const frame = format.frame(date ?? requests.clock.momentFor(series), fields);
  try {
    print({ series, layout: { frame } }, value);
  } catch (error) {
    if (!(error instanceof NumberingError)) throw error;
    if (error.code === 'TOO_LONG' || error.code === 'MAXIMUM_EXCEEDED') throw error;
  }
}

async function write(task: Task, sample: Sample, run: Run, value: bigint, force: boolean) {
  const { db, runtime } = task;
  const target = value - countingOf(run.series).step;
  await task.begin();
  await mergeLegacyCounters(task, [run]);
  const histories = await followRules(task, [run]);
  const before = await readStanding(task, run, { withTable: true });
  const lastText = run.historyHead ? await findLast(task, sample) : null;
  const previous = await setCounter(task, run, value, force);
  // An old snapshot may have hidden the counter's last moves.
  const taken = previous === undefined ? before.taken : higher(before.taken, previous);
  if (run.historyHead)
    await appendHistory(task, run, histories, eventsFor({ ...before, taken }, target, lastText));
  else if (await checkBeginning(task, run, taken, value))
    await writeNote(db, BEGINNING, run, value);
  dropCached(task, run.id);
  runtime.unverifiedCounters.delete(run.id);
}

/** Sets the counter so that `value` comes next, and returns where it stood. Only `force` lowers it. */
async function setCounter(task: Task, run: Run, value: bigint, force: boolean) {
  const { step } = countingOf(run.series);
  const target = value - step;
  for (;;) {
    const [previous] = await lockAtLeast(task, [{ run, value: target }]);
    if (previous === undefined || previous <= target) return previous;
    if (!force) throw backwards(run.series.subject, value, previous + step);
    if (await replaceCounter(task.db, run.id, previous, target)) return previous;
  }
}

/** Whether a run without a history has issued nothing, or is set back to before its beginning. */
async function checkBeginning(
  { db }: Task,
  run: Run,
  taken: bigint | undefined,
  value: bigint,
): Promise<boolean> {
  if (taken === undefined) return true;
  const [beginning] = await readNotes(db, BEGINNING, [run]);
  return beginning === taken + countingOf(run.series).step || value < (beginning ?? value);
}

/** What it means for the history that a run's counter is set to `target`. */
function eventsFor(standing: Standing, target: bigint, lastText: string | null): HistoryEntry[] {
  const { run, history, taken, inherited } = standing;
  const { period } = run;
  if (!history) return [];
  const events = inherited === undefined ? [] : [beginsAfter(period, inherited)];
  const opening = history.opening(period);
  const from = taken === undefined ? opening : higher(opening, taken + countingOf(run.series).step);
  if (taken !== undefined && taken > target)
    return [...events, { rewound: [period, String(target), false, String(taken)] }];
  if (from > target) return events;
  const hasIssued = from > opening || !!lastText || history.stretchesIn(period).length > 0;
  if (!hasIssued) return [beginsAfter(period, target)];
  return [...events, { jumped: [[period, String(from), String(target), lastText]], revision: 0 }];
}
