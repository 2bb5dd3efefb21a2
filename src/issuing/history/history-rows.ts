import { History, MOST_ENTRIES } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { keepsHistory, ruleOf } from '../../series/history/past-rule';
import type { Series } from '../../series/series';
import { HISTORY_HEAD, moveCounters, readRows, rewriteRow } from '../../store/counters';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { asciiJson } from '../../store/keys';
import { zip } from '../../support/collections';
import type { Context } from '../model/context';
import { moveOf, resolveRuns, type Run } from '../model/run';

// A scope's head is the row that holds the first entry of its history. Its value changes with every
// event, so the statement that moves a counter can also tell that the history is as it was.

const FORMAT_2 = 2n ** 61n;
const PROBED_ENTRIES = 100;

/** Histories by the id of their head. */
export type Histories = Map<string, History>;

/** The value that a head has with this history, if its latest rule is the one of the series. */
export function headValue(series: Series, { entries }: History): bigint {
  // No value is below that of a first entry, to which locking a head would raise it.
  const version = ruleOf(series).fingerprint + BigInt(entries.at(-1)?.revision ?? 0);
  return FORMAT_2 + version * BigInt(MOST_ENTRIES) + BigInt(entries.length);
}

/** `undefined` for a value of format 1, which is only a hash. */
export const entriesIn = (value: bigint): number | undefined =>
  value >= FORMAT_2 ? Number(value % BigInt(MOST_ENTRIES)) : undefined;

export const historyOf = (
  { historyHead }: Run,
  histories: Histories | undefined,
): History | undefined => historyHead && histories?.get(historyHead.id);

export const endsWithRuleOf = (series: Series, { rule }: History): boolean =>
  rule.json === ruleOf(series).json;

/** Gives each run that has a history its `head`. Returns the different ones. */
export async function attachHeads(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const lacking = runs.filter(({ historyHead, series }) => !historyHead && keepsHistory(series));
  const heads = await resolveRuns(
    db,
    lacking.map(({ series, scope }) => ({ series, scope, period: HISTORY_HEAD })),
  );
  for (const [run, head] of zip(lacking, heads)) run.historyHead = head;
  return headsOf(runs);
}

export function headsOf(runs: readonly Run[]): Run[] {
  const heads = new Map<string, Run>();
  for (const { historyHead } of runs) if (historyHead) heads.set(historyHead.id, historyHead);
  return [...heads.values()];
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

/** Locks a head, or creates it with its first entry. */
export function headMove(context: Pick<Context, 'clock'>, head: Run): CounterMove {
  const { series } = head;
  head.move ??= {
    ...moveOf(head, 0n, headValue(series, firstHistory(context, series))),
    scope: labelOf(head, ruleEntry(context, series)),
  };
  return head.move;
}

const resolveEntryRows = (db: Database, { series, scope }: Run, from: number, count: number) =>
  resolveRuns(
    db,
    Array.from({ length: count }, (_, at) => ({
      series,
      scope,
      period: `${HISTORY_HEAD}.${from + at}`,
    })),
  );

/** Reads what is stored. `locked` gives the values that this transaction found its heads with. */
export async function readHistories(
  db: Database,
  heads: Run[],
  locked?: Map<string, bigint>,
): Promise<Histories> {
  const histories: Histories = new Map();
  const { subject = '' } = heads[0]?.series ?? {};
  const read = (runs: Run[], isLatest: boolean) =>
    readRows(
      db,
      subject,
      runs.map(({ id }) => id),
      isLatest,
    );
  const rows = await read(heads, !!locked);
  const alike = new Map<string, History>();
  for (const head of heads) {
    const row = rows.get(head.id);
    if (!row || Array.isArray(row.label)) continue;
    const { rule, year } = row.label as HistoryEntry;
    const entries: HistoryEntry[] = [{ rule, year }];
    // A process of an earlier release may have overwritten the count.
    const count = entriesIn(locked?.get(head.id) ?? row.value);
    for (let isMore = count !== 1; isMore;) {
      const runs = await resolveEntryRows(
        db,
        head,
        entries.length,
        count ? count - 1 : PROBED_ENTRIES,
      );
      const found = await read(runs, !!locked && !!count);
      for (const { id } of runs)
        if (found.has(id)) entries.push(found.get(id)?.label as HistoryEntry);
      isMore = !count && found.size === runs.length;
    }
    const key = JSON.stringify(entries);
    if (!alike.has(key)) alike.set(key, new History(entries));
    histories.set(head.id, alike.get(key) as History);
  }
  return histories;
}

/** Stores further events in the history of a head that this transaction holds. */
export async function storeEntries(
  db: Database,
  head: Run,
  history: History,
  events: HistoryEntry[],
): Promise<History> {
  const longer = history.with(events);
  const changed = longer.entries.filter((entry, at) => entry !== history.entries[at]);
  const runs = await resolveEntryRows(
    db,
    head,
    longer.entries.length - changed.length,
    changed.length,
  );
  const moves = zip(runs, changed).map(([run, entry]) => ({
    ...moveOf(run, 0n, 0n),
    scope: labelOf(head, entry),
  }));
  const found = moves.length > 0 ? await moveCounters(db, head.series.subject, moves) : [];
  for (const [move, value] of zip(moves, found))
    if (value !== undefined) await rewriteRow(db, move.id, move.scope, 0n);
  await rewriteRow(db, head.id, labelOf(head, longer.entries[0]), headValue(head.series, longer));
  return longer;
}
