import type { History } from '../../series/history/history';
import { beginsAfter, type HistoryEntry } from '../../series/history/history-entry';
import { repeatsEachPeriod } from '../../series/read-number';
import type { Step } from '../../session/task';
import { moveCounters, readRows } from '../../store/counters';
import { zip } from '../../support/collections';
import { closingEvents, isTurn } from '../history/closing';
import {
  append,
  attachMarks,
  endsWithRuleOf,
  entriesIn,
  firstHistory,
  historyOf,
  markMove,
  markValue,
  readHistories,
  type Histories,
} from '../history/history-rows';
import type { Context } from '../model/context';
import type { Run } from '../model/run';
import { highestInScope } from '../stored/highest';
import { raiseCounters } from './raise';
import { standingOf, type Standing } from './standing';

// Another process may edit a scope's rule at any time. So each move of a counter also locks the
// scope's mark, and the caller that finds another rule there records the change before it counts.

/** A locked mark that must be rewritten, with what it has stored. */
export interface Outdated {
  mark: Run;
  found: bigint;
  stored: History | undefined;
}

/** The history that this process last saw committed under the mark's rule, or else the likely one. */
export function expectedHistory(context: Pick<Context, 'runtime' | 'clock'>, mark: Run): History {
  const { runtime } = context;
  const known = runtime.hasTenants ? undefined : runtime.histories.get(mark.id);
  return known && endsWithRuleOf(mark.series, known) ? known : firstHistory(context, mark.series);
}

function keep({ runtime, transaction }: Step, histories: Histories, mark: Run, history: History) {
  histories.set(mark.id, history);
  const memory = runtime.histories;
  transaction.record({ commit: () => memory.set(mark.id, history) });
}

/** Fills in the histories of locked marks, given their values. It reads only those that have changed. */
export async function learnHistories(
  step: Step,
  marks: [Run, bigint | undefined][],
  histories: Histories,
): Promise<Outdated[]> {
  const unread = new Map<Run, bigint>();
  for (const [mark, found] of marks) {
    const expected = histories.get(mark.id) ?? expectedHistory(step, mark);
    if (found === markValue(mark.series, expected)) histories.set(mark.id, expected);
    else if (found === undefined) keep(step, histories, mark, firstHistory(step, mark.series));
    else unread.set(mark, found);
  }
  if (unread.size === 0) return [];
  const values = new Map(Array.from(unread, ([{ id }, found]) => [id, found]));
  const read = await readHistories(step.db, [...unread.keys()], values);
  const outdated: Outdated[] = [];
  for (const [mark, found] of unread) {
    const stored = read.get(mark.id);
    if (stored && found === markValue(mark.series, stored)) keep(step, histories, mark, stored);
    else outdated.push({ mark, found, stored });
  }
  return outdated;
}

/** Locks the marks of these runs, and brings each scope's history up to today's rule. */
export async function followRules(
  step: Step,
  runs: readonly Run[],
  histories: Histories = new Map(),
): Promise<Histories> {
  const marks = await attachMarks(step.db, runs);
  if (!marks[0]) return histories;
  const moves = marks.map((mark) => markMove(step, mark));
  const found = await moveCounters(step.db, marks[0].series.subject, moves);
  await changeRules(step, await learnHistories(step, zip(marks, found), histories), histories);
  return histories;
}

/** Records that these scopes have today's rule from now on. */
export async function changeRules(step: Step, all: Outdated[], histories: Histories) {
  const edited = all.flatMap(({ mark, stored }) =>
    stored && !endsWithRuleOf(mark.series, stored) ? { mark, history: stored } : [],
  );
  const events = await closingEvents(step, edited, { locks: true, mayBeStale: step.mayBeStale });
  for (const { mark, found, stored = firstHistory(step, mark.series) } of all) {
    const closing = events.get(mark.id);
    keep(step, histories, mark, await append(step.db, mark, stored, closing ?? []));
    const isNewRule = closing ? !isTurn(step, mark.series, stored) : entriesIn(found) === undefined;
    if (isNewRule || (closing && repeatsEachPeriod(mark.series)))
      await raiseToRows(step, mark, histories);
  }
}

/** Today's rule may read rows that the last one could not, such as imported ones. */
async function raiseToRows(step: Step, mark: Run, histories: Histories): Promise<void> {
  const { db, mayBeStale } = step;
  const lock = mayBeStale ? db.dialect.latestRows : '';
  const highest = await highestInScope(step, mark, histories, lock);
  const counters = await readRows(db, mark.series.subject, [...highest.keys()]);
  const standings = [...highest.values()].flatMap((stored) => {
    const { run } = stored;
    const counter = counters.get(run.id)?.value;
    // A counter that does not exist yet finds these rows itself. An old snapshot may hide one that does.
    if (counter === undefined && !(mayBeStale && stored.own !== undefined)) return [];
    return standingOf(run, counter, historyOf(run, histories), stored);
  });
  await raiseToStandings(step, standings, histories);
}

/** Moves counters up to where their runs stand. This transaction must hold their marks. */
export async function raiseToStandings(step: Step, all: Standing[], histories: Histories) {
  for (const { run, inherited } of all) {
    if (inherited !== undefined)
      await record(step, run, histories, [beginsAfter(run.period, inherited)]);
  }
  const targets = all.flatMap(({ run, taken, counter }) =>
    taken === undefined || taken === counter ? [] : { run, value: taken },
  );
  await raiseCounters(step, targets);
}

/** Adds events to the history of a run's scope. This transaction must hold its mark. */
export async function record(step: Step, run: Run, histories: Histories, events: HistoryEntry[]) {
  const { mark } = run;
  const history = historyOf(run, histories);
  if (!mark || !history || events.length === 0) return;
  // The history that a process assumes for a new scope may name another year than the stored one.
  const stored = history.hasEvents ? undefined : await readFirstEntry(step, mark, history);
  keep(step, histories, mark, await append(step.db, mark, stored ?? history, events));
}

async function readFirstEntry({ db }: Step, mark: Run, history: History) {
  const value = new Map([[mark.id, markValue(mark.series, history)]]);
  return (await readHistories(db, [mark], value)).get(mark.id);
}
