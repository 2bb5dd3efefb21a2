import { countingOf, onGrid } from '../issuing/replay';
import type { Run } from '../issuing/run';
import { staticStart } from '../series/series';
import { ascending } from '../support/collections';
import { higher, numberOrDigits } from '../support/integers';
import { unexplained, type AcceptedGaps, type Range } from './accepted-gaps';
import { DateOrder } from './audit-dates';
import { letWritesFinish, type AuditLog } from './audit-log';
import type { Scan } from './scan';
import type { Visibility } from './visibility';

interface Tally {
  run: Run;
  /** As numbers where that is exact, which takes a fraction of the memory. */
  values: (number | bigint)[];
  /** The highest value that must have been committed before the second look. */
  top: bigint | undefined;
}

const compact = (value: bigint) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);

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
  for await (const { id, series, value } of scan.counters()) {
    const found = tallies.get(id);
    const highest = found?.values.at(-1);
    if (!found || highest === undefined || onGrid(series, BigInt(highest)) <= value) continue;
    log.add('behind', found.run, {
      counter: numberOrDigits(value),
      highest: numberOrDigits(BigInt(highest)),
    });
  }

  // A number that is missing may only be hidden.
  if (countingOf(scan.series).cache || visibility === 'parts') return;
  for (const [id, one] of tallies) {
    const isHidden = visibility === 'scopes' && one.values.length === 0;
    if (isHidden || gapsIn(one, accepted).next().done) tallies.delete(id);
  }
  if (tallies.size > 0) await confirmGaps(scan, tallies, log, accepted);
}

async function tally(scan: Scan, log: AuditLog): Promise<Map<string, Tally>> {
  const tallies = new Map<string, Tally>();
  const dates = scan.series.declaration.chronological ? new DateOrder() : undefined;
  for await (const run of scan.counters()) tallies.set(run.id, { run, values: [], top: run.value });
  for await (const [source, page] of scan.numbers()) {
    for (const number of page) {
      const { value, period, run } = number;
      if (typeof value !== 'bigint' || period === undefined) {
        log.addUnparsed(source, number);
        continue;
      }
      const found = tallies.get(run.id);
      if (found?.values.length) found.values.push(compact(value));
      else tallies.set(run.id, { run, values: [compact(value)], top: found?.top });
      dates?.add(number, value);
    }
  }
  for (const one of tallies.values()) {
    one.values.sort(ascending);
    logDuplicates(one, log);
    const highest = one.values.at(-1);
    if (highest !== undefined) one.top = higher(one.top, BigInt(highest));
  }
  dates?.logFalls(log);
  return tallies;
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
    for (const { run, value, period } of page)
      if (typeof value === 'bigint' && period !== undefined)
        tallies.get(run.id)?.values.push(compact(value));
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

function* gapsIn({ run, values, top }: Tally, accepted: AcceptedGaps): Generator<Range> {
  const { series } = run;
  const { step, maximum } = countingOf(series);
  // With startAt as a function, only the rows say where a run began.
  const first = staticStart(series) ?? values[0];
  if (first === undefined || top === undefined) return;
  const last = onGrid(series, maximum !== undefined && maximum < top ? maximum : top);
  let expected = BigInt(first);
  for (const stored of values) {
    const value = BigInt(stored);
    if (value > last) break;
    if (value < expected || (value - expected) % step !== 0n) continue;
    if (value > expected) yield* unexplained([expected, value - step], run, step, accepted);
    expected = value + step;
  }
  if (expected <= last) yield* unexplained([expected, last], run, step, accepted);
}
