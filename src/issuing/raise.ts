import { moveCounters } from '../store/counters';
import { clampToCounter } from '../support/integers';
import { highestStored } from './adoption';
import { dropReserved } from './cache';
import type { Context } from './context';
import { HistoryReader } from './history/reader';
import { onGrid } from './replay';
import { moveOf, type Run } from './run';

/** Makes sure that no value up to the given one is issued again. It never lowers a counter. */
export async function raiseCounters(
  context: Pick<Context, 'db' | 'runtime' | 'transaction'>,
  targets: { run: Run; value: bigint }[],
): Promise<void> {
  if (!targets[0]) return;
  const moves = targets.map(({ run, value }) =>
    moveOf(run, 0n, clampToCounter(onGrid(run.series, value))),
  );
  await moveCounters(context.db, targets[0].run.series.subject, moves);
  for (const { run, value } of targets) dropReserved(context, run.id, value);
}

/** For runs in which a number has turned out to be taken. A block that held it may hold more such. */
export async function raiseToStored(context: Context, runs: Run[]): Promise<void> {
  const distinct = [...new Map(runs.map((run) => [run.id, run])).values()];
  const highest = await highestStored(
    context,
    distinct,
    await new HistoryReader(context).of(distinct),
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
