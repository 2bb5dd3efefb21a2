import { endOfPeriod, type Moment } from '../format/dates/calendar';
import { Clock } from '../series/clock';
import { fieldsInView } from '../series/fields';
import { datedBy } from '../series/overlay';
import { countingOf } from '../series/series';
import type { JournalEntry } from '../session/journal';
import { groupsOf } from '../support/collections';
import type { Context } from './model/context';
import type { Request, RunRequest } from './model/request';
import type { Run } from './model/run';

// A caller reads the clock before it waits for its counter. Another caller may read the clock later
// and yet get the counter first, and the higher number would then have the earlier date. So whoever
// holds the counter reads the clock again, unless the number before is known to be no later.

/** Call this with the counters held. */
export function followClock(
  { runtime, transaction }: Pick<Context, 'runtime' | 'transaction'>,
  all: RunRequest[],
): void {
  const clocked = all.filter(({ layout }) => layout.followsClock);
  const byRun = groupsOf(clocked, ({ run }) => run);
  if (byRun.some(([first]) => mayBeBehind(first))) {
    const clock = new Clock(runtime.settings.now);
    for (const request of clocked) postdate(request, clock.momentFor(request.series));
  }

  // Each run remembers its last request.
  for (const { run, value = 0n, layout } of clocked)
    run.lastClocked = { value, time: Number(layout.moment) };
  transaction.onEnd(forgettingOnRollback(byRun.map(([{ run }]) => run)));
}

function mayBeBehind({
  run: { lastClocked },
  value = 0n,
  floor,
  layout,
  series,
}: RunRequest): boolean {
  if (value === floor) return false;
  const followsOwnNumber = lastClocked?.value === value - countingOf(series).step;
  return !followsOwnNumber || lastClocked.time > Number(layout.moment);
}

function forgettingOnRollback(runs: Run[]): JournalEntry {
  return {
    undo() {
      for (const run of runs) run.lastClocked = undefined;
    },
  };
}

/**
 * Moves a request's date forward, but not out of the period whose counter the request holds. This
 * also moves every request that shares its layout.
 */
export function postdate({ series, layout, view }: Request, later: Moment): void {
  const { format, reset } = series;
  const { moment } = layout;
  if (!moment || later <= moment) return;
  const end = reset && endOfPeriod(moment, reset, format.options.fiscalYearStart);
  if (!end || later <= end) layout.moment = later;
  else if (end > moment) layout.moment = end;
  if (series.dateColumn && format.fieldPaths.length > 0) {
    const dated = datedBy(layout.moment, series, view);
    layout.fields = { ...layout.fields, ...fieldsInView(series, format.fieldPaths, dated) };
  }
  layout.frame = format.frame(layout.moment, layout.fields ?? {});
}
