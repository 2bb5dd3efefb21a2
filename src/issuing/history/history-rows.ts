import { History, MOST_ENTRIES } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { keepsHistory, ruleOf } from '../../series/history/past-rule';
import type { Series } from '../../series/series';
import {
  HISTORY_HEAD,
  moveCounters,
  readRows,
  rewriteRow,
  type CounterTableRow,
} from '../../store/counters';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { asciiJson } from '../../store/keys';
import { getOrCreate, zip } from '../../support/collections';
import type { Context } from '../model/context';
import { distinctRuns, moveOf, resolveRuns, type Run } from '../model/run';

// A scope's history is stored in the counter table, one row for each entry. Reading them on every
// save would be slow, and missing a new entry could repeat a number. So the first row, the head,
// changes its value with every event. The statement that moves a counter also locks the head, and
// its value tells whether the history is still the one that this process knows.

/** From this value on, a head holds a version and a count of entries. See docs/storage.md. */
const FORMAT_2 = 2n ** 61n;
const PROBED_ENTRIES = 100;

/** Histories by the id of their head. */
export type Histories = Map<string, History>;

/** The value that a head has with this history, if its latest rule is the one of the series. */
export function headValue(series: Series, { entries }: History): bigint {
  // `headMove` locks a head by raising it to at least the value of a history with one entry. Under
  // one rule no value is lower than that, so the lock leaves the head as it is.
  const version = ruleOf(series).fingerprint + BigInt(entries.at(-1)?.revision ?? 0);
  return FORMAT_2 + version * BigInt(MOST_ENTRIES) + BigInt(entries.length);
}

/** Returns how many entries a head's value counts, or `undefined` for storage format 1, whose value is only a hash. */
export const entriesIn = (value: bigint): number | undefined =>
  value >= FORMAT_2 ? Number(value % BigInt(MOST_ENTRIES)) : undefined;

export const historyOf = (
  { historyHead }: Run,
  histories: Histories | undefined,
): History | undefined => historyHead && histories?.get(historyHead.id);

export const endsWithRuleOf = (series: Series, { rule }: History): boolean =>
  rule.json === ruleOf(series).json;

export const lacksHead = ({ historyHead, series }: Run): boolean =>
  !historyHead && keepsHistory(series);

/** Sets `historyHead` on each run that keeps a history. Returns the heads, each once. */
export async function attachHeads(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const lacking = runs.filter(lacksHead);
  const heads = await resolveRuns(
    db,
    lacking.map(({ series, scope }) => ({ series, scope, period: HISTORY_HEAD })),
  );
  for (const [run, head] of zip(lacking, heads)) run.historyHead = head;
  return headsOf(runs);
}

export function headsOf(runs: readonly Run[]): Run[] {
  return distinctRuns(
    runs.map(({ historyHead }) => historyHead).filter((head) => head !== undefined),
  );
}

export function ruleEntry({ clock }: Pick<Context, 'clock'>, series: Series): HistoryEntry {
  return { rule: ruleOf(series).rule, year: clock.momentFor(series).year };
}

const firstHistories = new WeakMap<Series, History>();

/** The history of a scope that has only ever had today's rule. */
export function firstHistory(context: Pick<Context, 'clock'>, series: Series): History {
  return getOrCreate(firstHistories, series, () => new History([ruleEntry(context, series)]));
}

const labelOf = ({ scope }: Run, entry: HistoryEntry | undefined): string =>
  asciiJson({ scope: scope.map((text) => text?.slice(0, 1_000) ?? null), ...entry });

/** The move that locks a head, or creates it with its first entry. */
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

/** Reads the stored histories. `locked` gives the values with which this transaction has found its heads. */
export async function readHistories(
  db: Database,
  heads: Run[],
  locked?: Map<string, bigint>,
): Promise<Histories> {
  const histories: Histories = new Map();
  const rows = await readRunRows(db, heads, locked !== undefined);
  // Most scopes have the same history, and can share one object.
  const byEntries = new Map<string, History>();
  for (const head of heads) {
    const row = rows.get(head.id);
    // A head of storage format 1 is labelled with its scope alone, and names no rule.
    if (!row || Array.isArray(row.label)) continue;
    const { rule, year } = entryIn(row);
    const count = entriesIn(locked?.get(head.id) ?? row.value);
    const later = count
      ? await readLaterEntries(db, head, count, locked !== undefined)
      : await probeLaterEntries(db, head);
    const entries = [{ rule, year }, ...later];
    histories.set(
      head.id,
      getOrCreate(byEntries, JSON.stringify(entries), () => new History(entries)),
    );
  }
  return histories;
}

async function readLaterEntries(db: Database, head: Run, count: number, seesPastSnapshot: boolean) {
  return count > 1
    ? readEntries(db, await resolveEntryRows(db, head, 1, count - 1), seesPastSnapshot)
    : [];
}

/** A process of an earlier release has overwritten the count, so this reads on until the entries end. */
async function probeLaterEntries(db: Database, head: Run): Promise<HistoryEntry[]> {
  const entries: HistoryEntry[] = [];
  for (;;) {
    const rows = await resolveEntryRows(db, head, 1 + entries.length, PROBED_ENTRIES);
    const found = await readEntries(db, rows, false);
    entries.push(...found);
    if (found.length < PROBED_ENTRIES) return entries;
  }
}

async function readEntries(
  db: Database,
  runs: Run[],
  seesPastSnapshot: boolean,
): Promise<HistoryEntry[]> {
  const rows = await readRunRows(db, runs, seesPastSnapshot);
  return runs.flatMap(({ id }) => rows.get(id) ?? []).map(entryIn);
}

function readRunRows(db: Database, runs: Run[], seesPastSnapshot: boolean) {
  const ids = runs.map(({ id }) => id);
  return readRows(db, runs[0]?.series.subject ?? '', ids, seesPastSnapshot);
}

const entryIn = ({ label }: CounterTableRow) => label as HistoryEntry;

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
