import { aheadOfItsRun, periodChangeRejected } from '../errors/write-errors';
import { staticStart, type TableSeries } from '../series/series';
import { idOfRow } from '../series/table/numbered-table';
import type { Task } from '../session/task';
import { readRows } from '../store/counters';
import type { Database } from '../store/database';
import { valueFollowing } from './model/arithmetic';
import type { RunRequest } from './model/request';
import { findStored, identify } from './stored/find-number';

/** Refuses a row whose new date takes its number into a run that has it already. Call it with the counters held. */
export async function refuseClashes({ db, mayBeStale }: Task, all: RunRequest[]): Promise<void> {
  const requests = all.filter(({ redated }) => redated?.hasMoved);
  const candidates = await identify(
    db,
    requests.map((request) => ({ request, run: request.run, text: request.text as string })),
  );
  const stored = await findStored(
    db,
    candidates,
    'ignored',
    mayBeStale ? db.dialect.latestRows : '',
  );
  const leaving = new Set(requests.map(({ storedIn }) => storedIn));
  const seen = new Set<string>();
  for (const { id, request, text } of candidates) {
    const { series, period } = request;
    const isHeld = stored
      .get(id)
      ?.some(({ run, row }) => !leaving.has(idOfRow(run.series as TableSeries, row)));
    if (isHeld || seen.has(id)) throw periodChangeRejected(series.subject, text, period, true);
    seen.add(id);
  }
  for (const request of requests)
    if (request.series.declaration.chronological) await refuseIfAhead(db, request);
}

/** The lower numbers that the run has yet to issue would get later dates than this one. */
async function refuseIfAhead(db: Database, request: RunRequest): Promise<void> {
  const { series, run, value, text = '', period } = request;
  const counter = (await readRows(db, series.subject, [run.id], true)).get(run.id)?.value;
  const next = valueFollowing({ ...request, floor: staticStart(series) ?? 0n }, counter);
  if (value !== undefined && value > next) throw aheadOfItsRun(series.subject, text, period);
}
