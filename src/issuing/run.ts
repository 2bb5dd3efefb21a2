import type { Series } from '../series/series';
import type { Session } from '../session/session';
import type { Move } from '../store/dialect';
import { counterId, scopeLabel, seriesLabel, type ScopeTexts } from '../store/keys';
import { BoundedMap } from '../support/bounded-map';
import { zip } from '../support/collections';
import { fold } from './fold';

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
}

/** Spares each save the folding, hashing and labelling of its key. */
const remembered = new WeakMap<Series, BoundedMap<string, Run>>();

export async function runsOf(session: Session, places: readonly Place[]): Promise<Run[]> {
  const fresh = new Map<Series, Map<string, Run>>();
  const runs = places.map(({ series, scope, period }) => {
    const key = keyOf(scope, period);
    let run = remembered.get(series)?.get(key) ?? fresh.get(series)?.get(key);
    if (run) return run;
    run = { id: '', series, scope, period };
    fresh.set(series, (fresh.get(series) ?? new Map<string, Run>()).set(key, run));
    return run;
  });

  for (const [series, byKey] of fresh) {
    await giveIds(session, series, [...byKey.values()]);
    // A column that a migration has yet to add may turn out to compare loosely.
    const fields = series.sources.flatMap(({ scope }) => scope);
    if (fields.some(({ kind, column }) => kind === 'text' && !session.runtime.folders.has(column)))
      continue;
    const memory = remembered.get(series) ?? new BoundedMap(REMEMBERED_RUNS);
    remembered.set(series, memory);
    for (const [key, run] of byKey) if (key.length <= REMEMBERED_KEY_LENGTH) memory.set(key, run);
  }
  return runs;
}

/** A run that `runsOf` has lately worked out. */
export function rememberedRun({ series, scope, period }: Place): Run | undefined {
  return remembered.get(series)?.get(keyOf(scope, period));
}

export async function runOf(session: Session, place: Place): Promise<Run> {
  const [run] = await runsOf(session, [place]);
  return run as Run;
}

/** Each text follows its length, so that no two scopes read alike. */
function keyOf(scope: ScopeTexts, period: string): string {
  let key = period;
  for (const text of scope) key += text === null ? '|' : `|${text.length}:${text}`;
  return key;
}

async function giveIds(
  session: Session,
  { name, sources, scope }: Series,
  runs: Run[],
): Promise<void> {
  const scopes = runs.map((run) => [...run.scope]);
  for (const at of scope.keys()) {
    const columns = sources.flatMap((source) => {
      const field = source.scope[at];
      return field?.kind === 'text' ? [{ source, column: field.column }] : [];
    });
    if (columns.length === 0) continue;
    const named = scopes.filter((texts) => texts[at] !== null);
    const folded = await fold(
      session,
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
