import { isoDay, type Moment } from '../../format/dates/calendar';
import type { History, Restart } from '../../series/history/history';
import type { HistoryEntry, SharedPart, StoredPart } from '../../series/history/history-entry';
import { ruleOf } from '../../series/history/past-rule';
import { periodAt } from '../../series/read-number';
import type { Series } from '../../series/series';
import { ascending, chunks } from '../../support/collections';
import { higher } from '../../support/integers';
import { required } from '../../support/required';
import type { DatabaseAndClock } from '../model/context';
import type { Run } from '../model/run';
import {
  gatherEvidence,
  readCounterIn,
  type EditedScope,
  type Evidence,
  type Held,
} from './evidence';
import { ruleEntry } from './history-rows';
import { LATEST, latestIn, wallClockOf } from './latest-date';
import { readScopeCounters, type Counters, type Locking } from './scope-counters';

// After an edit, the new rule could print a text that the old one has issued, even one whose row is
// gone. So when a rule ends, the history notes what it has issued: each counter's values since the
// rule began, and what the scope's rows show of their dates and fields. This file works out those
// entries.

const PARTS_PER_ENTRY = 400;

/** A scope whose rule ends. Its `history` leaves out the restarts that `postponeRestarts` has found. */
interface RuleEnd extends EditedScope {
  /** The events that take those restarts out of the stored history. */
  first: HistoryEntry[];
  restarts: Map<string, Restart>;
}

/** A rule that keeps coming back is in force beside another. Each such turn must stay cheap. */
export function isTurn({ clock }: DatabaseAndClock, series: Series, history: History): boolean {
  const { entries, rewound, year } = history;
  if (rewound.size > 0 || year !== clock.momentFor(series).year) return false;
  const { json } = ruleOf(series);
  const begun = entries.filter(({ rule }) => rule && JSON.stringify(rule) === json).length;
  return begun >= (series.sources.length > 0 ? 2 : 1);
}

/** Returns, by head, the events that end each scope's latest rule and begin the one that its series has today. */
export async function prepareClosings(
  context: DatabaseAndClock,
  edits: EditedScope[],
  locking: Locking = {},
): Promise<Map<string, HistoryEntry[]>> {
  const { db } = context;
  const searched: RuleEnd[] = [];
  for (const edit of edits)
    if (!isTurn(context, edit.head.series, edit.history))
      searched.push(await postponeRestarts(context, edit, locking));
  const evidence = await gatherEvidence(
    db,
    searched,
    locking.mayHaveOldSnapshot ? db.dialect.pastSnapshotClause : '',
  );
  const allCounters = await readScopeCounters(context, edits, evidence, locking);
  const endings = new Map(searched.map((one) => [one.head.id, one]));
  const events = new Map<string, HistoryEntry[]>();
  for (const edit of edits) {
    const ending = endings.get(edit.head.id);
    const rows = evidence.get(edit.head.id);
    const counters = required(allCounters.get(edit.head.id), "a scope's counters");
    events.set(
      edit.head.id,
      ending && rows
        ? endOfRule(context, ending, counters, rows)
        : [endOfTurn(context, edit, counters)],
    );
  }
  return events;
}

/**
 * An application's settings page may call `setNext()` with `force`, and only then store the new
 * rule. If nothing was issued in between, the history notes the edit first and the restart after
 * it.
 */
async function postponeRestarts(
  { db }: DatabaseAndClock,
  { head, history }: EditedScope,
  { mayHaveOldSnapshot }: Locking,
): Promise<RuleEnd> {
  const restarts: RuleEnd['restarts'] = new Map();
  const postponed: number[] = [];
  for (const [period, restart] of history.rewound) {
    if ((await readCounterIn(db, head, period, mayHaveOldSnapshot)) !== restart.after) continue;
    restarts.set(period, restart);
    postponed.push(restart.entry);
  }
  const first = postponed.length > 0 ? [{ postponed }] : [];
  return { head, history: first.length > 0 ? history.with(first) : history, first, restarts };
}

/** The latest date that the scope has printed, or failing that the time of the edit. */
function latestOf({ clock }: DatabaseAndClock, { series }: Run, counters: Counters): Moment {
  const noted = counters.get(LATEST);
  return noted === undefined ? wallClockOf(clock.momentFor(series)) : latestIn(noted);
}

/**
 * A caller's date on a number without a row is taken to be no later than the edit. The exception is
 * a date in the coming year that was printed and that no row has. One beyond that is a typo.
 */
function boundOfMissing(
  { clock }: DatabaseAndClock,
  { head, history }: EditedScope,
  latest: Moment,
  rows: Evidence,
): Moment {
  const now = wallClockOf(clock.momentFor(head.series));
  if (latest <= now || head.series.declaration.date === undefined) return latest;
  const isInRow = rows.printsDate(history.rule.printedDateAt(head.series, latest));
  return isInRow || latest > now.plus({ years: 1 }) ? now : latest;
}

