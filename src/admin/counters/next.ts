import { invalidArgument, notCounted } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { LIMITS } from '../../format/limits';
import { highestStored } from '../../issuing/adoption';
import { blockFor, tenantOf } from '../../issuing/cache';
import { historyOf } from '../../issuing/history/marks';
import { HistoryReader } from '../../issuing/history/reader';
import { firstUnprinted } from '../../issuing/history/step-over';
import { issue } from '../../issuing/issue';
import { print } from '../../issuing/print';
import { onGrid, valueFollowing } from '../../issuing/replay';
import type { Run } from '../../issuing/run';
import { isMerged, strayValues } from '../../issuing/strays';
import { holdersOf } from '../../issuing/taken';
import { fieldsOf } from '../../series/fields';
import type { Series } from '../../series/series';
import { looking } from '../../series/view';
import type { Session } from '../../session/session';
import { lastIssued, readCounters } from '../../store/counters';
import { higher } from '../../support/integers';
import { inStep } from '../in-transaction';
import { requestFor, runOfSample, type Sample } from '../reading/sample';

export const asProperty = ({ column }: Series, text: string) =>
  column ? column.toProperty(text) : text;

export async function nextMany(
  session: Session,
  sample: Sample,
  count: number,
): Promise<unknown[]> {
  const { series } = sample;
  if (!Number.isInteger(count) || count < 0 || count > LIMITS.count) {
    throw invalidArgument(
      series.subject,
      `the count is ${show(count)}`,
      `Use a whole number from 0 to ${LIMITS.count}`,
    );
  }
  const request = requestFor(sample);
  const requests = Array.from({ length: count }, () => ({ ...request }));
  await inStep(session, series.subject, (step) => issue(step, requests));
  return requests.map(({ text = '' }) => asProperty(series, text));
}

export async function peek(session: Session, sample: Sample): Promise<unknown> {
  const { series } = sample;
  if (series.values.type === 'random') throw notCounted(series.subject);
  const request = requestFor(sample);
  const run = await runOfSample(session.db, sample);
  const block = series.values.cache
    ? blockFor(session, run.id, await tenantOf(session))
    : undefined;
  const { value, history } = await standing(session, run);
  const next =
    block && block.last >= request.floor
      ? higher(block.next, request.floor)
      : valueFollowing(request, value);
  return asProperty(series, print(request, firstUnprinted(history, request, next)));
}

/** As it is stored, if a row holds it. A counter that was set or that reserves blocks has issued nothing by that. */
export async function last(session: Session, sample: Sample): Promise<string | null> {
  const { db } = session;
  const { series, view } = sample;
  const { subject, values, format } = series;
  if (values.type === 'random')
    throw invalidArgument(subject, 'a random series has no order', 'Query the table');
  const run = await runOfSample(db, sample);
  const value = values.cache ? undefined : await lastIssued(db, subject, run.id);
  const histories = await new HistoryReader(session, 'reading').of([run]);
  const history = historyOf(run, histories);
  const known = looking(view, (entity) => fieldsOf(series, format.fieldPaths, entity));
  const isOld = value !== undefined && value <= (history?.after(run.period) ?? value - 1n);
  const stretch = isOld
    ? history?.stretchesIn(run.period).find(({ to }) => to === value)
    : undefined;
  const printed = () =>
    print(
      requestFor({ ...sample, series: stretch?.rule.seriesFor(series) ?? series }),
      value as bigint,
    );

  // One look in an index spares a search of the run.
  if (
    value !== undefined &&
    !isOld &&
    format.fieldPaths.every((path) => Object.hasOwn(known, path))
  ) {
    const [[holder] = []] = await holdersOf(db, [{ run, text: printed() }]);
    if (holder?.value === value) return holder.text;
  }
  const stored = (await highestStored(session, [run], histories)).get(run.id);
  // An earlier rule may have gone on from this counter on another one.
  const isInTable =
    value === undefined || stored?.value === value || (isOld && stored && stored.value > value);
  return isInTable ? (stored?.text ?? null) : printed();
}

/** The last value taken, as the next save will find it. With `withTable`, stored rows count even if they are ahead. */
export async function standing(
  session: Session,
  run: Run,
  withTable = false,
  reader = new HistoryReader(session, 'issuing'),
) {
  const { db, runtime } = session;
  const histories = await reader.of([run]);
  const counter = (await readCounters(db, run.series.subject, [run.id])).get(run.id);
  const isEdited =
    run.mark &&
    (reader.edited.has(run.mark.id) || (run.series.isRuled && !histories.has(run.mark.id)));
  const asksTable =
    counter === undefined ||
    withTable ||
    isEdited ||
    !isMerged(session, run) ||
    runtime.suspects.get(run.id);
  const highest = asksTable
    ? (await highestStored(session, [run], histories)).get(run.id)
    : undefined;
  const stored = counter === undefined ? highest?.value : highest?.own;
  const values = [
    counter,
    stored === undefined ? undefined : onGrid(run.series, stored),
    ...(await strayValues(session, run)).map(({ value }) => value),
  ];
  const value = values
    .filter((one) => one !== undefined)
    .reduce<bigint | undefined>(higher, undefined);
  return { value, history: historyOf(run, histories) };
}
