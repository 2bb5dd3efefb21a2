import type { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { resolveRuns, type RunKey } from '../../issuing/model/run';
import type { Range } from '../../series/history/history';
import type { Series } from '../../series/series';
import type { Database } from '../../store/database';
import { ascending, groupBy, zip } from '../../support/collections';
import { toInteger } from '../../support/integers';
import { isWhole, readScope } from '../reading/read-scope';

/** Ranges that have been explained, by the id of their run. */
export type AcceptedGaps = Map<string, Range[]>;

/** The values from `from` to `to`, one `step` apart. */
export interface Progression {
  from: bigint;
  to: bigint;
  step: bigint;
}

/** Takes a report or its gaps, also after a trip through JSON. */
export async function readAccepted(
  db: Database,
  series: Series,
  options: OptionReader,
  explained: readonly unknown[],
): Promise<AcceptedGaps> {
  const given = options.read('accepted', 'an earlier report, or its gaps', (value) => {
    const gaps: unknown = Array.isArray(value) ? value : (value as { gaps?: unknown } | null)?.gaps;
    return Array.isArray(gaps) ? (gaps as unknown[]) : undefined;
  });
  const gaps = [...(given ?? []), ...explained].map((gap) => readGap(series, gap));
  const byRun = groupBy(zip(gaps, await resolveRuns(db, gaps)), ([, { id }]) => id);
  return new Map(Array.from(byRun, ([id, some]) => [id, some.map(([{ range }]) => range)]));
}

function readGap(series: Series, gap: unknown): RunKey & { range: Range } {
  const { scope = {}, period = null, from, to } = Object(gap) as Record<string, unknown>;
  const first = toInteger(from);
  const last = toInteger(to);
  const texts = readScope(series, scope);
  const isRange = first !== undefined && last !== undefined && first <= last;
  if (isRange && isWhole(texts) && (period === null || typeof period === 'string'))
    return { series, scope: texts, period: period ?? '', range: [first, last] };
  throw invalidArgument(
    series.subject,
    `an accepted or explained gap is ${show(gap)}`,
    'Give each gap its scope, period, from and to',
  );
}

/** The parts of the gaps that lie outside the excused ranges. The gaps must come in order. */
export function* unexplained(gaps: Iterable<Progression>, excused: Range[]): Generator<Range> {
  const pending = excused.toSorted(([a], [b]) => ascending(b, a));
  for (const { from: first, to: last, step } of gaps) {
    const upTo = (value: bigint) => first + ((value - first) / step) * step;
    let next = first;
    for (let range = pending.at(-1); range && range[0] <= last; range = pending.at(-1)) {
      const [from, to] = range;
      if (from > next) yield [next, upTo(from - 1n)];
      if (to >= next) next = upTo(to) + step;
      // A range that reaches past this gap may excuse the next one too.
      if (to > last) break;
      pending.pop();
    }
    if (next <= last) yield [next, last];
  }
}
