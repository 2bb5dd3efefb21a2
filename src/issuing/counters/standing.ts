import { startOfPeriod } from '../../format/dates/calendar';
import { forScope } from '../../series/error-scope';
import { PRESENT_ERA, type History, type Stretch } from '../../series/history/history';
import { beginsAfter, type HistoryEntry } from '../../series/history/history-entry';
import { periodOfDate } from '../../series/history/origin';
import { repeatsEachPeriod } from '../../series/read-number';
import type { Database } from '../../store/database';
import { higher } from '../../support/integers';
import { Walk } from '../history/step-over';
import { assignInOrder, onGrid } from '../model/arithmetic';
import type { Request } from '../model/request';
import type { Run } from '../model/run';
import { findStored, identify } from '../stored/find-number';
import { laterHeritage, type Heritage, type Highest } from '../stored/highest';

// A run's next value depends on its counter, on its stored rows and on its history. If `peek()`,
// `setNext()` and a save each weighed those on their own, they would disagree. So they all learn
// here where a run stands, and which values come next.

export interface Standing {
  run: Run;
  history: History | undefined;
  counter: bigint | undefined;
  /** The last value that is taken, by the counter, by a row, or by an earlier rule. */
  taken: bigint | undefined;
  /** Set where the run goes on from a run of an earlier reset, and its history does not say so yet. */
  inherited: bigint | undefined;
}

/** `stored` is what the tables hold, for a caller that has searched them. */
export function standingOf(
  run: Run,
  counter: bigint | undefined,
  history: History | undefined,
  highest?: Highest,
): Standing {
  const { series, period } = run;
  let taken = counter;
  const after = history?.after(period);
  if (after !== undefined) taken = higher(taken, after);
  const inherited =
    history &&
    (sharedEnd(run, taken, history) ?? inheritedBy(run, taken, history, highest?.heritage));
  if (inherited !== undefined) taken = inherited;
  if (highest?.own !== undefined) taken = higher(taken, onGrid(series, highest.own));
  return { run, history, counter, taken, inherited };
}

/** Rules that take turns on two counters share one count, and the other counter may have gone on. */
function sharedEnd({ period }: Run, taken: bigint | undefined, history: History) {
  const last = history.stretches.findLast(
    ({ sharedBy, era }) => era === PRESENT_ERA && sharedBy?.includes(period),
  );
  const isWithin = last && taken !== undefined && taken >= last.from && taken < last.to;
  return isWithin ? last.to : undefined;
}

/**
 * After an edit of the reset, a new run goes on with the count that its period has had so far.
 * Where the format does not print the period, no text can be stepped over, so a run in use does
 * that too.
 */
function inheritedBy(run: Run, taken: bigint | undefined, history: History, ofRows?: Heritage) {
  const { series, period } = run;
  const repeats = repeatsEachPeriod(series);
  if (taken !== undefined && (!repeats || taken >= history.opening(period))) return undefined;
  let heritage = ofRows;
  for (const stretch of repeats ? [] : history.stretches) {
    if (endsIn(run, stretch, history))
      heritage = laterHeritage(series, heritage, { stretch, value: stretch.to });
  }
  const value = heritage && onGrid(series, heritage.value);
  return value !== undefined && value >= history.opening(period) ? value : undefined;
}

/** Whether the stretch's last number, which no row need hold, is sure to be one of this run's period. */
function endsIn({ series, period }: Run, stretch: Stretch, history: History): boolean {
  const { rule, parts, era, ownPeriod } = stretch;
  if (era !== PRESENT_ERA || rule.hasPeriod(period) || !rule.printsLike(history.rule)) return false;
  if (period === '') return true;
  const { reset, fiscalYearStart } = rule.stored;
  const { first, last } = parts.at(-1) ?? {};
  const printsOnlyPeriod = reset && series.format.grain === reset;
  const date = printsOnlyPeriod
    ? startOfPeriod(ownPeriod, reset, fiscalYearStart).toISO()
    : first === last && last;
  return !!date && periodOfDate(series, date) === period;
}

export interface Assignment {
  /** Where the counter must then stand. */
  last: bigint;
  /** What the history must note, if the values are issued. */
  events: HistoryEntry[];
  /** The lowest value to which a release may take the counter. */
  base: bigint | undefined;
}

/** Gives a run's requests the values that come next. It asks the table where only a row can prove a text. */
export async function assignValues(
  db: Database,
  { run, history, taken, inherited }: Standing,
  requests: readonly Request[],
  lockClause = '',
): Promise<Assignment> {
  const { period } = run;
  const events = inherited === undefined ? [] : [beginsAfter(period, inherited)];
  if (!history?.hasObstacles) return { last: assignInOrder(requests, taken), events, base: taken };

  const isStored = new Map<string, boolean>();
  const begun = events.length > 0 ? history.with(events) : history;
  for (;;) {
    const walk = new Walk(begun, isStored);
    const last = assignInOrder(requests, taken, (request, value) =>
      forScope(run, () => walk.firstFree(request, value)),
    );
    if (walk.unasked.size === 0) {
      const { continued } = walk;
      if (continued !== undefined) events.push(beginsAfter(period, continued));
      return { last, events: [...events, ...walk.eventsIn(period)], base: continued ?? taken };
    }
    const asked = await identify(
      db,
      Array.from(walk.unasked, (text) => ({ run, text })),
    );
    const found = await findStored(db, asked, 'counts', lockClause);
    for (const { id, text } of asked) isStored.set(text, found.has(id));
  }
}
