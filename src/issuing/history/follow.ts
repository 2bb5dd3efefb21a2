import { History, type HistoryEntry } from '../../series/history';
import { ruleOf } from '../../series/past-rule';
import { knowsPeriods } from '../../series/read-number';
import type { Step } from '../../session/step';
import { moveCounters, readRows } from '../../store/counters';
import { zip } from '../../support/collections';
import type { Context } from '../context';
import { raiseCounters } from '../raise';
import { runsOf, type Run } from '../run';
import { StoredNumbers } from '../stored-numbers';
import { closingEntries, positionsIn, printedDates } from './closing';
import {
  append,
  attachMarks,
  entriesIn,
  markMove,
  markValue,
  readHistories,
  ruleEntry,
  type Histories,
} from './marks';

/** The history that this process last saw committed under the mark's rule. */
export function rememberedHistory(
  { runtime }: Pick<Context, 'runtime'>,
  { id, series }: Run,
): History | undefined {
  const history = runtime.hasTenants ? undefined : runtime.histories.get(id);
  return history?.rule.json === ruleOf(series).json ? history : undefined;
}

export function remember(
  { runtime, transaction }: Pick<Context, 'runtime' | 'transaction'>,
  mark: Run,
  history: History,
): void {
  const { histories } = runtime;
  transaction.record({ commit: () => histories.set(mark.id, history) });
}

const firsts = new WeakMap<object, History>();

/** The history of a scope that has only ever had today's rule. */
export function firstHistory(context: Pick<Context, 'clock'>, { series }: Run): History {
  let history = firsts.get(series);
  if (!history) firsts.set(series, (history = new History([ruleEntry(context, series)])));
  return history;
}

/** Whether the value that a mark was found with says that its scope has today's rule. */
export const isCurrent = (mark: Run, found: bigint | undefined): boolean =>
  found === undefined || found === markValue(mark.series, entriesIn(found) ?? -1);

/** Fills in the histories of locked marks that are current. It reads only those that have grown. */
export async function learnHistories(
  step: Step,
  marks: [Run, bigint | undefined][],
  histories: Histories,
): Promise<void> {
  const unread = marks.filter(([mark, found]) => {
    const count = found === undefined ? 1 : entriesIn(found);
    const known =
      count === 1
        ? firstHistory(step, mark)
        : (histories.get(mark.id) ?? rememberedHistory(step, mark));
    const isKnown = known !== undefined && known.entries.length === count;
    if (isKnown) histories.set(mark.id, known);
    return !isKnown;
  });
  const values = new Map(unread.map(([{ id }, found]) => [id, found as bigint]));
  if (unread.length > 0)
    for (const [id, history] of await readHistories(
      step.db,
      unread.map(([mark]) => mark),
      values,
    ))
      histories.set(id, history);
  for (const [mark] of marks) remember(step, mark, histories.get(mark.id) as History);
}

/** Locks the marks of these runs, and brings each scope's history up to today's rule. */
export async function followRules(
  step: Step,
  runs: readonly Run[],
  histories: Histories = new Map(),
): Promise<Histories> {
  const marks = await attachMarks(step.db, runs);
  if (!marks[0]) return histories;
  const found = zip(
    marks,
    await moveCounters(
      step.db,
      marks[0].series.subject,
      marks.map((mark) => markMove(step, mark)),
    ),
  );
  await learnHistories(
    step,
    found.filter((one) => isCurrent(...one)),
    histories,
  );
  await changeRules(step, found.filter((one) => !isCurrent(...one)) as [Run, bigint][], histories);
  return histories;
}

/** For locked marks that were found with another rule: records the change, and reads their scopes again. */
export async function changeRules(
  step: Step,
  marks: [Run, bigint][],
  histories: Histories,
): Promise<void> {
  const { db } = step;
  for (const [mark, found] of marks) {
    const stored = (await readHistories(db, [mark], new Map([[mark.id, found]]))).get(mark.id);
    let entries: HistoryEntry[] = [];
    if (stored && stored.rule.json !== ruleOf(mark.series).json)
      entries = closingEntries(
        step,
        mark,
        stored,
        await latestPositions(step, mark),
        await printedDates(db, mark, stored),
      );
    const history = await append(db, mark, stored ?? firstHistory(step, mark), entries);
    histories.set(mark.id, history);
    remember(step, mark, history);
    await raiseCounters(step, await behindRows(step, mark, histories));
  }
}

/** Read a second time by their ids, which sees past an old snapshot without locking other scopes. */
async function latestPositions({ db }: Step, mark: Run) {
  const periods = [...((await positionsIn(db, mark.series)).get(mark.id)?.keys() ?? [])];
  const runs = await runsOf(
    db,
    periods.map((period) => ({ ...mark, period })),
  );
  const rows = await readRows(
    db,
    mark.series.subject,
    runs.map(({ id }) => id),
    true,
  );
  return new Map(Array.from(rows.values(), ({ period, value }) => [period, value]));
}

/** Today's rule may read rows that the last one could not, such as imported ones. */
async function behindRows(step: Step, mark: Run, histories: Histories) {
  const { db, placeholders } = step;
  const highest = new Map<string, { run: Run; value: bigint }>();
  const { year } = step.clock.momentFor(mark.series);
  for (const source of mark.series.sources.filter(knowsPeriods)) {
    const stored = new StoredNumbers(db, source, year, {
      histories: () => Promise.resolve(histories),
    });
    for await (const page of stored.pages(
      stored.table.inScopes([mark.scope]),
      step.mayBeStale ? db.dialect.latestRows : '',
    )) {
      for (const { run, value, period, text, isPast } of page) {
        const counts =
          run.mark?.id === mark.id &&
          !isPast &&
          period !== undefined &&
          !placeholders.has(source, text);
        if (counts && typeof value === 'bigint' && value >= (highest.get(run.id)?.value ?? value))
          highest.set(run.id, { run, value });
      }
    }
  }
  // A counter that does not exist yet finds these rows itself, and those that it continues after too.
  const existing = await readRows(db, mark.series.subject, [...highest.keys()]);
  return [...highest.values()].filter(({ run }) => existing.has(run.id) || step.mayBeStale);
}

/** Adds entries to the history of a run's scope, whose mark may not be locked yet. */
export async function record(
  step: Step,
  run: Run,
  histories: Histories,
  entries: HistoryEntry[],
): Promise<void> {
  const mark = run.mark as Run;
  await followRules(step, [run], histories);
  const history = await append(step.db, mark, histories.get(mark.id) as History, entries);
  histories.set(mark.id, history);
  remember(step, mark, history);
}
