import { endOfPeriod, type Moment } from '../format/dates/calendar';
import { Clock } from '../series/clock';
import { groupsOf } from '../support/collections';
import { countingOf } from './model/arithmetic';
import type { Context } from './model/context';
import type { Request, RunRequest } from './model/request';

/**
 * Another caller may have read the clock later, and yet have taken the counter first. So the clock is
 * read again, unless the number before is known to be no later. Call it with the counters held.
 */
export function followClock(
  { runtime, transaction }: Pick<Context, 'runtime' | 'transaction'>,
  all: RunRequest[],
): void {
  const clock = new Clock(runtime.settings.now);
  const clocked = all.filter(({ layout }) => layout.followsClock);
  const runs = groupsOf(clocked, ({ run }) => run);
  const mayBeBehind = ([{ run, value = 0n, floor, layout, series }]: (typeof runs)[number]) =>
    value !== floor &&
    !(
      run.lastClocked?.value === value - countingOf(series).step &&
      run.lastClocked.time <= Number(layout.moment)
    );
  if (runs.some(mayBeBehind))
    for (const request of clocked) postdate(request, clock.momentFor(request.series));

  for (const requests of runs) {
    const { run, value = 0n, layout } = requests.at(-1) as RunRequest;
    run.lastClocked = { value, time: Number(layout.moment) };
  }
  transaction.onEnd({ undo: () => runs.forEach(([{ run }]) => (run.lastClocked = undefined)) });
}

/** Moves a request's date forward, but not out of the period whose counter it holds. */
export function postdate({ series, layout }: Request, later: Moment): void {
  const { format, reset } = series;
  const { moment, fields = {} } = layout;
  if (!moment || later <= moment) return;
  const end = reset && endOfPeriod(moment, reset, format.options.fiscalYearStart);
  layout.moment = end && later > end ? (end > moment ? end : moment) : later;
  layout.frame = format.frame(layout.moment, fields);
}
