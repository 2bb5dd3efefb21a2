import { onGrid } from '../../issuing/model/arithmetic';
import type { Run } from '../../issuing/model/run';
import { PRESENT_ERA, type History, type Range, type Skip } from '../../series/history/history';
import type { StepReason } from '../../series/history/history-entry';
import { repeatsEachPeriod } from '../../series/read-number';
import { countingOf, staticStart } from '../../series/series';
import { ascending } from '../../support/collections';
import { higher } from '../../support/integers';
import { required } from '../../support/required';
import { unexplained, type AcceptedGaps, type Progression } from './accepted-gaps';

/** The values that the rows of one run hold. Each restart of the run has a tally of its own. */
export interface Tally {
  run: Run;
  era: number;
  /** The values are in order, and are numbers where that is exact, which takes a fraction of the memory. */
  values: (number | bigint)[];
  /** The highest of them that the run's counter must have counted under today's rule. */
  highest?: bigint | undefined;
  /** The highest value that must have been committed before the second look. */
  top?: bigint | undefined;
  history?: History | undefined;
  /** For a run without a history: the value at which `setNext()` made it begin. */
  beginning?: bigint | undefined;
}

type SteppedOver = Skip & { reason: StepReason };

/** The values that the library has left out on purpose. A save that then failed has left out none. */
export function stepsIn(tally: Tally): SteppedOver[] {
  const { run, era, history, top } = tally;
  const steps = (history?.skips ?? []).filter(
    (one): one is SteppedOver =>
      one.period === run.period && one.era === era && one.reason !== 'jumped',
  );
  if (steps.length === 0) return [];
  const end = issuedIn(tally).reduce((last, { to }) => higher(last, to), top);
  return steps.filter(({ from }) => end !== undefined && from <= end);
}

export function gapsIn(tally: Tally, accepted: AcceptedGaps): Generator<Range> {
  const steps = stepsIn(tally).map(({ from, to }): Range => [from, to]);
  return unexplained(missingIn(tally), [...(accepted.get(tally.run.id) ?? []), ...steps]);
}

function* missingIn(tally: Tally): Generator<Progression> {
  const { run, values } = tally;
  let at = 0;
  for (const { from, to, step } of issuedIn(tally)) {
    let expected = from;
    for (; at < values.length; at++) {
      const value = BigInt(required(values[at], 'a tallied value'));
      if (value > to) break;
      const offset = (value - expected) % step;
      // After an edit of the step, a supplied number may bring the count back to the steps of its
      // start.
      if (value < expected || (offset !== 0n && onGrid(run.series, value) !== value)) continue;
      if (value - offset > expected) yield { from: expected, to: value - offset - step, step };
      expected = value + step;
    }
    if (expected <= to) yield { from: expected, to: to - ((to - expected) % step), step };
  }
}

/** What the run has issued, rule by rule. Ranges that adjoin are one, so that a gap across an edit is too. */
function issuedIn(tally: Tally): Progression[] {
  const { run, era, history } = tally;
  const closed = history?.stretchesIn(run.period, era) ?? [];
  const all = closed.map(({ from, to, rule: { step } }) => ({ from, to, step }));
  const ranges: Progression[] = [];
  for (const one of [...all, ...todaysIn(tally)].sort((a, b) => ascending(a.from, b.from))) {
    if (one.to < one.from) continue;
    one.to -= (one.to - one.from) % one.step;
    const before = ranges.at(-1);
    if (before?.step === one.step && before.to + one.step >= one.from)
      before.to = higher(before.to, one.to);
    else ranges.push(one);
  }
  // A run that a restart has ended goes as far as the numbers that were imported into it since.
  const last = ranges.at(-1);
  const highest = tally.values.at(-1);
  if (era !== PRESENT_ERA && last && highest !== undefined)
    last.to = higher(last.to, BigInt(highest));
  return ranges;
}

/** What today's rule has issued in the run. */
function todaysIn(tally: Tally): Progression[] {
  const { run, era, top, history } = tally;
  const { step, maximum } = countingOf(run.series);
  const from = firstOf(tally);
  const isCounting = era === PRESENT_ERA && history?.rule.hasPeriod(run.period) !== false;
  if (from === undefined || top === undefined || !isCounting) return [];
  return [{ from, to: maximum !== undefined && maximum < top ? maximum : top, step }];
}

function firstOf({ run, values: [lowest], history, beginning }: Tally): bigint | undefined {
  const start = staticStart(run.series);
  const opening = history?.opening(run.period) ?? beginning ?? start;
  if (lowest === undefined) return opening;
  // With startAt as a function, only the rows say where a run began.
  if (start === undefined || opening === undefined) return BigInt(lowest);
  // Old numbers may be imported below the value at which setNext() made a run begin.
  const mayHaveImports = !repeatsEachPeriod(run.series) && !history?.stretches.length;
  return mayHaveImports && lowest >= start && lowest < opening ? BigInt(lowest) : opening;
}
