import type { Session } from '../session/session';
import { claimValues, findClaimed } from '../store/claims';
import { onOwnTable } from '../store/own-table';
import { labelsOf } from './run';
import { findStored, mayBeStored, type Candidate } from './taken';

type Identified = Candidate & { id: string };

const claimOf = ({ id, run }: Identified) => ({ id, series: labelsOf(run).series });
const subjectOf = (candidates: Identified[]) => candidates[0]?.run.series.subject ?? '';

/** Returns the candidates that this caller won. */
export async function claimFree<One extends Identified>(
  { db }: Session,
  candidates: One[],
): Promise<One[]> {
  const lost = await claimValues(db, subjectOf(candidates), candidates.map(claimOf));
  return without(candidates, lost);
}

/** The same, less those that a table already holds. Their claims stay, as they should. */
export async function claimUnstored<One extends Identified>(
  session: Session,
  candidates: One[],
): Promise<One[]> {
  const { db } = session;
  const [only] = candidates;
  if (!only || candidates.length > 1 || !db.dialect.claimAndAsk) {
    return withoutStored(session, await claimFree(session, candidates));
  }
  const asked = db.dialect.claimAndAsk(db, claimOf(only), mayBeStored(db, only));
  const answer = await onOwnTable(db, subjectOf(candidates), 'claim', asked);
  return answer === 'lost' ? [] : answer ? withoutStored(session, candidates) : candidates;
}

export async function withoutClaimed<One extends Identified>(
  { db }: Session,
  candidates: One[],
): Promise<One[]> {
  const claimed = await findClaimed(
    db,
    subjectOf(candidates),
    candidates.map(({ id }) => id),
  );
  return without(candidates, claimed);
}

export async function withoutStored<One extends Identified>(
  session: Session,
  candidates: One[],
): Promise<One[]> {
  return without(candidates, await findStored(session, candidates, 'ignored'));
}

function without<One extends Identified>(candidates: One[], ids: Set<string>): One[] {
  return ids.size === 0 ? candidates : candidates.filter(({ id }) => !ids.has(id));
}
