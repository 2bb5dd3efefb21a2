import { DateTime } from 'luxon';
import { periodOf, periodsBetween, startOfPeriod } from '../../format/dates/calendar';
import type { Reset } from '../../format/dates/reset';
import { keepsHistory } from '../../series/history/past-rule';
import { lockRows, moveCounters, readRows } from '../../store/counters';
import type { CounterMove } from '../../store/dialect';
import { chunks, groupsOf, zip } from '../../support/collections';
import { higher } from '../../support/integers';
import type { DatabaseAndClock } from '../model/context';
import { moveOf, resolveRun, resolveRuns, type Run } from '../model/run';
import type { EditedScope, Evidence } from './evidence';
import { LATEST, latestIn, wallClockOf } from './latest-date';

// No index finds a scope's counters, and a search of the table would read those of all scopes. So
// the library asks for each period in which the scope's latest rule may have counted: those near
// the clock, and those out to two bounds that a counter far from the clock moves as it is created.

const NEAR_IN_DAYS: Record<Reset, number> = {
  yearly: 3_650,
  quarterly: 1_095,
  monthly: 730,
  weekly: 365,
  daily: 31,
  hourly: 1,
};
/** A mistyped year must not make millions of periods likely. */
const FARTHEST_IN_NEARS = 100;
const IDS_AT_ONCE = 10_000;

/** A row's value only grows, so the lower bound holds a negated time. */
const BOUNDS = { '@since': -1n, '@until': 1n };

/** The values of a scope's counters, by period. */
export type Counters = Map<string, bigint>;

/** Moves the bounds of their scopes out to those of these new counters that are far from the clock. */
export async function noteFarCounters(
  { db, clock }: DatabaseAndClock,
  created: Run[],
): Promise<void> {
  const moves = new Map<string, CounterMove>();
  for (const { series, scope, period } of created) {
    const { reset, format, declaration } = series;
    if (!keepsHistory(series) || !reset || declaration.date === undefined) continue;
    const start = startOfPeriod(period, reset, format.options.fiscalYearStart);
    const days = start.diff(wallClockOf(clock.momentFor(series))).as('days');
    if (Math.abs(days) < NEAR_IN_DAYS[reset]) continue;
    const bound = days < 0 ? '@since' : '@until';
    const row = await resolveRun(db, { series, scope, period: bound });
    const time = BigInt(start.toMillis()) * BOUNDS[bound];
    moves.set(row.id, moveOf(row, 0n, higher(moves.get(row.id)?.atLeast, time)));
  }
  if (created[0] && moves.size > 0)
    await moveCounters(db, created[0].series.subject, [...moves.values()]);
}

export interface Locking {
  /** The read waits for whoever is moving the counters. */
  locks?: boolean;
  /** The transaction's snapshot may hide a counter. */
  mayHaveOldSnapshot?: boolean;
}

/** Returns each scope's counters, by the id of its head. */
export async function readScopeCounters(
  context: DatabaseAndClock,
  edits: EditedScope[],
  evidence: Map<string, Evidence>,
  locking: Locking,
): Promise<Map<string, Counters>> {
  const all = new Map(edits.map(({ head }) => [head.id, new Map<string, bigint>()]));
  for (const alike of groupsOf(edits, ({ history }) => history)) {
    const near = nearPeriods(context, alike[0]);
    for (const some of chunks(alike, Math.ceil(IDS_AT_ONCE / near.length))) {
      const withRows = ({ head }: EditedScope) => evidence.get(head.id)?.highest.keys() ?? [];
      await readInto(all, context, some, (edit) => [...near, ...withRows(edit)], locking);
      const far = (edit: EditedScope) => farPeriods(context, edit, all.get(edit.head.id));
      await readInto(all, context, some, far, locking);
    }
  }
  return all;
}

async function readInto(
  all: Map<string, Counters>,
  { db }: DatabaseAndClock,
  edits: EditedScope[],
  periodsOf: (edit: EditedScope) => string[],
  { locks, mayHaveOldSnapshot }: Locking,
): Promise<void> {
  const keys = edits.flatMap((edit) =>
    Array.from(new Set(periodsOf(edit)), (period) => ({ ...edit.head, period })),
  );
  const { subject = '' } = keys[0]?.series ?? {};
  const ids = (await resolveRuns(db, keys)).map(({ id }) => id);
  // Locking a row that does not exist locks a gap, which is worth it only under an old snapshot.
  const seen = mayHaveOldSnapshot ? undefined : await readRows(db, subject, ids);
  const rows = seen && !locks ? seen : await lockRows(db, subject, seen ? [...seen.keys()] : ids);
  for (const [{ id: headId, period }, id] of zip(keys, ids)) {
    const value = rows.get(id)?.value;
    if (value !== undefined) all.get(headId)?.set(period, value);
  }
}

function nearPeriods(
  { clock }: DatabaseAndClock,
  { head: { series }, history }: EditedScope,
): string[] {
  const { reset, fiscalYearStart } = history.rule.stored;
  if (!reset) return ['', LATEST];
  const isDated = series.declaration.date !== undefined;
  // Two more days cover the time zones.
  const margin = { days: 2 + (isDated ? NEAR_IN_DAYS[reset] : 0) };
  const since = DateTime.fromISO(history.since, { zone: 'utc' }).minus(margin);
  const until = wallClockOf(clock.momentFor(series)).plus(margin);
  return [
    ...periodsBetween(since, until, reset, fiscalYearStart),
    ...history.periods.filter((period) => history.rule.hasPeriod(period)),
    ...(isDated ? Object.keys(BOUNDS) : []),
    LATEST,
  ];
}

function farPeriods(
  { clock }: DatabaseAndClock,
  { head, history }: EditedScope,
  counters?: Counters,
): string[] {
  const { reset, fiscalYearStart } = history.rule.stored;
  return Object.entries(BOUNDS).flatMap(([name, sign]) => {
    const noted = counters?.get(name);
    if (!reset || noted === undefined) return [];
    const bound = latestIn(noted * sign);
    const now = wallClockOf(clock.momentFor(head.series));
    const reach = { days: FARTHEST_IN_NEARS * NEAR_IN_DAYS[reset] };
    const since = DateTime.max(DateTime.min(bound, now), now.minus(reach));
    const until = DateTime.min(DateTime.max(bound, now), now.plus(reach));
    return [
      periodOf(bound, reset, fiscalYearStart),
      ...periodsBetween(since, until, reset, fiscalYearStart),
    ];
  });
}
