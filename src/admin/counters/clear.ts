import { invalidArgument, scopeNotGiven } from '../../errors/admin-errors';
import type { Subject } from '../../errors/subject';
import { dropCached } from '../../issuing/counters/cache';
import { readLegacyCounters } from '../../issuing/counters/legacy-keys';
import { resolveRuns } from '../../issuing/model/run';
import type { Series } from '../../series/series';
import type { Session } from '../../session/session';
import {
  HISTORY_HEAD,
  deleteCounters,
  deleteSeries,
  readPeriods,
  readRows,
  type CounterTableRow,
} from '../../store/counters';
import type { ScopeTexts } from '../../store/keys';
import { NO_WIPE } from '../../typeorm/effects';
import { inTask } from '../in-transaction';
import { scopeOfSample, viewOfSample } from '../reading/sample';

/** Forgets one generator's counters and claims, or all. Forgetting others' blocks too only leaves gaps. */
export function clear(session: Session, subject: Subject, generator?: string): Promise<void> {
  return inTask(session, subject, async ({ db }) => {
    await deleteSeries(db, subject, generator);
    session.runtime.forgetCounters();
    session.transaction.abandonBlocks();
  });
}

/** Forgets one scope's counters and history. It asks for no rule, since the tenant may be gone already. */
export function clearScope(session: Session, series: Series, given: unknown): Promise<void> {
  const { subject, name } = series;
  const scope = readWholeScope(series, given);
  return inTask(session, subject, async (task) => {
    const { db } = task;
    await task.begin();
    await task.prepareToRead();
    const periods = await readPeriods(db, subject, name);
    const runs = await resolveRuns(
      db,
      periods.map((period) => ({ series, scope, period })),
    );
    const ids = runs.map(({ id }) => id);
    const rows = Array.from((await readRows(db, subject, ids)).values());
    for (const run of runs) rows.push(...(await readLegacyCounters(task, run)));
    // A save locks the history's head before its counters, and so must this.
    const isHead = ({ period }: CounterTableRow) => period === HISTORY_HEAD;
    for (const some of [rows.filter(isHead), rows.filter((row) => !isHead(row))]) {
      const stored = some.map(({ id }) => id);
      await deleteCounters(db, stored, NO_WIPE);
    }
    for (const id of ids) {
      dropCached(task, id);
      task.runtime.histories.delete(id);
    }
  });
}

/** Unlike other samples, this one may leave no value to its column's default, which would clear another scope. */
function readWholeScope(series: Series, given: unknown): ScopeTexts {
  const view = viewOfSample(series, given);
  const missing = series.scope.find((field) => field.read(view.entity) === undefined);
  if (missing) throw scopeNotGiven(series.subject, missing.name);
  if (series.scope.length === 0 && Object.keys(view.entity).length > 0)
    throw invalidArgument(
      series.subject,
      'it has no scope for a sample to name',
      'Call clear() with no argument to forget the whole series',
    );
  return scopeOfSample(series, view);
}
