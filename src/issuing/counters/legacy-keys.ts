import type { Series } from '../../series/series';
import type { Task } from '../../session/task';
import { deleteCounters, readRows, scanCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import { groupBy, zip } from '../../support/collections';
import type { Context } from '../model/context';
import { resolveRuns, type Run } from '../model/run';
import { readTenant } from './cache';
import { raiseCounters, raiseToStored } from './raise';

// Earlier releases keyed a scope as its entity declares it. Where the table has another type, they
// may have counted one run on several counters, one for each spelling.

export const mayHaveLegacyKeys = ({ sources }: Series): boolean =>
  sources.some(({ scope }) => scope.some(({ isRetyped }) => isRetyped));

/** The runs that these stored labels stand for today. */
export function resolveLabels(
  db: Database,
  counters: { series: Series; label: ScopeTexts; period: string }[],
): Promise<Run[]> {
  const places = counters.map(({ series, label, period }) => {
    const scope = label.map((text, at) => {
      const { codec } = series.scope[at] ?? {};
      return text === null || codec?.toParameters?.(text)[0] instanceof Uint8Array
        ? text
        : (codec?.toText(text) ?? text);
    });
    return { series, scope, period };
  });
  return resolveRuns(db, places);
}

/** The ids of the counters that belong to each run under another key. They are searched for once. */
async function findLegacyIds(
  context: Pick<Context, 'db' | 'runtime'>,
  series: Series,
): Promise<Map<string, string[]>> {
  const { db, runtime } = context;
  const key = `${await readTenant(context)} ${series.name}`;
  let strays = runtime.legacyCounters.get(key);
  if (strays) return strays;
  const counters = [];
  for await (const { id, label, period } of scanCounters(db, series.subject, series.name))
    if (Array.isArray(label) && label.length === series.scope.length && !period.includes('@'))
      counters.push({ id, series, label: label as ScopeTexts, period });
  const moved = zip(counters, await resolveLabels(db, counters)).filter(
    ([{ id }, run]) => id !== run.id,
  );
  strays = new Map(
    Array.from(
      groupBy(moved, ([, run]) => run.id),
      ([id, some]) => [id, some.map(([one]) => one.id)],
    ),
  );
  runtime.legacyCounters.set(key, strays);
  return strays;
}

/** The values of a run's stray counters. */
export async function readLegacyCounters(context: Pick<Context, 'db' | 'runtime'>, run: Run) {
  const ids = mayHaveLegacyKeys(run.series)
    ? ((await findLegacyIds(context, run.series)).get(run.id) ?? [])
    : [];
  return [...(await readRows(context.db, run.series.subject, ids)).values()];
}

export const isMerged = ({ runtime }: Pick<Context, 'runtime'>, { series, id }: Run): boolean =>
  !mayHaveLegacyKeys(series) || (!runtime.hasTenants && runtime.mergedRuns.get(id) === true);

/** Before a process first uses such a run: raises its counter to its strays and its rows, and deletes the strays. */
export async function mergeLegacyCounters(task: Task, all: Run[]): Promise<void> {
  const runs = [
    ...new Map(all.filter((run) => !isMerged(task, run)).map((run) => [run.id, run])).values(),
  ];
  if (runs.length === 0) return;
  await task.begin();
  await raiseToStored(task, runs);
  for (const run of runs) {
    const strays = await readLegacyCounters(task, run);
    for (const { value } of strays) await raiseCounters(task, [{ run, value }]);
    await deleteCounters(
      task.db,
      strays.map(({ id }) => id),
    );
  }
  const { mergedRuns } = task.runtime;
  task.transaction.onEnd({ commit: () => runs.forEach(({ id }) => mergedRuns.set(id, true)) });
}
