import { invalidArgument, notCounted } from '../errors/admin-errors';
import { show } from '../errors/wording';
import { LIMITS } from '../format/limits';
import { highestStored } from '../issuing/adoption';
import { blockFor, tenantOf } from '../issuing/cache';
import { issue } from '../issuing/issue';
import { print } from '../issuing/print';
import { onGrid, valueFollowing } from '../issuing/replay';
import type { Run } from '../issuing/run';
import { holdersOf } from '../issuing/taken';
import { fieldsOf } from '../series/fields';
import type { Series } from '../series/series';
import { looking } from '../series/view';
import type { Session } from '../session/session';
import { lastIssued, readCounters } from '../store/counters';
import { higher } from '../support/integers';
import { inTurn } from './in-transaction';
import { requestFor, runOfSample, type Sample } from './sample';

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
  await inTurn(session, series.subject, () => issue(session, requests));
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
  const mayBeBehind =
    series.fingerprint !== undefined || session.runtime.suspects.get(run.id) !== undefined;
  const value =
    block && block.last >= request.floor
      ? higher(block.next, request.floor)
      : valueFollowing(request, await standing(session, run, mayBeBehind));
  return asProperty(series, print(request, value));
}

/** As it is stored, if a row holds it. A counter that was set or that reserves blocks has issued nothing by that. */
export async function last(session: Session, sample: Sample): Promise<string | null> {
  const { db } = session;
  const { series, view } = sample;
  const { subject, values, format } = series;
  if (values.type === 'random')
    throw invalidArgument(subject, 'a random series has no order', 'Query the table');
  const run = await runOfSample(session.db, sample);
  const value = values.cache ? undefined : await lastIssued(db, subject, run.id);
  const known = looking(view, (entity) => fieldsOf(format.fieldPaths, entity));
  const printed = () => print(requestFor(sample), value as bigint);

  // One look in an index spares a search of the run.
  if (value !== undefined && format.fieldPaths.every((path) => Object.hasOwn(known, path))) {
    const [[holder] = []] = await holdersOf(db, [{ run, text: printed() }]);
    if (holder?.value === value) return holder.text;
  }
  const stored = (await highestStored(session, [run])).get(run.id);
  return value !== undefined && value !== stored?.value ? printed() : (stored?.text ?? null);
}

/** The last value taken: the counter's, or the table's if there is no counter or `withTable` is set. */
export async function standing(
  session: Session,
  run: Run,
  withTable = false,
): Promise<bigint | undefined> {
  const counter = (await readCounters(session.db, run.series.subject, [run.id])).get(run.id);
  const stored =
    counter === undefined || withTable
      ? (await highestStored(session, [run])).get(run.id)
      : undefined;
  return stored === undefined ? counter : higher(counter, onGrid(run.series, stored.value));
}
