import { historyOf } from '../../issuing/history/marks';
import { countingOf, onGrid } from '../../issuing/replay';
import type { Run } from '../../issuing/run';
import type { StoredNumber } from '../../issuing/stored-numbers';
import type { History, Range } from '../../series/history';
import { staticStart } from '../../series/series';
import { ascending, chunks } from '../../support/collections';
import { higher, numberOrDigits } from '../../support/integers';
import { unexplained, type AcceptedGaps } from './accepted-gaps';
import { DateOrder } from './dates';
import { letWritesFinish, type AuditLog } from './log';
import { TextClashes } from './texts';
import type { Scan } from '../reading/scan';
import type { Visibility } from '../reading/visibility';

interface Tally {
  run: Run;
  /** As numbers where that is exact, which takes a fraction of the memory. */
  values: (number | bigint)[];
  /** The highest value that must have been committed before the second look. */
  top: bigint | undefined;
  history?: History | undefined;
  /** It holds the rows from before a forced rewind, whose values the run has counted again. */
  isApart?: boolean;
}

const compact = (value: bigint) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);
const keyOf = ({ run, stretch }: StoredNumber) =>
  stretch?.standing === 'apart' ? `${run.id} apart` : run.id;

/**
 * Pages are read at different times, so order matters beside live writes: gaps are held against
 * the counters from before the scan, and stored values against the counters from after it.
 */
export async function auditSequential(
  scan: Scan,
  log: AuditLog,
  visibility: Visibility,
  accepted: AcceptedGaps,
): Promise<void> {
  const tallies = await tally(scan, log);
  const counters = new Map<string, bigint>();
  for await (const { id, value } of scan.counters())
    if (tallies.has(id)) counters.set(id, higher(counters.get(id), value));
  for (const [id, value] of counters) {
    const { run, values } = tallies.get(id) as Tally;
    const highest = values.at(-1);
    if (highest === undefined || onGrid(run.series, BigInt(highest)) <= value) continue;
    log.add('behind', run, {
      counter: numberOrDigits(value),
      highest: numberOrDigits(BigInt(highest)),
    });
  }

  // A number that is missing may only be hidden.
  if (countingOf(scan.series).cache || visibility === 'parts') return;
  await addHistories(scan, tallies);
  for (const [id, one] of tallies) {
    const isHidden = visibility === 'scopes' && one.values.length === 0;
    if (isHidden || gapsIn(one, accepted).next().done) tallies.delete(id);
  }
  if (tallies.size > 0) await confirmGaps(scan, tallies, log, accepted);
}

async function tally(scan: Scan, log: AuditLog): Promise<Map<string, Tally>> {
  const tallies = new Map<string, Tally>();
  const dates = scan.series.declaration.chronological ? new DateOrder() : undefined;
  const texts = new TextClashes();
  for await (const run of scan.counters())
    tallies.set(run.id, { run, values: [], top: higher(tallies.get(run.id)?.top, run.value) });
  for await (const [source, page] of scan.numbers()) {
    for (const number of page) {
      const { value, period, run } = number;
      if (typeof value !== 'bigint' || period === undefined) {
        log.addUnparsed(source, number);
        continue;
      }
      const key = keyOf(number);
      const found = tallies.get(key);
      if (found?.values.length) found.values.push(compact(value));
      else
        tallies.set(key, {
          run,
          values: [compact(value)],
          top: found?.top,
          isApart: key !== run.id,
        });
      if (key === run.id) dates?.add(number, value);
      texts.add(number, value);
    }
  }
  for (const one of tallies.values()) {
    one.values.sort(ascending);
    logDuplicates(one, log);
    const highest = one.values.at(-1);
    if (highest !== undefined) one.top = higher(one.top, BigInt(highest));
  }
  dates?.logFalls(log);
  texts.logClashes(log);
  return tallies;
}

async function addHistories(scan: Scan, tallies: Map<string, Tally>): Promise<void> {
  for (const some of chunks([...tallies.values()], 1_000)) {
    const histories = await scan.histories.of(some.map(({ run }) => run));
    for (const one of some) {
      const { run } = one;
      const history = (one.history = historyOf(run, histories));
      const key = `${run.id} apart`;
      if (
        history?.stretchesIn(run.period).some(({ standing }) => standing === 'apart') &&
        !tallies.has(key)
      )
        tallies.set(key, { run, values: [], top: undefined, history, isApart: true });
    }
  }
}

/** A row may have been committed behind the scan, so only what is missing twice is a gap. */
async function confirmGaps(
  scan: Scan,
  tallies: Map<string, Tally>,
  log: AuditLog,
  accepted: AcceptedGaps,
): Promise<void> {
  await letWritesFinish();
  for (const one of tallies.values()) one.values = [];
  for await (const [, page] of scan.numbers()) {
    for (const number of page)
      if (typeof number.value === 'bigint' && number.period !== undefined)
        tallies.get(keyOf(number))?.values.push(compact(number.value));
  }
  for (const one of tallies.values()) {
    one.values.sort(ascending);
    for (const [from, to] of gapsIn(one, accepted))
      log.add('gaps', one.run, { from: numberOrDigits(from), to: numberOrDigits(to) });
  }
}

function logDuplicates({ run, values }: Tally, log: AuditLog): void {
  let count = 0;
  for (const [at, value] of values.entries()) {
    count++;
    if (value === values[at + 1]) continue;
    if (count > 1) log.add('duplicates', run, { value: numberOrDigits(BigInt(value)), count });
    count = 0;
  }
}

/** What the run has issued, rule by rule. Ranges that adjoin are one, so that a gap across an edit is too. */
function issuedIn({ run: { series, period }, values, top, history, isApart }: Tally) {
  const closed =
    history
      ?.stretchesIn(period)
      .filter(({ standing }) => standing === (isApart ? 'apart' : 'counts')) ?? [];
  const all = closed.map(({ from, to, rule: { step } }) => ({ from, to, step }));
  const { step, maximum } = countingOf(series);
  // With startAt as a function, only the rows say where a run began.
  const first = history?.opening(period) ?? staticStart(series) ?? values[0];
  if (
    first !== undefined &&
    top !== undefined &&
    !isApart &&
    history?.rule.hasPeriod(period) !== false
  )
    all.push({
      from: BigInt(first),
      to: maximum !== undefined && maximum < top ? maximum : top,
      step,
    });

  const ranges: typeof all = [];
  for (const one of all.sort((a, b) => ascending(a.from, b.from))) {
    if (one.to < one.from) continue;
    one.to -= (one.to - one.from) % one.step;
    const before = ranges.at(-1);
    if (before?.step === one.step && before.to + one.step === one.from) before.to = one.to;
    else ranges.push(one);
  }
  return ranges;
}

function* gapsIn(tallied: Tally, accepted: AcceptedGaps): Generator<Range> {
  const { run, values, history, isApart } = tallied;
  const passed = isApart ? [] : (history?.passedIn(run.period) ?? []);
  const excused = [...(accepted.get(run.id) ?? []), ...passed].sort(([a], [b]) => ascending(a, b));
  let at = 0;
  for (const { from, to, step } of issuedIn(tallied)) {
    let expected = from;
    for (; at < values.length && (values[at] as number) <= to; at++) {
      const value = BigInt(values[at] as number);
      if (value < expected || (value - expected) % step !== 0n) continue;
      if (value > expected) yield* unexplained([expected, value - step], step, excused);
      expected = value + step;
    }
    if (expected <= to) yield* unexplained([expected, to], step, excused);
  }
}
