import { invalidArgument } from '../../errors/admin-errors';
import { parseIsoDate, type Moment } from '../../format/dates/calendar';
import { readCounterIn } from '../../issuing/history/evidence';
import { historyOf, type Histories } from '../../issuing/history/history-rows';
import { LATEST, latestIn } from '../../issuing/history/latest-date';
import { HistoryReader } from '../../issuing/history/reader';
import type { Context } from '../../issuing/model/context';
import type { Run } from '../../issuing/model/run';
import { findRowsWithNumbers } from '../../issuing/stored/find-number';
import { findHighest, findHighestInScope, type Highest } from '../../issuing/stored/highest';
import type { History } from '../../series/history/history';
import { periodAt } from '../../series/read-number';
import type { Series } from '../../series/series';
import { spanOf } from '../../series/table/period-sql';
import { readCounter, readLastIssued } from '../../store/counters';
import { fieldsOfSample, resolveSampleRun, type Sample } from '../reading/sample';
import { proveReprint, takesDateFromSample, type Reprint } from './last-proof';

// A counter keeps only a value, and may stand above the last number: `setNext()` and `cache` move
// it without issuing anything. `last()` must never give a text that was not issued. So it takes the
// text from a row where it can, and prints the counter's value again only if something proves that
// text.

/** The run that a sample names, and what is known of its scope's rules. */
interface SampledRun {
  sample: Sample;
  run: Run;
  histories: Histories;
  history: History | undefined;
}

/** Returns the last text that the run has issued, or `null`. */
export async function findLast(context: Context, sample: Sample): Promise<string | null> {
  const { db } = context;
  const { subject, values } = sample.series;
  if (values.type === 'random')
    throw invalidArgument(subject, 'a random series has no order', 'Query the table');
  const run = await resolveSampleRun(db, sample);
  const histories = await new HistoryReader(context).read([run]);
  const sampled = { sample, run, histories, history: historyOf(run, histories) };

  const value = values.cache ? undefined : await readLastIssued(db, subject, run.id);
  if (value !== undefined) return findText(context, sampled, value);
  const beforeJump = await readLastBeforeJump(context, sampled);
  if (beforeJump) return beforeJump;
  const row = lastRowOf(await findHighestRows(context, sampled), false);
  return row?.text ?? null;
}

/** Finds the text of the value that the counter's last move has issued. */
async function findText(
  context: Context,
  sampled: SampledRun,
  value: bigint,
): Promise<string | null> {
  const { db } = context;
  const { run, history } = sampled;
  const printed = await reprint(context, sampled, value);
  const isTodays = !history || value >= history.opening(run.period);
  // One look in an index spares a search of the run.
  if (printed && isTodays) {
    const [rows] = await findRowsWithNumbers(db, [{ run, text: printed.text }]);
    if (rows?.[0]?.value === value) return rows[0].text;
  }

  const row = lastRowOf(await findHighestRows(context, sampled), isTodays);
  // An earlier rule may have gone on from this counter on another one.
  if (row && (isTodays ? row.value === value : row.value >= value)) return row.text;
  return printed && (await proveReprint(db, run, printed, row)) ? printed.text : null;
}

async function findHighestRows(context: Context, { run, histories, history }: SampledRun) {
  // No SQL condition finds the rows of an earlier format by their period, so the whole scope is
  // read.
  const byRun =
    run.historyHead && history?.stretchesIn(run.period).length
      ? await findHighestInScope(context, run.historyHead, histories)
      : await findHighest(context, [run], histories);
  return byRun.get(run.id);
}

/** A run of an earlier reset counts only while today's rule has issued nothing in this one. */
function lastRowOf(stored: Highest | undefined, isTodays: boolean) {
  const { own, last: row, heritage } = stored ?? {};
  if (isTodays || own !== undefined || !heritage) return row;
  return row && row.value >= heritage.value ? row : heritage;
}

/** `setNext()` notes the last number, since the counter no longer tells it. */
async function readLastBeforeJump({ db }: Context, { run, history }: SampledRun) {
  if (!history?.hasEvents) return undefined;
  const counter = await readCounter(db, run.series.subject, run.id);
  return counter === undefined ? undefined : history.skipAt(run.period, counter)?.last;
}

/** Prints the counter's last value, if its rule is certain. The sample gives what nothing else tells. */
async function reprint(
  context: Context,
  sampled: SampledRun,
  value: bigint,
): Promise<Reprint | undefined> {
  const { sample, run, history } = sampled;
  const after = history?.after(run.period);
  const { series, printedDate } =
    history && after !== undefined && value <= after
      ? earlierPrinting(sample.series, run, history, value)
      : await readTodaysPrinting(context, sample.series, run);
  if (!series) return undefined;

  const { format, reset } = series;
  const fields = fieldsOfSample(sample, series);
  if (!format.fieldPaths.every((path) => Object.hasOwn(fields, path))) return undefined;
  const knownDate = format.changesWithin(reset) ? printedDate : spanOf(series, run.period)?.start;
  const hasSampleDate = knownDate === undefined && format.dateParts.length > 0;
  const moment = knownDate ?? sample.date ?? context.clock.momentFor(series);
  const frame = format.frame(moment, fields);
  return { series, frame, hasSampleDate, text: format.print(frame, value) };
}

/** The version of the series that printed a value, and the date that it printed, where those are known. */
interface Printing {
  series: Series | undefined;
  printedDate: Moment | undefined;
}

function earlierPrinting(
  today: Series,
  { period }: Run,
  history: History,
  value: bigint,
): Printing {
  const [stretch, rival] = history.stretchesIn(period).filter(({ to }) => to === value);
  const isCertain = !rival && stretch?.ownPeriod === period;
  const { first, last } = stretch?.parts.at(-1) ?? {};
  return {
    series: isCertain ? stretch.rule.seriesFor(today) : undefined,
    printedDate: last && first === last ? parseIsoDate(last, 'utc') : undefined,
  };
}

async function readTodaysPrinting(context: Context, series: Series, run: Run): Promise<Printing> {
  const printsClock = series.format.changesWithin(series.reset) && !takesDateFromSample(series);
  return { series, printedDate: printsClock ? await readLatestDate(context, run) : undefined };
}

/** Where the clock dates the numbers, the last one has the scope's latest date. */
async function readLatestDate({ db }: Context, run: Run) {
  const { series, period } = run;
  const noted = await readCounterIn(db, run, LATEST);
  const latest = noted === undefined ? undefined : latestIn(noted);
  return latest && periodAt(series, () => latest) === period ? latest : undefined;
}
