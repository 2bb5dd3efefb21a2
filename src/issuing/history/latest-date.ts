import { DateTime } from 'luxon';
import { periodOf, startOfPeriod, type Moment } from '../../format/dates/calendar';
import type { Frame } from '../../format/parts';
import { moveCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { higher } from '../../support/integers';
import type { RunRequest } from '../model/request';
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

/** What the requests print as their counters move, which is when their dates are noted. */
export function framesNoted(requests: RunRequest[]): Map<RunRequest, Frame> {
  const dated = requests.filter(({ run }) => keepsLatest(run));
  return new Map(dated.map((request) => [request, request.layout.frame]));
}

/** A request that had to wait for its counter may print a later date than it has noted. */
export async function noteLaterDates(db: Database, noted: Map<RunRequest, Frame>): Promise<void> {
  const later = [...noted.keys()].filter(
    (one) => String(one.layout.frame) !== String(noted.get(one)),
  );
  if (later[0])
    await moveCounters(db, later[0].series.subject, await prepareLatestMoves(db, later));
}

/** The lowest value of that row with which a request's date needs no note. */
export function latestNeededFor({ series: { format }, layout }: RunRequest): bigint {
  const { grain = 'daily', options } = format;
  const period = periodOf(layout.moment as Moment, grain, options.fiscalYearStart);
  return BigInt(startOfPeriod(period, grain, options.fiscalYearStart).toMillis());
}
