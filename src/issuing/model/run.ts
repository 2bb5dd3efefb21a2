import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import type { Move } from '../../store/dialect';
import { counterId, keyOfScope, scopeLabel, seriesLabel, type ScopeTexts } from '../../store/keys';
import { BoundedMap } from '../../support/bounded-map';
import { groupBy, zip } from '../../support/collections';
import { fold } from './collation';

const REMEMBERED_RUNS = 5_000;
const REMEMBERED_KEY_LENGTH = 200;

export interface Place {
  series: Series;
  scope: ScopeTexts;
  period: string;
}

/** One series in one scope and period: the numbers that must not repeat. */
export interface Run extends Place {
  id: string;
  /** Worked out when first needed. */
  labels?: { series: string; scope: string };
  /** The row that holds its scope's history, once `attachMarks` has worked that out. */
  mark?: Run;
  /** For a mark: the move that locks or creates it. */
  move?: Move;
  /** The last value that this process issued. It is only a hint. */
  lastValue?: bigint;
  /** The last value that this process dated by the clock. */
  last?: { value: bigint; time: number } | undefined;
}

/** Spares each save the folding, hashing and labelling of its key. */
const remembered = new WeakMap<Series, BoundedMap<string, Run>>();

export async function runsOf(db: Database, places: readonly Place[]): Promise<Run[]> {
  const fresh = new Map<Series, Map<string, Run>>();
  const runs = places.map(({ series, scope, period }) => {
    const key = keyOfScope(scope, period);
    let run = remembered.get(series)?.get(key) ?? fresh.get(series)?.get(key);
    if (run) return run;
    run = { id: '', series, scope, period };
    fresh.set(series, (fresh.get(series) ?? new Map<string, Run>()).set(key, run));
    return run;
  });

  for (const [series, byKey] of fresh) {
    await giveIds(db, series, [...byKey.values()]);
    // A column that a migration has yet to add may turn out to compare loosely.
    const fields = series.sources.flatMap(({ scope }) => scope);
    if (fields.some(({ kind, column }) => kind === 'text' && !db.answers.folders.has(column)))
      continue;
    const memory = remembered.get(series) ?? new BoundedMap(REMEMBERED_RUNS);
    remembered.set(series, memory);
    for (const [key, run] of byKey) if (key.length <= REMEMBERED_KEY_LENGTH) memory.set(key, run);
  }
  return runs;
}

/** A run that `runsOf` has lately worked out. */
export function rememberedRun({ series, scope, period }: Place): Run | undefined {
  return remembered.get(series)?.get(keyOfScope(scope, period));
}

export async function runOf(db: Database, place: Place): Promise<Run> {
  const [run] = await runsOf(db, [place]);
  return run as Run;
}

/** The runs that these were, under the generator that their table once shared. */
export async function formerRunsOf(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const formers = runs.map(({ series, scope, period }) => ({ id: '', series, scope, period }));
  for (const [series, some] of groupBy(formers, (run) => run.series))
    await giveIds(db, { ...series, name: series.former?.name ?? series.name }, some);
  return formers;
}

async function giveIds(db: Database, { name, sources, scope }: Series, runs: Run[]): Promise<void> {
  const scopes = runs.map((run) => [...run.scope]);
  for (const at of scope.keys()) {
    const columns = sources.flatMap((source) => {
      const field = source.scope[at];
      return field?.kind === 'text' ? [{ source, column: field.column, field }] : [];
    });
    if (columns.length === 0) continue;
    const named = scopes.filter((texts) => texts[at] !== null);
    const folded = await fold(
      db,
      columns,
      named.map((texts) => texts[at] as string),
    );
    for (const [texts, key] of zip(named, folded)) texts[at] = key;
  }
  for (const [run, folded] of zip(runs, scopes)) run.id = counterId(name, folded, run.period);
}

/** As the library's tables show the run. */
export function labelsOf(run: Run): { series: string; scope: string } {
  return (run.labels ??= { series: seriesLabel(run.series.name), scope: scopeLabel(run.scope) });
}

export function moveOf(run: Run, increment: bigint, atLeast: bigint): Move {
  const { series, scope } = labelsOf(run);
  return { id: run.id, series, scope, period: run.period, increment, atLeast };
}
