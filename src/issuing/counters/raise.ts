import { moveCounters } from '../../store/counters';
import { clampToCounter } from '../../support/integers';
import { HistoryReader } from '../history/reader';
import { noteFarCounters } from '../history/scope-counters';
import { onGrid } from '../model/arithmetic';
import type { Context } from '../model/context';
import { moveOf, type Run } from '../model/run';
import { findHighest } from '../stored/highest';
import { dropReserved } from './cache';

interface Target {
  run: Run;
  value: bigint;
}

/** Locks or creates counters, and lifts those that are below their targets. Returns their values before. */
export async function liftCounters(
  context: Pick<Context, 'db' | 'clock'>,
  targets: Target[],
): Promise<(bigint | undefined)[]> {
  if (!targets[0]) return [];
  const moves = targets.map(({ run, value }) => moveOf(run, 0n, value));
  const previous = await moveCounters(context.db, targets[0].run.series.subject, moves);
  const created = targets.filter((_, at) => previous[at] === undefined).map(({ run }) => run);
  await noteFarCounters(context, created);
  return previous;
}

/** Makes sure that no value up to the given one is issued again. It never lowers a counter. */
export async function raiseCounters(context: Context, targets: Target[]): Promise<void> {
  await liftCounters(
    context,
    targets.map(({ run, value }) => ({ run, value: clampToCounter(onGrid(run.series, value)) })),
  );
  for (const { run, value } of targets) dropReserved(context, run.id, value);
}

/** For runs in which a number has turned out to be taken. A block that held it may hold more such. */
export async function raiseToStored(context: Context, runs: Run[]): Promise<void> {
  const distinct = [...new Map(runs.map((run) => [run.id, run])).values()];
  const highest = await findHighest(
    context,
    distinct,
    await new HistoryReader(context).read(distinct),
  );
  await raiseCounters(
    context,
    distinct.flatMap((run) => {
      const value = highest.get(run.id)?.own;
      return value === undefined ? [] : { run, value };
    }),
  );
  for (const { id } of distinct) dropReserved(context, id);
}
