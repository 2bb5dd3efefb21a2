import type { ScopeCodec } from '../../series/columns/scope-codec';
import type { Series } from '../../series/series';
import type { Task } from '../../session/task';
import {
  deleteCounters,
  readRows,
  scanRunCounters,
  type CounterTableRow,
  type RunCounter,
} from '../../store/counters';
import type { Database } from '../../store/database';
import { getOrCreate, zip } from '../../support/collections';
import type { Context } from '../model/context';
import { distinctRuns, resolveRuns, type Run } from '../model/run';
import { readTenant } from './cache';
import { raiseCounters, raiseToStored } from './raise';

// Earlier releases keyed a scope by the type that its entity declares. Where the table has another
// type, they may have counted one run on several counters, one for each spelling of the scope.
// Going on from only one of them would repeat numbers. So a process merges them before it first
// uses such a run.

type LegacyContext = Pick<Context, 'db' | 'runtime'>;

export const mayHaveLegacyKeys = ({ sources }: Series): boolean =>
  sources.some(({ scope }) => scope.some(({ isRetyped }) => isRetyped));

export function isMerged({ runtime }: Pick<Context, 'runtime'>, { series, id }: Run): boolean {
  if (!mayHaveLegacyKeys(series)) return true;
  return !runtime.hasTenants && runtime.mergedRuns.get(id) === true;
}

/** Raises each run's counter to its rows and its legacy counters, and deletes the legacy counters. */
export async function mergeLegacyCounters(task: Task, all: Run[]): Promise<void> {
  const runs = distinctRuns(all.filter((run) => !isMerged(task, run)));
  if (runs.length === 0) return;
  await task.begin();
  await raiseToStored(task, runs);
  for (const run of runs) {
    const counters = await readLegacyCounters(task, run);
    for (const { value } of counters) await raiseCounters(task, [{ run, value }]);
    await deleteCounters(
      task.db,
      counters.map(({ id }) => id),
    );
  }
  const { mergedRuns } = task.runtime;
  task.transaction.onEnd({ commit: () => runs.forEach(({ id }) => mergedRuns.set(id, true)) });
}

export async function readLegacyCounters(
  context: LegacyContext,
  run: Run,
): Promise<CounterTableRow[]> {
  if (!mayHaveLegacyKeys(run.series)) return [];
  const ids = (await findLegacyIds(context, run.series)).get(run.id) ?? [];
  const rows = await readRows(context.db, run.series.subject, ids);
  return [...rows.values()];
}

/** Returns the runs that these stored counters belong to today. */
export function resolveLabels(
  db: Database,
  series: Series,
  counters: Pick<RunCounter, 'scope' | 'period'>[],
): Promise<Run[]> {
  const keys = counters.map(({ scope, period }) => ({
    series,
    scope: scope.map((text, at) => respell(series.scope[at]?.codec, text)),
    period,
  }));
  return resolveRuns(db, keys);
}

function respell(codec: ScopeCodec | undefined, text: string | null): string | null {
  if (text === null || !codec) return text;
  // Bytes are labelled in hex, which the codec would turn into hex once more.
  const isHex = codec.toParameters?.(text)[0] instanceof Uint8Array;
  return isHex ? text : (codec.toText(text) ?? text);
}

/** Returns the ids of each run's legacy counters, by the run's id. A process searches for them once. */
async function findLegacyIds(
  context: LegacyContext,
  series: Series,
): Promise<Map<string, string[]>> {
  const { db, runtime } = context;
  const key = `${await readTenant(context)} ${series.name}`;
  const known = runtime.legacyCounters.get(key);
  if (known) return known;

  const counters: RunCounter[] = [];
  for await (const counter of scanRunCounters(db, series)) counters.push(counter);
  const idsByRun = new Map<string, string[]>();
  for (const [{ id }, run] of zip(counters, await resolveLabels(db, series, counters)))
    if (id !== run.id) getOrCreate(idsByRun, run.id, () => []).push(id);
  runtime.legacyCounters.set(key, idsByRun);
  return idsByRun;
}
