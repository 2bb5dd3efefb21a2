import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import { groupsOf, joined, type NonEmpty } from '../../support/collections';
import type { RunRequest } from '../model/request';
import { identify, type Identified } from '../stored/find-number';
import {
  claimFree,
  claimUnstored,
  filterNeverClaimed,
  filterUnclaimed,
  filterUnstored,
} from './claims';
import { Draw, type Proposal } from './draw';

// Two callers may draw the same random code at the same moment, and neither can see the other's row
// yet. So a code belongs to whoever inserts its claim into the claim table. The reads here only
// spare that insert the codes which are sure to lose, and find codes that rows hold without a
// claim.

/** Draws a code for each wanted request, and claims each supplied one. */
export async function drawValues(
  db: Database,
  requests: RunRequest[],
  isSynced: boolean,
): Promise<void> {
  const supplied = requests
    .filter(({ isSupplied }) => isSupplied)
    .map(({ run, layout }) => ({ run, text: layout.spelling ?? '' }));
  if (supplied.length > 0) await claimFree(db, await identify(db, supplied));

  const wanted = requests.filter(({ isSupplied }) => !isSupplied);
  let draws = joined(groupsOf(wanted, ({ run }) => run.id).map(drawsFor));
  const triedIds = new Set<string>();
  for (let isFirstRound = true; draws.length > 0; isFirstRound = false) {
    let proposals = await filterNeverClaimed(db, await proposeUntried(db, draws, triedIds));
    // The first round claims before it reads: on SQLite, a transaction that has read cannot wait
    // for the lock.
    if (!isFirstRound) proposals = await filterUnclaimed(db, proposals);
    if (!isFirstRound && !isSynced) proposals = await filterUnstored(db, proposals);
    for (const proposal of proposals) proposal.draw.promising.push(proposal);

    const attempts = joined(draws.map((draw) => draw.promising.splice(0, draw.missing)));
    const claim = isFirstRound && !isSynced ? claimUnstored : claimFree;
    for (const { draw, text } of await claim(db, attempts)) draw.accept(text);
    draws = draws.filter((draw) => draw.missing > 0);
  }
}

async function proposeUntried(db: Database, draws: Draw[], triedIds: Set<string>) {
  const untried: Identified<Proposal>[] = [];
  for (const proposal of await identify(db, joined(draws.map((draw) => draw.propose())))) {
    if (!triedIds.has(proposal.id)) untried.push(proposal);
    triedIds.add(proposal.id);
  }
  return untried;
}

/** Makes one draw for each set of a run's requests that could use each other's codes. */
function drawsFor(inRun: NonEmpty<RunRequest>): Draw[] {
  const [{ series, layout }] = inRun;
  const areAlike = inRun.every((request) => request.series === series && request.layout === layout);
  const pools = areAlike && !hasGenerate(series) ? [inRun] : groupsOf(inRun, poolOf);
  return pools.map((alike) => new Draw(alike));
}

/** `generate` sees the entity, so its proposals suit that request alone. */
function poolOf(request: RunRequest): unknown {
  const { series } = request;
  const { frame } = request.layout;
  return hasGenerate(series)
    ? request
    : `${String(series.subject)} ${frame[0].length} ${frame.join('')}`;
}

const hasGenerate = ({ values }: Series) =>
  values.type === 'random' && typeof values.from === 'function';
