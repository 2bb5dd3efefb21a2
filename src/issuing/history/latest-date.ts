import { DateTime } from 'luxon';
import { periodOf, startOfPeriod, type Moment } from '../../format/dates/calendar';
import type { Frame } from '../../format/parts';
import { moveCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { isNonEmpty } from '../../support/collections';
import { higher } from '../../support/integers';
import { momentOfRequest, type Request, type RunRequest } from '../model/request';
import { moveOf, resolveRun, type Run } from '../model/run';

// Where a format prints a finer date than its reset, a counter does not tell which dates it has
// printed, and neither does a row that was deleted. So one row for each scope keeps the latest.

export const LATEST = '@latest';

export const wallClockOf = (moment: Moment): Moment =>
  moment.setZone('utc', { keepLocalTime: true });

export const latestIn = (value: bigint): Moment =>
  DateTime.fromMillis(Number(value), { zone: 'utc' });

export function keepsLatest({ historyHead, series }: Run): boolean {
  return historyHead !== undefined && series.format.changesWithin(series.reset);
}

/** The moves that raise each scope's latest date to those of the requests. */
export async function prepareLatestMoves(
  db: Database,
  requests: RunRequest[],
): Promise<CounterMove[]> {
  const times = new Map<string, [Run, bigint]>();
  for (const { run, layout } of requests) {
    if (!layout.moment || !keepsLatest(run)) continue;
    const row = await resolveRun(db, { series: run.series, scope: run.scope, period: LATEST });
    const time = BigInt(layout.moment.toMillis() + layout.moment.offset * 60_000);
    times.set(row.id, [row, higher(times.get(row.id)?.[1], time)]);
  }
  return Array.from(times.values(), ([row, time]) => moveOf(row, 0n, time));
}

/** Returns what the requests printed when their counters moved, and so which dates the scope has noted. */
export function framesNoted(requests: RunRequest[]): Map<RunRequest, Frame> {
  const dated = requests.filter(({ run }) => keepsLatest(run));
  return new Map(dated.map((request) => [request, request.layout.frame]));
}

/** A request that had to wait for its counter may print a later date than it has noted. */
export async function noteLaterDates(db: Database, noted: Map<RunRequest, Frame>): Promise<void> {
  const later = [...noted.keys()].filter(
    (one) => String(one.layout.frame) !== String(noted.get(one)),
  );
  if (isNonEmpty(later))
    await moveCounters(db, later[0].series.subject, await prepareLatestMoves(db, later));
}

/** From this value on, the scope's latest date covers the date that the request prints. */
export function latestNeededFor(request: Request): bigint {
  const { grain = 'daily', options } = request.series.format;
  const period = periodOf(momentOfRequest(request), grain, options.fiscalYearStart);
  return BigInt(startOfPeriod(period, grain, options.fiscalYearStart).toMillis());
}
