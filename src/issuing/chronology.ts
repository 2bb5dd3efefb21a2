import { datedTooEarly, redatedOutOfOrder } from '../errors/write-errors';
import { isoDay, type Moment } from '../format/dates/calendar';
import { Clock } from '../series/clock';
import { forScopeAsync } from '../series/error-scope';
import type { Task } from '../session/task';
import { moveCounters, replaceCounter } from '../store/counters';
import { groupsOf, isNonEmpty, type NonEmpty } from '../support/collections';
import { readDocuments, type DatedDocument } from './dated-documents';
import { postdate } from './follow-clock';
import { momentOfRequest, type RunRequest } from './model/request';
import { moveOf, resolveRun, type Run } from './model/run';

// In a `chronological` series, a higher number never has an earlier date. A new document or an
// edited date could break that, and two callers could each pass a check that the other then makes
// untrue. So the dates are checked against the stored documents while the run's counter is held.
//
// On MySQL and MariaDB, a transaction's snapshot may hide the latest document. There a watermark,
// which is a row of the counter table, keeps the run's latest date and tells when to look past the
// snapshot.

interface Watermark {
  id: string;
  time: number;
}

/** Refuses a date that is out of order with the numbers of its run. Call this with the counters held. */
export async function keepChronology(task: Task, all: RunRequest[]): Promise<void> {
  const dated = all.filter(
    ({ series, isSupplied, redated }) =>
      series.declaration.chronological && (!isSupplied || redated),
  );
  for (const requests of groupsOf(dated, ({ run }) => run.id))
    await forScopeAsync(requests[0], () => checkRun(task, requests));
}

async function checkRun(task: Task, requests: NonEmpty<RunRequest>): Promise<void> {
  const [{ run }] = requests;
  const watermark = task.db.dialect.pastSnapshotClause ? await lockWatermark(task, run) : undefined;
  const edited = requests.flatMap(({ value, text, redated, storedIn }) =>
    redated ? { value, text, moment: redated.moment, storedIn } : [],
  );
  const wanted = requests.filter(({ redated }) => !redated);

  if (edited.length > 0) await requireInOrder(task, run, edited);
  if (isNonEmpty(wanted)) await requireLatest(task, wanted, edited, watermark);
  if (!watermark) return;

  const moments = [...edited.map(({ moment }) => moment), ...wanted.slice(-1).map(momentOfRequest)];
  const time = moments.reduce((latest, one) => Math.max(latest, timeOf(run, one)), -Infinity);
  // A new number has been checked against all documents, so its date may also lower the watermark.
  if (wanted.length > 0 || time > watermark.time)
    await replaceCounter(task.db, watermark.id, BigInt(watermark.time), BigInt(time));
}

/** A row that keeps its number must keep its place among the dates. */
async function requireInOrder(task: Task, run: Run, edited: DatedDocument[]): Promise<void> {
  const compareWith = (other: DatedDocument) => {
    if (other.value === undefined) return;
    for (const { value = 0n, moment } of edited) {
      const lead = timeOf(run, moment) - timeOf(run, other.moment);
      const isOutOfOrder = (value > other.value && lead < 0) || (value < other.value && lead > 0);
      if (!isOutOfOrder) continue;
      const { subject } = run.series;
      throw redatedOutOfOrder(
        subject,
        spelt(run, moment),
        other.text ?? '',
        spelt(run, other.moment),
      );
    }
  };
  edited.forEach(compareWith);
  const search = { except: edited, seesPastSnapshot: task.mayHaveOldSnapshot };
  for await (const stored of readDocuments(task, run, search)) compareWith(stored);
}

/** New numbers come after all others, and so must their dates. */
export async function requireLatest(
  task: Task,
  wanted: NonEmpty<RunRequest>,
  edited: DatedDocument[],
  watermark: Watermark | undefined,
): Promise<void> {
  const [{ run }] = wanted;
  const first = momentOfRequest(wanted[0]);
  const search = {
    except: edited,
    after: first,
    seesPastSnapshot: mayHideLater(task, run, first, watermark),
  };
  let latest: Moment | undefined;
  const note = ({ moment }: DatedDocument) => {
    if (!latest || moment > latest) latest = moment;
  };
  edited.forEach(note);
  for await (const stored of readDocuments(task, run, search)) note(stored);

  for (const request of wanted) {
    // Another machine's clock may be ahead of this one's.
    if (latest && request.layout.followsClock) postdate(request, latest);
    const moment = momentOfRequest(request);
    if (latest && timeOf(run, moment) < timeOf(run, latest))
      throw datedTooEarly(request.series.subject, spelt(run, moment), spelt(run, latest));
    latest = moment;
  }
}

/** A read past the snapshot also locks gaps. So it is kept for a date that a hidden row is likely to beat. */
function mayHideLater(
  task: Task,
  run: Run,
  moment: Moment,
  watermark: Watermark | undefined,
): boolean {
  const today = new Clock(task.runtime.settings.now).momentFor(run.series).startOf('day');
  const time = timeOf(run, moment);
  if (watermark && watermark.time > time) return true;
  return task.mayHaveOldSnapshot && time < timeOf(run, today);
}

async function lockWatermark({ db }: Task, run: Run): Promise<Watermark> {
  const row = await resolveRun(db, { ...run, period: `${run.period}@date` });
  const never = BigInt(Number.MIN_SAFE_INTEGER);
  const [previous = never] = await moveCounters(db, run.series.subject, [moveOf(row, 0n, never)]);
  return { id: row.id, time: Number(previous) };
}

const holdsDays = ({ series }: Run) => series.dateColumn?.kind === 'date';

/** A date column keeps the day alone, so a time of day must not count. */
function timeOf(run: Run, moment: Moment): number {
  return holdsDays(run) ? Date.parse(isoDay(moment)) : moment.toMillis();
}

function spelt(run: Run, moment: Moment): string {
  return holdsDays(run) ? isoDay(moment) : String(moment.toISO());
}
