import type { History } from '../../series/history/history';
import { beginsAfter, type HistoryEntry } from '../../series/history/history-entry';
import { repeatsEachPeriod } from '../../series/read-number';
import type { Task } from '../../session/task';
import { moveCounters, readRows } from '../../store/counters';
import { isNonEmpty, zip } from '../../support/collections';
import { isTurn, prepareClosings } from '../history/closing';
import {
  attachHeads,
  endsWithRuleOf,
  entriesIn,
  firstHistory,
  headMove,
  headValue,
  historyOf,
  readHistories,
  storeEntries,
  type Histories,
} from '../history/history-rows';
import type { Context } from '../model/context';
import type { Run } from '../model/run';
import { findHighestInScope } from '../stored/highest';
import { raiseCounters } from './raise';
import { standingOf, type Standing } from './standing';

// Another process may edit a scope's rule at any time, and a save that missed the edit could print
// an old text again. So each move of a counter also locks the scope's history head. A caller that
// finds another rule there ends that rule in the history, and only then counts.

/** A locked head whose value does not fit today's rule. */
export interface Outdated {
  head: Run;
  /** The value that the head had when it was locked. */
  found: bigint;
  storedHistory: History | undefined;
}

/**
 * The history that the task has `seen`, or that this process last saw committed under the head's
 * rule, or else the likely one.
 */
export function expectedHistory(
  context: Pick<Context, 'runtime' | 'clock'>,
  head: Run,
  seen?: Histories,
): History {
  const { runtime } = context;
  const ofTask = seen?.get(head.id);
  if (ofTask) return ofTask;
  const known = runtime.hasTenants ? undefined : runtime.histories.get(head.id);
  return known && endsWithRuleOf(head.series, known) ? known : firstHistory(context, head.series);
}

/** Notes a history for the task now, and for the whole process once the transaction has committed. */
function keep({ runtime, transaction }: Task, histories: Histories, head: Run, history: History) {
  // The journal must not keep the head, and with it the scope's whole rule.
  const { id } = head;
  histories.set(id, history);
  const memory = runtime.histories;
  transaction.onEnd({ commit: () => memory.set(id, history) });
}

/** Fills in the histories of locked heads, given their values. It reads only those that have changed. */
export async function loadHistories(
  task: Task,
  heads: [Run, bigint | undefined][],
  histories: Histories,
): Promise<Outdated[]> {
  const unread = new Map<Run, bigint>();
  for (const [head, found] of heads) {
    const expected = expectedHistory(task, head, histories);
    if (found === headValue(head.series, expected)) histories.set(head.id, expected);
    else if (found === undefined) keep(task, histories, head, firstHistory(task, head.series));
    else unread.set(head, found);
  }
  if (unread.size === 0) return [];
  const values = new Map(Array.from(unread, ([{ id }, found]) => [id, found]));
  const read = await readHistories(task.db, [...unread.keys()], values);
  const outdated: Outdated[] = [];
  for (const [head, found] of unread) {
    const storedHistory = read.get(head.id);
    if (storedHistory && found === headValue(head.series, storedHistory))
      keep(task, histories, head, storedHistory);
    else outdated.push({ head, found, storedHistory });
  }
  return outdated;
}

/** Locks the heads of these runs, and brings each scope's history up to today's rule. */
export async function followRules(task: Task, runs: readonly Run[]): Promise<Histories> {
  const histories: Histories = new Map();
  const heads = await attachHeads(task.db, runs);
  if (!isNonEmpty(heads)) return histories;
  const moves = heads.map((head) => headMove(task, head));
  const found = await moveCounters(task.db, heads[0].series.subject, moves);
  const outdated = await loadHistories(task, zip(heads, found), histories);
  await changeRules(task, outdated, histories);
  return histories;
}

/** Records that these scopes have today's rule from now on. */
export async function changeRules(task: Task, all: Outdated[], histories: Histories) {
  const edited = all.flatMap(({ head, storedHistory }) =>
    storedHistory && !endsWithRuleOf(head.series, storedHistory)
      ? { head, history: storedHistory }
      : [],
  );
  const events = await prepareClosings(task, edited, {
    locks: true,
    mayHaveOldSnapshot: task.mayHaveOldSnapshot,
  });
  for (const { head, found, storedHistory = firstHistory(task, head.series) } of all) {
    const closing = events.get(head.id);
    keep(task, histories, head, await storeEntries(task.db, head, storedHistory, closing ?? []));
    // A head of storage format 1 does not say which rule it had, so today's may be new.
    const mayReadNewRows = closing
      ? !isTurn(task, head.series, storedHistory) || repeatsEachPeriod(head.series)
      : entriesIn(found) === undefined;
    if (mayReadNewRows) await raiseScopeToStored(task, head, histories);
  }
}

/** Today's rule may read rows that the last one could not, such as imported ones. */
async function raiseScopeToStored(task: Task, head: Run, histories: Histories): Promise<void> {
  const { db, mayHaveOldSnapshot } = task;

  const highest = await findHighestInScope(task, head, histories, task.pastSnapshotIfOld);
  const counters = await readRows(db, head.series.subject, [...highest.keys()]);
  const standings = [...highest.values()].flatMap((stored) => {
    const { run } = stored;
    const counter = counters.get(run.id)?.value;
    // A counter that does not exist yet finds these rows itself. An old snapshot may hide one that
    // does.
    if (counter === undefined && !(mayHaveOldSnapshot && stored.own !== undefined)) return [];
    return standingOf(run, counter, historyOf(run, histories), stored);
  });
  await raiseToStandings(task, standings, histories);
}

/** Moves counters up to where their runs stand. This transaction must hold their heads. */
export async function raiseToStandings(task: Task, all: Standing[], histories: Histories) {
  for (const { run, inherited } of all) {
    if (inherited !== undefined)
      await appendHistory(task, run, histories, [beginsAfter(run.period, inherited)]);
  }
  const targets = all.flatMap(({ run, taken, counter }) =>
    taken === undefined || taken === counter ? [] : { run, value: taken },
  );
  await raiseCounters(task, targets);
}

/** Adds events to the history of a run's scope. This transaction must hold its head. */
export async function appendHistory(
  task: Task,
  run: Run,
  histories: Histories,
  events: HistoryEntry[],
) {
  const { historyHead } = run;
  const history = historyOf(run, histories);
  if (!historyHead || !history || events.length === 0) return;
  // A head's value does not tell the year in its first entry. This process has only assumed that
  // entry, so it reads the stored one before it rewrites the head.
  const storedHistory = history.hasEvents
    ? undefined
    : await readFirstEntry(task, historyHead, history);
  keep(
    task,
    histories,
    historyHead,
    await storeEntries(task.db, historyHead, storedHistory ?? history, events),
  );
}

async function readFirstEntry({ db }: Task, head: Run, history: History) {
  const value = new Map([[head.id, headValue(head.series, history)]]);
  return (await readHistories(db, [head], value)).get(head.id);
}
