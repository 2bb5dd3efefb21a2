import { History, type HistoryEntry } from '../../series/history';
import { keepsHistory, ruleOf } from '../../series/past-rule';
import type { Series } from '../../series/series';
import { MARK, moveCounters, readRows, rewriteRow } from '../../store/counters';
import type { Database } from '../../store/database';
import type { Move } from '../../store/dialect';
import { asciiJson } from '../../store/keys';
import { zip } from '../../support/collections';
import type { Context } from '../context';
import { moveOf, runsOf, type Run } from '../run';

// A scope's mark is the row that holds the first entry of its history. Its value tells the latest rule
// and the number of entries, so the statement that moves a counter can also tell that nothing changed.

const FORMAT_2 = 2n ** 61n;
const COUNT_BITS = 20n;
const PROBED_ENTRIES = 100;

/** Histories by the id of their mark. */
export type Histories = Map<string, History>;

export const markValue = (series: Series, entries: number): bigint =>
  FORMAT_2 + (ruleOf(series).fingerprint << COUNT_BITS) + BigInt(entries);

/** `undefined` for a value of format 1, which is only a hash. */
export const entriesIn = (value: bigint): number | undefined =>
  value >= FORMAT_2 ? Number(value % 2n ** COUNT_BITS) : undefined;

export const historyOf = ({ mark }: Run, histories: Histories | undefined): History | undefined =>
  mark && histories?.get(mark.id);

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
  return {
    rule: ruleOf(series).rule,
    year: clock.momentFor(series).year,
  };
}

export const labelOf = ({ scope }: Run, entry: HistoryEntry): string =>
  asciiJson({ scope: scope.map((text) => text?.slice(0, 1_000) ?? null), ...entry });

/** Locks a mark, or creates it with its first entry. */
export function markMove(context: Pick<Context, 'clock'>, mark: Run): Move {
  mark.firstEntry ??= labelOf(mark, ruleEntry(context, mark.series));
  return { ...moveOf(mark, 0n, markValue(mark.series, 1)), scope: mark.firstEntry };
}

const entryRuns = (db: Database, { series, scope }: Run, from: number, count: number) =>
  runsOf(
    db,
    Array.from({ length: count }, (_, at) => ({ series, scope, period: `${MARK}.${from + at}` })),
  );

/** Reads what is stored. `locked` gives the values of marks that this transaction holds. */
export async function readHistories(
  db: Database,
  marks: Run[],
  locked?: Map<string, bigint>,
): Promise<Histories> {
  const histories: Histories = new Map();
  const { subject = '' } = marks[0]?.series ?? {};
  const rows = await readRows(
    db,
    subject,
    marks.map(({ id }) => id),
    !!locked,
  );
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
      const found = await readRows(
        db,
        subject,
        runs.map(({ id }) => id),
        !!locked && !!count,
      );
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

/** Adds to the history of a mark that this transaction holds. */
export async function append(
  db: Database,
  mark: Run,
  history: History,
  entries: HistoryEntry[],
): Promise<History> {
  const { subject } = mark.series;
  const runs = await entryRuns(db, mark, history.entries.length, entries.length);
  const moves = zip(runs, entries).map(([run, entry]) => ({
    ...moveOf(run, 0n, 0n),
    scope: labelOf(mark, entry),
  }));
  const found = moves.length > 0 ? await moveCounters(db, subject, moves) : [];
  for (const [move, value] of zip(moves, found))
    if (value !== undefined) await rewriteRow(db, move.id, move.scope, 0n);
  const longer = new History([...history.entries, ...entries]);
  await rewriteRow(
    db,
    mark.id,
    labelOf(mark, longer.entries[0] as HistoryEntry),
    markValue(mark.series, longer.entries.length),
  );
  return longer;
}
