import type { OptionReader } from '../decorators/option-reader';
import { invalidArgument } from '../errors/admin-errors';
import { show } from '../errors/wording';
import { onGrid } from '../issuing/replay';
import { runsOf, type Run } from '../issuing/run';
import type { Series } from '../series/series';
import type { Database } from '../store/database';
import { ascending, groupBy, zip } from '../support/collections';
import { toInteger } from '../support/integers';
import { readScope } from './read-scope';

export type Range = [from: bigint, to: bigint];

/** Ranges that have been explained, in order, by the id of their run. */
export type AcceptedGaps = Map<string, Range[]>;

/** Takes a report or its gaps, also after a trip through JSON. */
export async function readAccepted(
  db: Database,
  series: Series,
  options: OptionReader,
): Promise<AcceptedGaps> {
  const given = options.read('accepted', 'an earlier report, or its gaps', (value) => {
    const gaps: unknown = Array.isArray(value) ? value : (value as { gaps?: unknown } | null)?.gaps;
    return Array.isArray(gaps) ? (gaps as unknown[]) : undefined;
  });
  const gaps = (given ?? []).map((gap) => {
    const { scope = {}, period = null, from, to } = Object(gap) as Record<string, unknown>;
    const [first, last, texts] = [toInteger(from), toInteger(to), readScope(series, scope)];
    const isWhole =
      first !== undefined && last !== undefined && first <= last && !texts.includes(undefined);
    if (!isWhole || (period !== null && typeof period !== 'string'))
      throw invalidArgument(
        series.subject,
        `accepted holds ${show(gap)}`,
        'Give each gap its scope, period, from and to',
      );
    return {
      series,
      scope: texts as (string | null)[],
      period: period ?? '',
      range: [first, last] as Range,
    };
  });
  const byRun = groupBy(zip(gaps, await runsOf(db, gaps)), ([, { id }]) => id);
  return new Map(
    Array.from(byRun, ([id, some]) => [
      id,
      some.map(([{ range }]) => range).sort(([a], [b]) => ascending(a, b)),
    ]),
  );
}

/** The parts of a gap that have not been accepted. */
export function* unexplained(
  [first, last]: Range,
  { id, series }: Run,
  step: bigint,
  accepted: AcceptedGaps,
): Generator<Range> {
  let next = first;
  for (const [from, to] of accepted.get(id) ?? []) {
    if (to < next || from > last) continue;
    if (from > next) yield [next, onGrid(series, from - 1n)];
    next = onGrid(series, to) + step;
  }
  if (next <= last) yield [next, last];
}
