import { datedTooEarly, redatedOutOfOrder } from '../errors/write-errors';
import { isoDay, type Moment } from '../format/dates/calendar';
import { Clock } from '../series/clock';
import { idOfRow } from '../series/table/numbered-table';
import { datedIn, spanOf } from '../series/table/period-sql';
import type { Task } from '../session/task';
import { moveCounters, replaceCounter } from '../store/counters';
import { allOf, type Sql } from '../store/sql';
import { groupsOf } from '../support/collections';
import { postdate } from './follow-clock';
import { HistoryReader } from './history/reader';
import type { RunRequest } from './model/request';
import { moveOf, resolveRun, type Run } from './model/run';
import { StoredNumbers } from './stored/stored-numbers';

/** Refuses a date that is out of order with the numbers of its run. Call it with the counters held. */
export async function keepChronology(task: Task, all: RunRequest[]): Promise<void> {
  const dated = all.filter(
    ({ series, isSupplied, redated }) =>
      series.declaration.chronological && (!isSupplied || redated),
  );
  for (const requests of groupsOf(dated, ({ run }) => run.id)) {
    const [{ run }] = requests;
    const mark = task.db.dialect.latestRows ? await markOf(task, run) : undefined;
    const [redated, fresh] = [
      requests.filter((one) => one.redated),
      requests.filter((one) => !one.redated),
    ];
    const edited = redated.map((one) => one.redated?.moment as Moment);
    if (redated.length > 0) await requireInPlace(task, run, redated);
    const latest =
      fresh.length > 0 ? await requireLast(task, run, fresh, redated, mark?.time) : undefined;
    const time = Math.max(
      ...[...edited, latest].map((one) => (one ? timeOf(run, one) : -Infinity)),
    );
    if (mark && (latest || time > mark.time))
      await replaceCounter(task.db, mark.id, { value: BigInt(mark.time) }, BigInt(time));
  }
}

/** New numbers come after all others, and so must their dates. Returns the last one. */
async function requireLast(
  task: Task,
  run: Run,
  requests: RunRequest[],
  redated: RunRequest[],
  marked = -Infinity,
) {
  const first = requests[0]?.layout.moment as Moment;
  const today = new Clock(task.runtime.settings.now).momentFor(run.series).startOf('day');
  // A locking read also locks gaps, so it is kept for a date that a row past the snapshot is likely to beat.
  const mayMiss =
    marked > timeOf(run, first) || (task.mayBeStale && timeOf(run, first) < timeOf(run, today));
  let latest = redated
    .map((one) => one.redated?.moment as Moment)
    .sort((a, b) => Number(b) - Number(a))[0];
  for await (const { moment } of documents(task, run, redated, mayMiss, first))
    if (!latest || moment > latest) latest = moment;

  for (const request of requests) {
    // Another machine's clock may be ahead of this one's.
    if (latest && request.layout.followsClock) postdate(request, latest);
    const moment = request.layout.moment as Moment;
    if (latest && timeOf(run, moment) < timeOf(run, latest))
      throw datedTooEarly(request.series.subject, spelt(run, moment), spelt(run, latest));
    latest = moment;
  }
  return latest;
}

/** A row that keeps its number must keep its place among the dates. */
async function requireInPlace(task: Task, run: Run, requests: RunRequest[]): Promise<void> {
  const edits = requests.map(({ value, text, redated }) => ({
    value,
    text,
    moment: redated?.moment as Moment,
  }));
  const judge = (other: (typeof edits)[number]) => {
    for (const { value = 0n, moment } of edits) {
      const gap = timeOf(run, moment) - timeOf(run, other.moment);
      if (
        other.value !== undefined &&
        ((other.value < value && gap < 0) || (other.value > value && gap > 0))
      )
        throw redatedOutOfOrder(
          run.series.subject,
          spelt(run, moment),
          other.text ?? '',
          spelt(run, other.moment),
        );
    }
  };
  edits.forEach(judge);
  for await (const other of documents(task, run, requests, task.mayBeStale)) judge(other);
}

/** Where a plain read may be old, a row of the counter table tells the date of the last document. */
async function markOf({ db }: Task, run: Run): Promise<{ id: string; time: number }> {
  const mark = await resolveRun(db, { ...run, period: `${run.period}@date` });
  const never = BigInt(Number.MIN_SAFE_INTEGER);
  const [previous = never] = await moveCounters(db, run.series.subject, [moveOf(mark, 0n, never)]);
  return { id: mark.id, time: Number(previous) };
}

/** The run's stored documents, or those dated `after` a moment, without the rows that get new dates. */
async function* documents(
  task: Task,
  run: Run,
  redated: RunRequest[],
  mayMiss: boolean,
  after?: Moment,
) {
  const { db, placeholders } = task;
  const span = spanOf(run.series, run.period);
  const own = new Set(redated.map(({ storedIn }) => storedIn));
  const { latestRows } = db.dialect;
  // Rows that others have locked may be waiting for this very counter, so they are read from the snapshot.
  const locks =
    !mayMiss || !latestRows
      ? ['']
      : db.server?.skipLocked
        ? ['', db.server.skipLocked]
        : [latestRows];
  const reader = new HistoryReader(task);
  for (const source of run.series.sources) {
    const { dateColumn } = source;
    if (!dateColumn) continue;
    const stored = new StoredNumbers(db, source, (after ?? span?.start)?.year ?? 0, {
      histories: (runs) => reader.read(runs),
    });
    const { table } = stored;
    const isLater: Sql | undefined =
      after && dateColumn.isTemporal
        ? (bind) => `${table.name(dateColumn.metadata)} > ${bind(dateColumn.toStored(after))}`
        : undefined;
    for (const lock of locks) {
      for await (const page of stored.readPages(
        allOf(table.inScopes([run.scope]), isLater, span && datedIn(table, span)),
        lock,
      )) {
        for (const { row, run: its, heir, value, text } of page) {
          const moments = dateColumn.momentsIn(row.date);
          const isMember =
            [its.id, heir?.id].includes(run.id) &&
            !placeholders.has(source, row.text) &&
            !own.has(idOfRow(source, row));
          const [moment] =
            typeof moments === 'string' ? [] : moments.toSorted((a, b) => Number(a) - Number(b));
          if (isMember && moment)
            yield { value: typeof value === 'bigint' ? value : undefined, text, moment };
        }
      }
    }
  }
}

const holdsDays = ({ series }: Run) => series.dateColumn?.kind === 'date';

/** A date column keeps the day alone, so a time of day must not count. */
function timeOf(run: Run, moment: Moment): number {
  return holdsDays(run) ? Date.parse(isoDay(moment)) : moment.toMillis();
}

function spelt(run: Run, moment: Moment): string {
  return holdsDays(run) ? isoDay(moment) : String(moment.toISO());
}
