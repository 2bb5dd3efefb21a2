import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import type { CounterMove } from '../../store/dialect';
import { counterId, keyOfScope, scopeLabel, seriesLabel, type ScopeTexts } from '../../store/keys';
import { BoundedMap } from '../../support/bounded-map';
import { groupBy, zip } from '../../support/collections';
import { collate } from './collation';

const REMEMBERED_RUNS = 5_000;
const REMEMBERED_KEY_LENGTH = 200;

export interface RunKey {
  series: Series;
  scope: ScopeTexts;
  period: string;
}

/** One series in one scope and period: the numbers that must not repeat. */
export interface Run extends RunKey {
  id: string;
  /** Worked out when first needed. */
  labels?: { series: string; scope: string };
  /** The row that holds its scope's history, once `attachMarks` has worked that out. */
  historyHead?: Run;
  /** For a head: the move that locks or creates it. */
  move?: CounterMove;
  /** The last value that this process issued. It is only a hint. */
  lastValue?: bigint;
  /** The last value that this process dated by the clock. */
  lastClocked?: { value: bigint; time: number } | undefined;
}

/** Spares each save the folding, hashing and labelling of its key. */
const remembered = new WeakMap<Series, BoundedMap<string, Run>>();

export async function resolveRuns(db: Database, places: readonly RunKey[]): Promise<Run[]> {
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
    await computeIds(db, series, [...byKey.values()]);
    // A column that a migration has yet to add may turn out to compare loosely.
    const fields = series.sources.flatMap(({ scope }) => scope);
    if (fields.some(({ kind, column }) => kind === 'text' && !db.schema.collations.has(column)))
      continue;
    const memory = remembered.get(series) ?? new BoundedMap(REMEMBERED_RUNS);
    remembered.set(series, memory);
    for (const [key, run] of byKey) if (key.length <= REMEMBERED_KEY_LENGTH) memory.set(key, run);
  }
  return runs;
}

/** A run that `runsOf` has lately worked out. */
export function rememberedRun({ series, scope, period }: RunKey): Run | undefined {
  return remembered.get(series)?.get(keyOfScope(scope, period));
}

export async function resolveRun(db: Database, place: RunKey): Promise<Run> {
  const [run] = await resolveRuns(db, [place]);
  return run as Run;
}

/** The runs that these were, under the generator that their table once shared. */
export async function resolveFormerRuns(db: Database, runs: readonly Run[]): Promise<Run[]> {
  const formers = runs.map(({ series, scope, period }) => ({ id: '', series, scope, period }));
  for (const [series, some] of groupBy(formers, (run) => run.series))
    await computeIds(db, { ...series, name: series.former?.name ?? series.name }, some);
  return formers;
}

async function computeIds(
  db: Database,
  { name, sources, scope }: Series,
  runs: Run[],
): Promise<void> {
  const scopes = runs.map((run) => [...run.scope]);
  for (const at of scope.keys()) {
    const columns = sources.flatMap((source) => {
      const field = source.scope[at];
      return field?.kind === 'text' ? [{ source, column: field.column, field }] : [];
    });
    if (columns.length === 0) continue;
    const named = scopes.filter((texts) => texts[at] !== null);
    const folded = await collate(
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

export function moveOf(run: Run, increment: bigint, atLeast: bigint): CounterMove {
  const { series, scope } = labelsOf(run);
  return { id: run.id, series, scope, period: run.period, increment, atLeast };
}
