import { invalidArgument } from '../../errors/admin-errors';
import { parseIsoDate, type Moment } from '../../format/dates/calendar';
import { historyOf } from '../../issuing/history/history-rows';
import { LATEST, latestIn } from '../../issuing/history/latest-date';
import { HistoryReader } from '../../issuing/history/reader';
import type { Context } from '../../issuing/model/context';
import { resolveRun, type Run } from '../../issuing/model/run';
import { findRowsWithNumbers } from '../../issuing/stored/find-number';
import { findHighest, findHighestInScope, type Highest } from '../../issuing/stored/highest';
import { fieldsOf } from '../../series/fields';
import type { History } from '../../series/history/history';
import { periodAt } from '../../series/read-number';
import type { Series } from '../../series/series';
import { spanOf } from '../../series/table/period-sql';
import { readCounters, readLastIssued } from '../../store/counters';
import { resolveSampleRun, type Sample } from '../reading/sample';
import { proveReprint, takesDateFromSample, type Reprint } from './last-proof';

/** A text that the run has issued, or `null`. Setting a counter or reserving a block issues nothing. */
export async function findLast(context: Context, sample: Sample): Promise<string | null> {
  const { db } = context;
  const { subject, values } = sample.series;
  if (values.type === 'random')
    throw invalidArgument(subject, 'a random series has no order', 'Query the table');
  const run = await resolveSampleRun(db, sample);
  const histories = await new HistoryReader(context).read([run]);
  const history = historyOf(run, histories);
  const value = values.cache ? undefined : await readLastIssued(db, subject, run.id);
  const beforeJump = value === undefined && (await readLastBeforeJump(context, run, history));
  if (beforeJump) return beforeJump;
  const printed =
    value === undefined ? undefined : await reprint(context, sample, run, history, value);

  // One look in an index spares a search of the run.
  const isTodays = value !== undefined && value >= (history?.opening(run.period) ?? value);
  if (printed && isTodays) {
    const [[holder] = []] = await findRowsWithNumbers(db, [{ run, text: printed.text }]);
    if (holder?.value === value) return holder.text;
  }
  // No SQL condition finds the rows of an earlier format by their period.
  const stored =
    run.historyHead && history?.stretchesIn(run.period).length
      ? await findHighestInScope(context, run.historyHead, histories)
      : await findHighest(context, [run], histories);
  const row = lastRowOf(stored.get(run.id), isTodays);
  if (value === undefined) return row?.text ?? null;
  // An earlier rule may have gone on from this counter on another one.
  if (row && (isTodays ? row.value === value : row.value >= value)) return row.text;
  return printed && (await proveReprint(db, run, printed, row)) ? printed.text : null;
}

/** A run of an earlier reset counts only while today's rule has issued nothing in this one. */
function lastRowOf(stored: Highest | undefined, isTodays: boolean) {
  const { own, last: row, heritage } = stored ?? {};
  if (isTodays || own !== undefined || !heritage) return row;
  return row && row.value >= heritage.value ? row : heritage;
}

/** `setNext()` notes the last number, since the counter no longer tells it. */
async function readLastBeforeJump({ db }: Context, run: Run, history: History | undefined) {
  if (!history?.hasEvents) return undefined;
  const counter = (await readCounters(db, run.series.subject, [run.id])).get(run.id);
  return counter === undefined ? undefined : history.skipAt(run.period, counter)?.last;
}

/** Prints the counter's last value, if its rule is certain. The sample gives what nothing else tells. */
async function reprint(
  context: Context,
  sample: Sample,
  run: Run,
  history: History | undefined,
  value: bigint,
): Promise<Reprint | undefined> {
  let series: Series | undefined = sample.series;
  let printedDate: Moment | undefined;
  if (history && value <= (history.after(run.period) ?? value - 1n)) {
    const [stretch, rival] = history.stretchesIn(run.period).filter(({ to }) => to === value);
    const { first, last } = stretch?.parts.at(-1) ?? {};
    series =
      rival || stretch?.ownPeriod !== run.period ? undefined : stretch.rule.seriesFor(series);
    if (last && first === last) printedDate = parseIsoDate(last, 'utc');
  } else if (series.format.changesWithin(series.reset) && !takesDateFromSample(series))
    printedDate = await readLatestDate(context, run);
  if (!series) return undefined;

  const { format, reset } = series;
  const fields = fieldsOf(series, format.fieldPaths, sample.view.entity);
  if (!format.fieldPaths.every((path) => Object.hasOwn(fields, path))) return undefined;
  const knownDate = format.changesWithin(reset) ? printedDate : spanOf(series, run.period)?.start;
  const hasSampleDate = knownDate === undefined && format.dateParts.length > 0;
  const moment = knownDate ?? sample.date ?? context.clock.momentFor(series);
  const frame = format.frame(moment, fields);
  return { series, frame, hasSampleDate, text: format.print(frame, value) };
}

/** Where the clock dates the numbers, the last one has the scope's latest date. */
async function readLatestDate({ db }: Context, { series, scope, period }: Run) {
  const { id } = await resolveRun(db, { series, scope, period: LATEST });
  const noted = (await readCounters(db, series.subject, [id])).get(id);
  const latest = noted === undefined ? undefined : latestIn(noted);
  return latest && periodAt(series, () => latest) === period ? latest : undefined;
}
