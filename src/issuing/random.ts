import type { Drawing } from '../decorators/declaration';
import type { Series } from '../series/series';
import type { Session } from '../session/session';
import { groupBy, joined } from '../support/collections';
import { claimFree, claimUnstored, withoutClaimed, withoutStored } from './claiming';
import { Draw } from './draw';
import type { PlacedRequest } from './request';
import { identify } from './taken';

/** Draws for all random requests of a call. The claim decides; reads only spare it hopeless values. */
export async function drawValues(
  session: Session,
  requests: PlacedRequest[],
  isSynced: boolean,
): Promise<void> {
  const supplied = requests
    .filter((one) => one.isSupplied)
    .map(({ run, text = '' }) => ({ run, text }));
  if (supplied.length > 0) await claimFree(session, await identify(session, supplied));

  const wanted = requests.filter((one) => !one.isSupplied);
  let draws = joined(Array.from(groupBy(wanted, ({ run }) => run.id).values(), drawsFor));
  const seen = new Set<string>();
  for (let isFirstRound = true; draws.length > 0; isFirstRound = false) {
    const proposals = await identify(session, joined(draws.map((draw) => draw.propose())));
    let fresh = proposals.filter(({ id }) => !seen.has(id) && seen.add(id));
    if (!isFirstRound) fresh = await withoutClaimed(session, fresh);
    if (!isFirstRound && !isSynced) fresh = await withoutStored(session, fresh);
    for (const proposal of fresh) proposal.draw.promising.push(proposal);

    // The first statement is a write: on SQLite, a transaction that has read cannot wait for the lock.
    const attempts = joined(draws.map((draw) => draw.promising.splice(0, draw.missing)));
    const won = await (isFirstRound && !isSynced ? claimUnstored : claimFree)(session, attempts);
    for (const { draw, text } of won) draw.accept(text);
    draws = draws.filter((draw) => draw.missing > 0);
  }
}

/** One for each set of a run's requests that could use each other's values. */
function drawsFor(inRun: [PlacedRequest, ...PlacedRequest[]]): Draw[] {
  const [{ series, frame }] = inRun;
  const areAlike = inRun.every((one) => one.series === series && one.frame === frame);
  const pools = areAlike && !isGenerated(series) ? [inRun] : [...groupBy(inRun, poolOf).values()];
  return pools.map((alike) => new Draw(alike));
}

/** `generate` sees the entity, so its proposals suit that request alone. */
function poolOf(request: PlacedRequest): unknown {
  const { series, frame } = request;
  return isGenerated(series) ? request : `${series.subject} ${frame[0].length} ${frame.join('')}`;
}

const isGenerated = ({ values }: Series) => typeof (values as Drawing).from === 'function';
