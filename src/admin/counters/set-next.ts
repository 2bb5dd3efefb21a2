import { backwards, invalidArgument, notCounted } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { dropReserved } from '../../issuing/cache';
import { followRules, record } from '../../issuing/history/follow';
import { historyOf } from '../../issuing/history/marks';
import { onGrid } from '../../issuing/replay';
import { moveOf, type Run } from '../../issuing/run';
import { mergeStrays } from '../../issuing/strays';
import { staticStart } from '../../series/series';
import type { Session } from '../../session/session';
import type { Step } from '../../session/step';
import { moveCounters, replaceCounter } from '../../store/counters';
import { MAX_INT64, fitsCounter, toInteger } from '../../support/integers';
import { inStep } from '../in-transaction';
import { standing } from './next';

/** Returns the value that was next until now, where that is known without an entity. */
export async function setNext(
  session: Session,
  run: Run,
  given: unknown,
  { force = false, dryRun = false }: { force?: boolean | undefined; dryRun?: boolean | undefined },
): Promise<bigint | undefined> {
  const { series } = run;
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

  const target = value - step;
  const { value: last } = await standing(session, run, true);
  if (last !== undefined && last > target && !force) throw backwards(subject, value, last + step);
  if (!dryRun) await inStep(session, subject, (step) => write(step, run, value, target, force));
  return last === undefined ? start : last + step;
}

async function write(
  step: Step,
  run: Run,
  value: bigint,
  target: bigint,
  force: boolean,
): Promise<void> {
  const { db, runtime } = step;
  const { subject } = run.series;
  await step.begin();
  await mergeStrays(step, [run]);
  const histories = await followRules(step, [run]);
  for (;;) {
    const [previous] = await moveCounters(db, subject, [moveOf(run, 0n, target)]);
    if (previous === undefined || previous <= target) break;
    if (!force) throw backwards(subject, value, previous + value - target);
    if (await replaceCounter(db, run.id, { value: previous }, target)) break;
  }
  if (force && historyOf(run, histories)?.hasPast)
    await record(step, run, histories, [{ rewound: [run.period, String(target), false] }]);
  dropReserved(step, run.id);
  runtime.suspects.delete(run.id);
}
