import { historyOf } from '../../issuing/history/history-rows';
import { onGrid } from '../../issuing/model/arithmetic';
import { runsIn } from '../../issuing/model/run';
import type { StoredNumber } from '../../issuing/stored/stored-numbers';
import { PRESENT_ERA, isVoid } from '../../series/history/history';
import { keepsHistory } from '../../series/history/past-rule';
import { countingOf } from '../../series/series';
import { ascending, chunks, getOrCreate, zip } from '../../support/collections';
import { higher, numberOrDigits } from '../../support/integers';
import { BEGINNING, readNotes } from '../counters/run-notes';
import { letWritesFinish, type Scan } from '../reading/scan';
import type { Visibility } from '../reading/visibility';
import type { AcceptedGaps } from './accepted-gaps';
import { DateOrder } from './dates';
import { gapsIn, stepsIn, type Tally } from './gaps';
import type { AuditLog } from './log';
import { TextClashes } from './texts';

// The audit runs beside live writes, locks nothing, and reads its pages at different times. A save
// that commits meanwhile could look like a gap, or like a counter that is behind. So gaps are held
// against the counters from before the scan, and stored values against the counters from after it.
// A gap must also show in a second scan.

const compact = (value: bigint) => (Number.isSafeInteger(Number(value)) ? Number(value) : value);
const keyOf = (id: string, era = PRESENT_ERA) => (era === PRESENT_ERA ? id : `${id} ${era}`);
const keyOfNumber = ({ run, stretch }: StoredNumber) => keyOf(run.id, stretch?.era);

export async function auditSequential(
  scan: Scan,
  log: AuditLog,
  visibility: Visibility,
  accepted: AcceptedGaps,
): Promise<void> {
  const tallies = await tallyRuns(scan, log);
  await logCountersBehind(scan, tallies, log);
  await addHistories(scan, tallies);
  for (const one of tallies.values()) logSteps(one, log);

  // A number that is missing may only be reserved, or hidden.
  if (countingOf(scan.series).cache || visibility === 'parts') return;
  for (const [id, one] of tallies) {
    const isHidden = visibility === 'scopes' && one.values.length === 0;
    if (isHidden || gapsIn(one, accepted).next().done) tallies.delete(id);
  }
  if (!keepsHistory(scan.series)) await addBeginnings(scan, tallies, accepted);
  if (tallies.size > 0) await confirmGaps(scan, tallies, log, accepted);
}

async function tallyRuns(scan: Scan, log: AuditLog): Promise<Map<string, Tally>> {
  const tallies = new Map<string, Tally>();
  const dates = scan.series.declaration.chronological ? new DateOrder() : undefined;
  const texts = new TextClashes();
  for await (const run of scan.readCounters())
    tallies.set(run.id, {
      run,
      era: PRESENT_ERA,
      values: [],
      top: higher(tallies.get(run.id)?.top, run.value),
    });
  for await (const [source, page] of scan.readNumbers()) {
    for (const number of page) {
      const { value, period } = number;
      if (typeof value !== 'bigint' || period === undefined) {
        log.addUnparsed(source, number);
        continue;
      }
      const { era } = addToTally(tallies, number, value);
      if (era === PRESENT_ERA) dates?.add(number, value);
      texts.add(number, value);
    }
  }
  for (const one of tallies.values()) {
    one.values.sort(ascending);
    logDuplicates(one, log);
    if (one.highest !== undefined) one.top = higher(one.top, one.highest);
  }
  dates?.logFalls(log);
  texts.logClashes(log);
  return tallies;
}

function addToTally(tallies: Map<string, Tally>, number: StoredNumber, value: bigint): Tally {
  const { run, stretch, isGuest } = number;
  const era = stretch?.era ?? PRESENT_ERA;
  const tally = getOrCreate(tallies, keyOfNumber(number), () => ({ run, era, values: [] }));
  // A row spells its scope as the table has it, which a counter's label may not.
  if (tally.values.length === 0) tally.run = run;
  tally.values.push(compact(value));
  if (!stretch && !isGuest) tally.highest = higher(tally.highest, value);
  return tally;
}

async function logCountersBehind(scan: Scan, tallies: Map<string, Tally>, log: AuditLog) {
  const counters = new Map<Tally, bigint>();
  for await (const { id, value } of scan.readCounters()) {
    const tally = tallies.get(id);
    if (tally) counters.set(tally, higher(counters.get(tally), value));
  }
  for (const [{ run, highest }, counter] of counters) {
    if (highest === undefined || onGrid(run.series, highest) <= counter) continue;
    log.add('behind', run, { counter: numberOrDigits(counter), highest: numberOrDigits(highest) });
  }
}

async function addHistories(scan: Scan, tallies: Map<string, Tally>): Promise<void> {
  for (const some of chunks([...tallies.values()], 1_000)) {
    const histories = await scan.histories.read(runsIn(some));
    for (const one of some) {
      const { run } = one;
      const history = historyOf(run, histories);
      one.history = history;
      for (const { period, era } of history?.stretches ?? []) {
        const key = keyOf(run.id, era);
        if (period === run.period && !isVoid(era) && !tallies.has(key))
          tallies.set(key, { run, era, values: [], history });
      }
    }
  }
}

async function addBeginnings(scan: Scan, tallies: Map<string, Tally>, accepted: AcceptedGaps) {
  const all = [...tallies.values()];
  const beginnings = await readNotes(scan.session.db, BEGINNING, runsIn(all));
  for (const [one, beginning] of zip(all, beginnings)) {
    one.beginning = beginning;
    if (gapsIn(one, accepted).next().done) tallies.delete(one.run.id);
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
  for await (const [, page] of scan.readNumbers()) {
    for (const number of page)
      if (typeof number.value === 'bigint' && number.period !== undefined)
        tallies.get(keyOfNumber(number))?.values.push(compact(number.value));
  }
  for (const one of tallies.values()) {
    one.values.sort(ascending);
    for (const [from, to] of gapsIn(one, accepted))
      log.add('gaps', one.run, { from: numberOrDigits(from), to: numberOrDigits(to) });
  }
}

function logSteps(tally: Tally, log: AuditLog): void {
  for (const { from, to, reason } of stepsIn(tally))
    log.add('steppedOver', tally.run, {
      from: numberOrDigits(from),
      to: numberOrDigits(to),
      reason,
    });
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
