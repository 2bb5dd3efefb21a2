import { aheadOfItsRun, periodChangeRejected } from '../errors/write-errors';
import { inScope } from '../series/error-scope';
import { staticStart, tableSeriesOf } from '../series/series';
import { idOfRow } from '../series/table/numbered-table';
import type { Task } from '../session/task';
import { readCounter } from '../store/counters';
import type { Database } from '../store/database';
import { required } from '../support/required';
import { valueFollowing } from './model/arithmetic';
import type { RunRequest } from './model/request';
import { findStored, identify } from './stored/find-number';

// Where a format does not print its period, a new date can take a row and its number into another
// run. That run may have the number already, or may not have counted up to it yet. Both are refused
// here.

/** Call this with the counters held, for requests whose dates have moved them. */
export async function refuseClashes(task: Task, requests: RunRequest[]): Promise<void> {
  const { db } = task;
  const candidates = await identify(
    db,
    requests.map((request) => ({
      request,
      run: request.run,
      text: required(request.text, 'a stored number'),
    })),
  );
  const stored = await findStored(db, candidates, 'ignored', task.pastSnapshotIfOld);
  const leaving = new Set(requests.map(({ storedIn }) => storedIn));
  const arrived = new Set<string>();
  for (const { id, request, text } of candidates) {
    const rows = stored.get(id) ?? [];
    const isTaken =
      arrived.has(id) ||
      rows.some(({ run, row }) => !leaving.has(idOfRow(tableSeriesOf(run.series), row)));
    if (isTaken)
      throw inScope(
        periodChangeRejected(request.series.subject, text, request.period, true),
        request,
      );
    arrived.add(id);
  }
  for (const request of requests)
    if (request.series.declaration.chronological) await refuseIfAhead(db, request);
}

/** The lower numbers that the run has yet to issue would get later dates than this one. */
async function refuseIfAhead(db: Database, request: RunRequest): Promise<void> {
  const { series, run, value, text = '', period } = request;
  const counter = await readCounter(db, series.subject, run.id, { seesPastSnapshot: true });
  const next = valueFollowing({ ...request, floor: staticStart(series) ?? 0n }, counter);
  if (value !== undefined && value > next)
    throw inScope(aheadOfItsRun(series.subject, text, period), request);
}
