import { invalidArgument, notCounted } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { LIMITS } from '../../format/limits';
import { blockFor, lastUnusable, readTenant } from '../../issuing/counters/cache';
import { assignValues } from '../../issuing/counters/standing';
import { issue } from '../../issuing/issue';
import { print } from '../../issuing/model/print';
import type { Request } from '../../issuing/model/request';
import type { Series } from '../../series/series';
import type { Block } from '../../session/runtime/blocks';
import type { Session } from '../../session/session';
import { inTask } from '../in-transaction';
import { requestFor, resolveSampleRun, type Sample } from '../reading/sample';
import { noteLastText } from './last-proof';
import { readStanding } from './read-standing';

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
  await inTask(session, series.subject, async (task) => {
    await issue(task, requests);
    await noteLastText(task.db, requests.at(-1));
  });
  return requests.map(({ text = '' }) => asProperty(series, text));
}

export async function peek(session: Session, sample: Sample): Promise<unknown> {
  const { series } = sample;
  if (series.values.type === 'random') throw notCounted(series.subject);
  const request = requestFor(sample);
  const run = await resolveSampleRun(session.db, sample);
  const block = series.values.cache
    ? blockFor(session, run.id, await readTenant(session))
    : undefined;
  const reserved = block && firstUsable(block, request);
  if (reserved !== undefined) return asProperty(series, print(request, reserved));
  const next = await assignValues(session.db, await readStanding(session, run), [request]);
  return asProperty(series, print(request, next.last));
}

function firstUsable(block: Block, request: Request): bigint | undefined {
  const { step } = block;
  for (let { next } = block; next <= block.last;) {
    const unusable = lastUnusable({ ...block, next }, request);
    if (unusable === undefined) return next;
    next += ((unusable - next) / step + 1n) * step;
  }
  return undefined;
}