/** The periods whose counters have moved under the latest rule, in order, with their values. */
function movedAmong(counters: Counters, history: History): [string, bigint][] {
  return [...counters]
    .filter(([period, value]) => !period.startsWith('@') && value !== history.after(period))
    .sort(([a], [b]) => ascending(a, b));
}

const positionsOf = (moved: [string, bigint][]) =>
  Object.fromEntries(moved.map(([period, value]) => [period, String(value)]));

function endOfTurn(
  context: DatabaseAndClock,
  { head, history }: EditedScope,
  counters: Counters,
): HistoryEntry {
  const moved = movedAmong(counters, history);
  const last = String(latestOf(context, head, counters).endOf('day').toISO());
  const rule = history.rules.indexOf(history.rule);
  const shared = moved
    .filter(([period, value]) => value >= history.opening(period))
    .map(([period, value]): SharedPart => ({
      from: String(history.opening(period)),
      to: String(value),
      last,
      issuers: [[rule, period]],
    }));
  const day = isoDay(context.clock.momentFor(head.series));
  return {
    shared,
    after: positionsOf(moved),
    ...ruleEntry(context, head.series),
    day,
    revision: 0,
  };
}

/** The last value that the ending rule has issued in each period. */
function lastValuesOf(
  { head, history, restarts }: RuleEnd,
  counters: Counters,
  rows: Evidence,
): Counters {
  const lastValues = new Map(counters);
  // Rows may have been stored past the library, in a period that has no counter.
  for (const [period, highest] of rows.highest)
    if (!lastValues.has(period)) lastValues.set(period, highest);
  for (const [period, { after, was }] of restarts) {
    // If no row lies above the restart, the caller has deleted those rows and set the counter back
    // with `setNext()` so that their values come again. They then do not count as issued.
    const highest = head.series.sources.length > 0 ? rows.highest.get(period) : was;
    const last = highest !== undefined && highest > after ? (was ?? highest) : after;
    lastValues.set(period, higher(history.after(period), last));
  }
  return lastValues;
}

/** Returns the events that note what a rule has issued, begin today's rule, and repeat the postponed restarts. */
function endOfRule(context: DatabaseAndClock, edit: RuleEnd, counters: Counters, rows: Evidence) {
  const { head, history, first, restarts } = edit;
  const moved = movedAmong(lastValuesOf(edit, counters, rows), history);
  const latest = boundOfMissing(context, edit, latestOf(context, head, counters), rows);
  const parts = moved.flatMap(([period, last]) => {
    const held = rows.heldIn(period);
    const date = counters.has(LATEST) && clockDateOf(edit, period, last, latest);
    if (date) held?.push([last, date]);
    return partsOf(history, period, last, held, latest.toISO());
  });
  const events: HistoryEntry[] = [
    ...Array.from(chunks(parts, PARTS_PER_ENTRY), (closed) => ({ closed })),
    ...Array.from(chunks(moved, PARTS_PER_ENTRY), (some) => ({ after: positionsOf(some) })),
    { ...rows.summary, ...ruleEntry(context, head.series) },
  ];
  // There are three kinds of event above. Up to one of each fit into one entry.
  const fitsOneRow = events.length <= 3;
  return [
    ...first,
    ...(fitsOneRow ? [events.reduce((merged, event) => ({ ...merged, ...event }))] : events),
    ...Array.from(restarts, ([period, { after }]): HistoryEntry => ({
      rewound: [period, String(after), false],
    })),
  ];
}

/** Where the clock dates the numbers, the last one has the latest date, even if no row holds it. */
function clockDateOf({ head, history }: EditedScope, period: string, last: bigint, latest: Moment) {
  const series = history.rule.seriesFor(head.series);
  if (!series || series.declaration.date !== undefined || history.skipAt(period, last))
    return undefined;
  const isLatestPeriod = periodAt(series, () => latest) === period;
  return isLatestPeriod ? history.rule.printedDateAt(head.series, latest) : undefined;
}

/** Splits a run's values into those that rows hold, date by date, and those that no row holds. */
function partsOf(
  history: History,
  period: string,
  last: bigint,
  held: Held[] | undefined,
  latest: string | null,
): StoredPart[] {
  let next = history.opening(period);
  if (!held) return next <= last ? [[period, String(next), String(last)]] : [];
  const parts: StoredPart[] = [];
  for (const [value, date] of held.sort(([a], [b]) => ascending(a, b))) {
    if (value < next || value > last) continue;
    if (value > next) parts.push([period, String(next), String(value - 1n), null, latest]);
    const previous = parts.at(-1);
    const [, , , previousDate] = previous ?? [];
    const digits = String(value);
    // A value that prints the same date as the one before only moves the end of that part.
    if (previous && previousDate === date) previous[2] = digits;
    else parts.push(date ? [period, digits, digits, date, date] : [period, digits, digits]);
    next = value + history.rule.step;
  }
  if (next <= last) parts.push([period, String(next), String(last), null, latest]);
  return parts;
}
