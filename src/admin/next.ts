import { invalidArgument, notCounted } from '../errors/admin-errors';
import { show } from '../errors/wording';
import { LIMITS } from '../format/limits';
import { highestStored } from '../issuing/adoption';
import { blockFor } from '../issuing/cache';
import { issue } from '../issuing/issue';
import { print } from '../issuing/print';
import { onGrid, valueFollowing } from '../issuing/replay';
import { runOf, type Run } from '../issuing/run';
import type { Series } from '../series/series';
import type { Session } from '../session/session';
import { readCounters } from '../store/counters';
import { higher } from '../support/integers';
import { requestFor } from './sample';

const asProperty = ({ column }: Series, text = '') => (column ? column.toProperty(text) : text);

export async function nextMany(
  session: Session,
  series: Series,
  count: number,
  sample: unknown,
): Promise<unknown[]> {
  if (!Number.isInteger(count) || count < 0 || count > LIMITS.count) {
    throw invalidArgument(
      series.subject,
      `the count is ${show(count)}`,
      `Use a whole number from 0 to ${LIMITS.count}`,
    );
  }
  const request = requestFor(session, series, sample);
  const requests = Array.from({ length: count }, () => ({ ...request }));
  await session.turns.take(async () => await issue(session, requests));
  return requests.map(({ text }) => asProperty(series, text));
}

export async function peek(session: Session, series: Series, sample: unknown): Promise<unknown> {
  if (series.values.type === 'random') throw notCounted(series.subject);
  const request = requestFor(session, series, sample);
  const run = await runOf(session, request);
  const block = blockFor(session, run.id);
  const value =
    block && block.last >= request.floor
      ? higher(block.next, request.floor)
      : valueFollowing(request, await standing(session, run, session.runtime.suspects.get(run.id)));
  return asProperty(series, print(request, value));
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
  return stored === undefined ? counter : higher(counter, onGrid(run.series, stored));
}
