import { moveCounters } from '../../store/counters';
import { isNonEmpty } from '../../support/collections';
import { clampToCounter } from '../../support/integers';
import { HistoryReader } from '../history/reader';
import { noteFarCounters } from '../history/scope-counters';
import { onGrid } from '../model/arithmetic';
import type { Context, DatabaseAndClock } from '../model/context';
import { distinctRuns, moveOf, runsIn, type Run } from '../model/run';
import { findHighest } from '../stored/highest';
import { dropCached } from './cache';

interface CounterTarget {
  run: Run;
  value: bigint;
}

/**
 * Locks or creates counters, and sets those that are below their targets to exactly that value.
 * Returns their values before.
 */
export async function lockAtLeast(
  context: DatabaseAndClock,
  targets: CounterTarget[],
): Promise<(bigint | undefined)[]> {
  if (!isNonEmpty(targets)) return [];
  const moves = targets.map(({ run, value }) => moveOf(run, 0n, value));
  const previous = await moveCounters(context.db, targets[0].run.series.subject, moves);
  const created = runsIn(targets.filter((_, at) => previous[at] === undefined));
  await noteFarCounters(context, created);
  return previous;
}

/**
 * Makes sure that no value up to the given one is issued again. It rounds that value to the series'
 * steps, drops cached values too, and never lowers a counter.
 */
export async function raiseCounters(context: Context, targets: CounterTarget[]): Promise<void> {
  await lockAtLeast(
    context,
    targets.map(({ run, value }) => ({ run, value: clampToCounter(onGrid(run.series, value)) })),
  );
  for (const { run, value } of targets) dropCached(context, run.id, value);
}

/** Raises the counters of runs in which a number has turned out to be taken, up to what their tables hold. */
export async function raiseToStored(context: Context, all: Run[]): Promise<void> {
  const runs = distinctRuns(all);
  const histories = await new HistoryReader(context).read(runs);
  const highest = await findHighest(context, runs, histories);
  const targets = runs.flatMap((run) => {
    const value = highest.get(run.id)?.own;
    return value === undefined ? [] : { run, value };
  });
  await raiseCounters(context, targets);
  // A cached block that held one taken number may hold more.
  for (const { id } of runs) dropCached(context, id);
}
