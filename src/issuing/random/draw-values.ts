import type { Drawing } from '../../decorators/declaration';
import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import { groupsOf, joined } from '../../support/collections';
import type { RunRequest } from '../model/request';
import { identify } from '../stored/find-number';
import { claimFree, claimUnstored, dropClaimed, dropFormerClaims, dropStored } from './claims';
import { Draw } from './draw';

/** Draws for all random requests of a call. The claim decides; reads only spare it hopeless values. */
export async function drawValues(
  db: Database,
  requests: RunRequest[],
  isSynced: boolean,
): Promise<void> {
  const supplied = requests
    .filter((one) => one.isSupplied)
    .map(({ run, layout }) => ({ run, text: layout.spelling ?? '' }));
  if (supplied.length > 0) await claimFree(db, await identify(db, supplied));

  const wanted = requests.filter((one) => !one.isSupplied);
  let draws = joined(groupsOf(wanted, ({ run }) => run.id).map(drawsFor));
  const seen = new Set<string>();
  for (let isFirstRound = true; draws.length > 0; isFirstRound = false) {
    const proposals = await identify(db, joined(draws.map((draw) => draw.propose())));
    let fresh = proposals.filter(({ id }) => !seen.has(id) && seen.add(id));
    fresh = await dropFormerClaims(db, fresh);
    if (!isFirstRound) fresh = await dropClaimed(db, fresh);
    if (!isFirstRound && !isSynced) fresh = await dropStored(db, fresh);
    for (const proposal of fresh) proposal.draw.promising.push(proposal);

    // The first statement is a write: on SQLite, a transaction that has read cannot wait for the lock.
    const attempts = joined(draws.map((draw) => draw.promising.splice(0, draw.missing)));
    const won = await (isFirstRound && !isSynced ? claimUnstored : claimFree)(db, attempts);
    for (const { draw, text } of won) draw.accept(text);
    draws = draws.filter((draw) => draw.missing > 0);
  }
}

/** One for each set of a run's requests that could use each other's values. */
function drawsFor(inRun: [RunRequest, ...RunRequest[]]): Draw[] {
  const [{ series, layout }] = inRun;
  const areAlike = inRun.every((one) => one.series === series && one.layout === layout);
  const pools = areAlike && !isGenerated(series) ? [inRun] : groupsOf(inRun, poolOf);
  return pools.map((alike) => new Draw(alike));
}

/** `generate` sees the entity, so its proposals suit that request alone. */
function poolOf(request: RunRequest): unknown {
  const { series } = request;
  const { frame } = request.layout;
  return isGenerated(series) ? request : `${series.subject} ${frame[0].length} ${frame.join('')}`;
}

const isGenerated = ({ values }: Series) => typeof (values as Drawing).from === 'function';
