import type { Session } from '../session/session';
import { moveCounters } from '../store/counters';
import { clampToCounter } from '../support/integers';
import { highestStored } from './adoption';
import { dropReserved } from './cache';
import { onGrid } from './replay';
import { moveOf, type Run } from './run';

/** Makes sure that no value up to the given one is issued again. It never lowers a counter. */
export async function raiseCounters(
  session: Pick<Session, 'db' | 'runtime' | 'transaction'>,
  targets: { run: Run; value: bigint }[],
): Promise<void> {
  if (!targets[0]) return;
  const moves = targets.map(({ run, value }) =>
    moveOf(run, 0n, clampToCounter(onGrid(run.series, value))),
  );
  await moveCounters(session.db, targets[0].run.series.subject, moves);
  for (const { run, value } of targets) dropReserved(session, run.id, value);
}

/** For runs in which a number has turned out to be taken. A block that held it may hold more such. */
export async function raiseToStored(session: Session, runs: Run[]): Promise<void> {
  const distinct = [...new Map(runs.map((run) => [run.id, run])).values()];
  const highest = await highestStored(session, distinct);
  await raiseCounters(
    session,
    distinct.flatMap((run) => {
      const value = highest.get(run.id)?.value;
      return value === undefined ? [] : { run, value };
    }),
  );
  for (const { id } of distinct) dropReserved(session, id);
}
