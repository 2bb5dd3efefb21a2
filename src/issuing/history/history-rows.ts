import { History, MOST_ENTRIES } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { keepsHistory, ruleOf } from '../../series/history/past-rule';
import type { Series } from '../../series/series';
import { MARK, moveCounters, readRows, rewriteRow } from '../../store/counters';
import type { Database } from '../../store/database';
import type { Move } from '../../store/dialect';
import { asciiJson } from '../../store/keys';
import { zip } from '../../support/collections';
import type { Context } from '../model/context';
import { moveOf, runsOf, type Run } from '../model/run';

// A scope's mark is the row that holds the first entry of its history. Its value changes with every
// event, so the statement that moves a counter can also tell that the history is as it was.

const FORMAT_2 = 2n ** 61n;
const PROBED_ENTRIES = 100;

/** Histories by the id of their mark. */
export type Histories = Map<string, History>;

/** The value that a mark has with this history, if its latest rule is the one of the series. */
export function markValue(series: Series, { entries }: History): bigint {
  // No value is below that of a first entry, to which locking a mark would raise it.
  const version = ruleOf(series).fingerprint + BigInt(entries.at(-1)?.revision ?? 0);
  return FORMAT_2 + version * BigInt(MOST_ENTRIES) + BigInt(entries.length);
}

/** `undefined` for a value of format 1, which is only a hash. */
export const entriesIn = (value: bigint): number | undefined =>
  value >= FORMAT_2 ? Number(value % BigInt(MOST_ENTRIES)) : undefined;

export const historyOf = ({ mark }: Run, histories: Histories | undefined): History | undefined =>
  mark && histories?.get(mark.id);

export const endsWithRuleOf = (series: Series, { rule }: History): boolean =>
  rule.json === ruleOf(series).json;

/** Gives each run that has a history its `mark`. Returns the different ones. */
export async function attachMarks(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const lacking = runs.filter(({ mark, series }) => !mark && keepsHistory(series));
  const marks = await runsOf(
    db,
    lacking.map(({ series, scope }) => ({ series, scope, period: MARK })),
  );
  for (const [run, mark] of zip(lacking, marks)) run.mark = mark;
  return marksOf(runs);
}

export function marksOf(runs: readonly Run[]): Run[] {
  const marks = new Map<string, Run>();
  for (const { mark } of runs) if (mark) marks.set(mark.id, mark);
  return [...marks.values()];
}

export function ruleEntry({ clock }: Pick<Context, 'clock'>, series: Series): HistoryEntry {
  return { rule: ruleOf(series).rule, year: clock.momentFor(series).year };
}

const firsts = new WeakMap<Series, History>();

/** The history of a scope that has only ever had today's rule. */
export function firstHistory(context: Pick<Context, 'clock'>, series: Series): History {
  const history = firsts.get(series) ?? new History([ruleEntry(context, series)]);
  firsts.set(series, history);
  return history;
}

const labelOf = ({ scope }: Run, entry: HistoryEntry | undefined): string =>
  asciiJson({ scope: scope.map((text) => text?.slice(0, 1_000) ?? null), ...entry });

/** Locks a mark, or creates it with its first entry. */
export function markMove(context: Pick<Context, 'clock'>, mark: Run): Move {
  const { series } = mark;
  mark.move ??= {
    ...moveOf(mark, 0n, markValue(series, firstHistory(context, series))),
    scope: labelOf(mark, ruleEntry(context, series)),
  };
  return mark.move;
}

const entryRuns = (db: Database, { series, scope }: Run, from: number, count: number) =>
  runsOf(
    db,
    Array.from({ length: count }, (_, at) => ({ series, scope, period: `${MARK}.${from + at}` })),
  );

/** Reads what is stored. `locked` gives the values that this transaction found its marks with. */
export async function readHistories(
  db: Database,
  marks: Run[],
  locked?: Map<string, bigint>,
): Promise<Histories> {
  const histories: Histories = new Map();
  const { subject = '' } = marks[0]?.series ?? {};
  const read = (runs: Run[], isLatest: boolean) =>
    readRows(
      db,
      subject,
      runs.map(({ id }) => id),
      isLatest,
    );
  const rows = await read(marks, !!locked);
  const alike = new Map<string, History>();
  for (const mark of marks) {
    const row = rows.get(mark.id);
    if (!row || Array.isArray(row.label)) continue;
    const { rule, year } = row.label as HistoryEntry;
    const entries: HistoryEntry[] = [{ rule, year }];
    // A process of an earlier release may have overwritten the count.
    const count = entriesIn(locked?.get(mark.id) ?? row.value);
    for (let isMore = count !== 1; isMore;) {
      const runs = await entryRuns(db, mark, entries.length, count ? count - 1 : PROBED_ENTRIES);
      const found = await read(runs, !!locked && !!count);
      for (const { id } of runs)
        if (found.has(id)) entries.push(found.get(id)?.label as HistoryEntry);
      isMore = !count && found.size === runs.length;
    }
    const key = JSON.stringify(entries);
    if (!alike.has(key)) alike.set(key, new History(entries));
    histories.set(mark.id, alike.get(key) as History);
  }
  return histories;
}

/** Stores further events in the history of a mark that this transaction holds. */
export async function append(
  db: Database,
  mark: Run,
  history: History,
  events: HistoryEntry[],
): Promise<History> {
  const longer = history.with(events);
  const changed = longer.entries.filter((entry, at) => entry !== history.entries[at]);
  const runs = await entryRuns(db, mark, longer.entries.length - changed.length, changed.length);
  const moves = zip(runs, changed).map(([run, entry]) => ({
    ...moveOf(run, 0n, 0n),
    scope: labelOf(mark, entry),
  }));
  const found = moves.length > 0 ? await moveCounters(db, mark.series.subject, moves) : [];
  for (const [move, value] of zip(moves, found))
    if (value !== undefined) await rewriteRow(db, move.id, move.scope, 0n);
  await rewriteRow(db, mark.id, labelOf(mark, longer.entries[0]), markValue(mark.series, longer));
  return longer;
}
