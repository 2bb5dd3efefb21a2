import { UUID } from '../../series/columns/shape';
import { claimValues, findClaimed } from '../../store/claims';
import type { Database } from '../../store/database';
import { onOwnTable } from '../../store/own-table';
import { zip } from '../../support/collections';
import { mayHaveLegacyKeys } from '../counters/legacy-keys';
import { labelsOf, resolveFormerRuns, type Run } from '../model/run';
import { findStored, identify, mayBeStored, type Identified } from '../stored/find-number';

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

/** Returns the candidates that this caller won and that no table holds. A stored code keeps its new claim. */
export async function claimUnstored<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const [only] = candidates;
  if (!only || candidates.length > 1 || !db.dialect.claimAndAsk) {
    return filterUnstored(db, await claimFree(db, candidates));
  }
  const asked = db.dialect.claimAndAsk(db, claimOf(only), mayBeStored(db, only));
  const answer = await onOwnTable(db, subjectOf(candidates), 'claim', asked);
  if (answer === 'lost') return [];
  // The answer is only a hint, since the row that has the text may be of another period.
  return answer ? filterUnstored(db, candidates) : candidates;
}

export async function filterUnclaimed<One extends Identified>(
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

/** Avoids what was claimed under a generator that a namesake shared, or under a UUID in capitals. */
export async function filterNeverClaimed<One extends Identified>(
  db: Database,
  candidates: One[],
): Promise<One[]> {
  const affected = candidates.filter(
    ({ run: { series } }) => series.former || mayHaveLegacyKeys(series),
  );
  if (affected.length === 0) return candidates;
  const runs = await resolveFormerRuns(
    db,
    affected.map(({ run }) => (run.series.former ? run : inCapitals(run))),
  );
  const formers = zip(affected, runs).map(([candidate, run]) => ({
    run,
    text: candidate.text,
    candidate,
  }));
  const free = new Set(
    (await filterUnclaimed(db, await identify(db, formers))).map(({ candidate }) => candidate),
  );
  const isAffected = new Set(affected);
  return candidates.filter((one) => !isAffected.has(one) || free.has(one));
}

function inCapitals(run: Run): Run {
  return {
    ...run,
    scope: run.scope.map((text) => (text && UUID.test(text) ? text.toUpperCase() : text)),
  };
}

export async function filterUnstored<One extends Identified>(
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
