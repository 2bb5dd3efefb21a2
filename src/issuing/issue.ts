import type { Session } from '../session/session';
import { zip } from '../support/collections';
import type { Eventually } from '../support/eventually';
import { drawValues } from './random';
import type { PlacedRequest, Request } from './request';
import { rememberedRun, runsOf } from './run';
import { count, type Receipt } from './sequential';

/**
 * Fills in each request's `text`. Call it within a turn.
 * `isSynced` promises that no table is ahead of its counters and claims, which spares a search.
 */
export function issue(
  session: Session,
  requests: Request[],
  { isSynced = false } = {},
): Eventually<Receipt[]> {
  if (requests[0]) session.requireIntact(requests[0].series.subject);
  const unplaced: Request[] = [];
  const random: PlacedRequest[] = [];
  const sequential: PlacedRequest[] = [];
  for (const request of requests) {
    request.run = rememberedRun(request);
    if (!request.run) unplaced.push(request);
    (request.series.values.type === 'random' ? random : sequential).push(request as PlacedRequest);
  }
  // Counters come last: they stay locked until the commit, and a failed draw then burns none.
  const counted = () => (sequential.length > 0 ? count(session, sequential, isSynced) : []);
  if (unplaced.length + random.length === 0) return counted();
  return placeAndDraw(session, unplaced, random, isSynced).then(counted);
}

async function placeAndDraw(
  session: Session,
  unplaced: Request[],
  random: PlacedRequest[],
  isSynced: boolean,
): Promise<void> {
  if (unplaced.length > 0) {
    for (const [request, run] of zip(unplaced, await runsOf(session, unplaced))) request.run = run;
  }
  if (random.length > 0) await drawValues(session, random, isSynced);
}
