import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { counterId, keyOfScope, scopeLabel, seriesLabel, type ScopeTexts } from '../../store/keys';
import { BoundedMap } from '../../support/bounded-map';
import { getOrCreate, groupBy, zip } from '../../support/collections';
import { required } from '../../support/required';
import { collate } from './collation';

// A run's id is a hash of its generator, scope and period, and working it out may take a query. So
// the process remembers its runs, and all calls share one object for each. Whatever is set on a run
// must therefore hold for every caller, or be no more than a hint.

const REMEMBERED_RUNS = 5_000;
const REMEMBERED_KEY_LENGTH = 200;

export interface RunKey {
  series: Series;
  scope: ScopeTexts;
  period: string;
}

/**
 * A generator's numbers in one scope and period, which must not repeat. The counter table's other
 * rows, such as those of a history, are addressed as runs too, with a period that holds an `@`.
 */
export interface Run extends RunKey {
  /** The id of the run's row in the counter table. */
  id: string;
  /** The row that holds the start of its scope's history. `attachHeads` sets it. */
  historyHead?: Run;
  /** `labelsOf` keeps its result here. */
  labels?: { series: string; scope: string };
  /** For a history head, `headMove` keeps its result here. */
  move?: CounterMove;
  /** The last value that this process issued. It is only a hint. */
  lastValue?: bigint;
  /** The last value that this process dated by the clock. */
  lastClocked?: { value: bigint; time: number } | undefined;
}

/** Spares each save the collating, hashing and labelling of its key. */
const remembered = new WeakMap<Series, BoundedMap<string, Run>>();

/** Returns the run of each key. It may have to ask the database how a scope's column compares text. */
export async function resolveRuns(db: Database, keys: readonly RunKey[]): Promise<Run[]> {
  const unknown = new Map<Series, Map<string, Run>>();
  const runs = keys.map(({ series, scope, period }) => {
    const key = keyOfScope(scope, period);
    const known = remembered.get(series)?.get(key);
    if (known) return known;
    const ofSeries = getOrCreate(unknown, series, () => new Map());
    return getOrCreate(ofSeries, key, () => ({ id: '', series, scope, period }));
  });
  for (const [series, byKey] of unknown) {
    await resolveIds(db, series, [...byKey.values()]);
    if (knowsCollations(db, series)) remember(series, byKey);
  }
  return runs;
}

export async function resolveRun(db: Database, key: RunKey): Promise<Run> {
  const [run] = await resolveRuns(db, [key]);
  return required(run, 'a run');
}

/** Returns the run if `resolveRuns` has lately worked it out. */
export function rememberedRun({ series, scope, period }: RunKey): Run | undefined {
  return remembered.get(series)?.get(keyOfScope(scope, period));
}

/** Returns the runs that these were under the generator which their table once shared with a namesake. */
export async function resolveFormerRuns(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const formers = runs.map(({ series, scope, period }) => ({ id: '', series, scope, period }));
  for (const [series, some] of groupBy(formers, (run) => run.series))
    await resolveIds(db, { ...series, name: series.former?.name ?? series.name }, some);
  return formers;
}

/** A column that a migration has yet to add may turn out to compare loosely. */
function knowsCollations({ schema }: Database, { sources }: Series): boolean {
  const fields = sources.flatMap(({ scope }) => scope);
  return fields.every(({ kind, column }) => kind !== 'text' || schema.collations.has(column));
}

function remember(series: Series, byKey: Map<string, Run>): void {
  const memory = getOrCreate(remembered, series, () => new BoundedMap(REMEMBERED_RUNS));
  for (const [key, run] of byKey) if (key.length <= REMEMBERED_KEY_LENGTH) memory.set(key, run);
}

async function resolveIds(db: Database, { name, sources, scope }: Series, runs: Run[]) {
  const scopes = runs.map((run) => [...run.scope]);
  for (const at of scope.keys()) {
    const columns = sources.flatMap((source) => {
      const field = source.scope[at];
      return field?.kind === 'text' ? [{ source, column: field.column, field }] : [];
    });
    if (columns.length === 0) continue;
    const withText = scopes.filter((texts) => typeof texts[at] === 'string');
    const keys = await collate(
      db,
      columns,
      withText.flatMap((texts) => texts[at] ?? []),
    );
    for (const [texts, key] of zip(withText, keys)) texts[at] = key;
  }
  for (const [run, collated] of zip(runs, scopes)) run.id = counterId(name, collated, run.period);
}

export function distinctRuns(runs: readonly Run[]): Run[] {
  return [...new Map(runs.map((run) => [run.id, run])).values()];
}

export const runsIn = (items: readonly { run: Run }[]): Run[] => items.map(({ run }) => run);

/** The texts by which the library's tables show the run to a person. */
export function labelsOf(run: Run): { series: string; scope: string } {
  run.labels ??= { series: seriesLabel(run.series.name), scope: scopeLabel(run.scope) };
  return run.labels;
}

export function moveOf(run: Run, increment: bigint, atLeast: bigint): CounterMove {
  const { series, scope } = labelsOf(run);
  return { id: run.id, series, scope, period: run.period, increment, atLeast };
}
