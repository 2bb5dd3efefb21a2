import type { Database } from '../store/database';
import { claimValues, findClaimed } from '../store/claims';
import { onOwnTable } from '../store/own-table';
import { zip } from '../support/collections';
import { formerRunsOf, labelsOf } from './run';
import { findStored, identify, mayBeStored, type Candidate } from './taken';

type Identified = Candidate & { id: string };

const claimOf = ({ id, run }: Identified) => ({ id, series: labelsOf(run).series });
const subjectOf = (candidates: Identified[]) => candidates[0]?.run.series.subject ?? '';

/** Returns the candidates that this caller won. */
export async function claimFree<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const lost = await claimValues(db, subjectOf(candidates), candidates.map(claimOf));
  return without(candidates, lost);
}

/** The same, less those that a table already holds. Their claims stay, as they should. */
export async function claimUnstored<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const [only] = candidates;
  if (!only || candidates.length > 1 || !db.dialect.claimAndAsk) {
    return withoutStored(db, await claimFree(db, candidates));
  }
  const asked = db.dialect.claimAndAsk(db, claimOf(only), mayBeStored(db, only));
  const answer = await onOwnTable(db, subjectOf(candidates), 'claim', asked);
  return answer === 'lost' ? [] : answer ? withoutStored(db, candidates) : candidates;
}

export async function withoutClaimed<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const claimed = await findClaimed(
    db,
    subjectOf(candidates),
    candidates.map(({ id }) => id),
  );
  return without(candidates, claimed);
}

/** A table that once shared its generator with a namesake still avoids what was claimed then. */
export async function withoutFormerClaims<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const heirs = candidates.filter(({ run }) => run.series.former);
  if (heirs.length === 0) return candidates;
  const runs = await formerRunsOf(
    db,
    heirs.map(({ run }) => run),
  );
  const formers = zip(heirs, runs).map(([heir, run]) => ({ run, text: heir.text, heir }));
  const free = new Set(
    (await withoutClaimed(db, await identify(db, formers))).map(({ heir }) => heir),
  );
  return candidates.filter((one) => !one.run.series.former || free.has(one));
}

export async function withoutStored<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  return without(candidates, await findStored(db, candidates, 'ignored'));
}

function without<One extends Identified>(
  candidates: One[],
  ids: Set<string> | Map<string, unknown>,
): One[] {
  return ids.size === 0 ? candidates : candidates.filter(({ id }) => !ids.has(id));
}
