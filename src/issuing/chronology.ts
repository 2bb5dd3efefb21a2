import { datedTooEarly } from '../errors/write-errors';
import { isoDay, type Moment } from '../format/calendar';
import { datedIn, spanOf } from '../series/period-sql';
import { moveCounters, replaceCounter } from '../store/counters';
import { allOf, type Sql } from '../store/sql';
import { groupsOf } from '../support/collections';
import type { Context } from './context';
import { postdate } from './follow-clock';
import type { PlacedRequest } from './request';
import { moveOf, runOf, type Run } from './run';
import { StoredNumbers } from './stored-numbers';

/** Refuses a document that is dated before the last one of its run. Call it with the counters held. */
export async function keepChronology(context: Context, all: PlacedRequest[]): Promise<void> {
  const dated = all.filter(
    ({ series, isSupplied }) => series.declaration.chronological && !isSupplied,
  );
  for (const requests of groupsOf(dated, ({ run }) => run.id)) {
    const [{ run, layout }] = requests;
    const first = layout.moment as Moment;
    const mark = context.db.dialect.latestRows ? await markOf(context, run) : undefined;
    // The table has the last word, but a locking read of it could deadlock with waiting rows.
    const mayBeStale = mark !== undefined && mark.time > timeOf(run, first);
    let latest = await latestAfter(context, run, first, mayBeStale);

    for (const request of requests) {
      // Another machine's clock may be ahead of this one's.
      if (latest && request.layout.followsClock) postdate(request, latest);
      const moment = request.layout.moment as Moment;
      if (latest && timeOf(run, moment) < timeOf(run, latest))
        throw datedTooEarly(request.series.subject, spelt(run, moment), spelt(run, latest));
      latest = moment;
    }
    if (mark && latest)
      await replaceCounter(
        context.db,
        mark.id,
        { value: BigInt(mark.time) },
        BigInt(timeOf(run, latest)),
      );
  }
}

/** Where a plain read may be old, a row of the counter table tells the date of the last document. */
async function markOf({ db }: Context, run: Run): Promise<{ id: string; time: number }> {
  const mark = await runOf(db, { ...run, period: `${run.period}@date` });
  const never = BigInt(Number.MIN_SAFE_INTEGER);
  const [previous = never] = await moveCounters(db, run.series.subject, [moveOf(mark, 0n, never)]);
  return { id: mark.id, time: Number(previous) };
}

async function latestAfter(
  { db, placeholders }: Context,
  run: Run,
  after: Moment,
  isLatest: boolean,
) {
  const span = spanOf(run.series, run.period);
  let latest: Moment | undefined;
  for (const source of run.series.sources) {
    const { dateColumn } = source;
    if (!dateColumn) continue;
    const stored = new StoredNumbers(db, source, after.year);
    const { table } = stored;
    const isLater: Sql = (bind) =>
      `${table.name(dateColumn.metadata)} > ${bind(dateColumn.toStored(after))}`;
    const condition = allOf(
      table.inScopes([run.scope]),
      dateColumn.isTemporal ? isLater : undefined,
      span && datedIn(table, span),
    );
    for await (const page of stored.pages(condition, isLatest)) {
      for (const { row, run: own } of page) {
        const moments = dateColumn.momentsIn(row.date);
        if (own.id !== run.id || typeof moments === 'string' || placeholders.has(source, row.text))
          continue;
        const [moment] = moments.toSorted((a, b) => Number(a) - Number(b));
        if (moment && (!latest || moment > latest)) latest = moment;
      }
    }
  }
  return latest;
}

const holdsDays = ({ series }: Run) => series.dateColumn?.kind === 'date';

/** A date column keeps the day alone, so a time of day must not count. */
function timeOf(run: Run, moment: Moment): number {
  return holdsDays(run) ? Date.parse(isoDay(moment)) : moment.toMillis();
}

function spelt(run: Run, moment: Moment): string {
  return holdsDays(run) ? isoDay(moment) : String(moment.toISO());
}
