import { NumberingError } from '../../errors/numbering-error';
import type { Moment } from '../../format/dates/calendar';
import { assignValues, type Standing } from '../../issuing/counters/standing';
import { HistoryReader } from '../../issuing/history/reader';
import { print } from '../../issuing/model/print';
import { newRequest } from '../../issuing/model/request';
import { resolveRun, type Run } from '../../issuing/model/run';
import { NO_ENTITY } from '../../series/overlay';
import { periodAt } from '../../series/read-number';
import {
  countingOf,
  describeScope,
  staticStart,
  type Series,
  type TableSeries,
} from '../../series/series';
import { spanOf } from '../../series/table/period-sql';
import type { Session } from '../../session/session';
import { MAX_INT64, numberOrDigits } from '../../support/integers';
import { byPlace } from '../audit/log';
import { Scan } from '../reading/scan';
import type { AuditPlace } from '../types';
import { readStanding } from './read-standing';

interface CounterStatus extends AuditPlace {
  /** The last value taken, if any. */
  value: number | string | null;
  /** The bare value where the format needs an entity, and `null` where the series is used up. */
  next: string | null;
  /** How many numbers are left, where there is a `maximum`. */
  remaining?: number | string;
}

export async function readStatus(session: Session, base: TableSeries, limit: number) {
  const counters: CounterStatus[] = [];
  let omitted = 0;
  if (base.values.type === 'random') return { counters, omitted, badRules: undefined };

  const clock = session.clock;
  const currentPeriod = (series: Series) => periodAt(series, () => clock.momentFor(series));
  const reader = new HistoryReader(session);
  const describe = async (run: Run) => {
    const standing = await readStanding(session, run, { reader });
    const { series, period } = run;
    const start = period === currentPeriod(series) ? undefined : spanOf(series, period)?.start;
    return describeCounter(session, standing, start ?? clock.momentFor(series));
  };

  const scan = new Scan(session, base);
  let hasCurrent = false;
  for await (const counter of scan.readCounters()) {
    if (!counter.isCurrent) continue;
    hasCurrent ||= counter.period === currentPeriod(counter.series);
    if (counters.length < limit) counters.push(await describe(counter));
    else omitted++;
  }
  const series = !hasCurrent && base.scope.length === 0 && (await scan.rules.tolerate(base, []));
  if (series) {
    const run = await resolveRun(session.db, { series, scope: [], period: currentPeriod(series) });
    counters.push(await describe(run));
  }
  return { counters: counters.sort(byPlace), omitted, ...scan.rules.report };
}

/** The value that the next save would get, where that is known without an entity. */
async function findNextValue({ db }: Session, standing: Standing, moment: Moment) {
  const { series, period } = standing.run;
  const start = staticStart(series);
  if (start === undefined && standing.taken === undefined) return undefined;
  const layout = { frame: series.format.frame(moment, {}), period };
  const request = newRequest(standing.run, NO_ENTITY, layout, start ?? -MAX_INT64);
  try {
    return (await assignValues(db, standing, [request])).last;
  } catch (error) {
    if (error instanceof NumberingError && error.code === 'REPEATING_FORMAT') return undefined;
    throw error;
  }
}

async function describeCounter(
  session: Session,
  standing: Standing,
  moment: Moment,
): Promise<CounterStatus> {
  const { series, scope, period } = standing.run;
  const { step, maximum } = countingOf(series);
  const last = standing.taken;
  const next = await findNextValue(session, standing, moment);
  const isLimited = maximum !== undefined && next !== undefined;
  return {
    scope: describeScope(series, scope),
    period: period || null,
    value: last === undefined ? null : numberOrDigits(last),
    next: next === undefined ? null : tryPrint(series, moment, next),
    ...(isLimited && {
      remaining: numberOrDigits(next > maximum ? 0n : (maximum - next) / step + 1n),
    }),
  };
}

function tryPrint(series: Series, moment: Moment, value: bigint): string | null {
  const { format } = series;
  if (format.fieldPaths.length > 0)
    return value > (countingOf(series).maximum ?? value) ? null : String(value);
  try {
    return print({ series, layout: { frame: format.frame(moment, {}) } }, value);
  } catch (error) {
    if (error instanceof NumberingError) return null;
    throw error;
  }
}
