import { fieldsOf } from '../../series/fields';
import { PRESENT_ERA } from '../../series/history/history';
import { originOf } from '../../series/history/origin';
import { withOverlay } from '../../series/overlay';
import type { Database } from '../../store/database';
import type { RunRequest } from '../model/request';
import { resolveRun } from '../model/run';
import { historyOf, type Histories } from './history-rows';

/** Gives each supplied number of an earlier rule the value that it had there. True if one has changed. */
export async function rereadSupplied(
  db: Database,
  requests: RunRequest[],
  histories: Histories,
): Promise<boolean> {
  let hasChanged = false;
  for (const request of requests) {
    const { isSupplied, redated, run, series, view, value, period, text = '' } = request;
    const history = isSupplied && !redated ? historyOf(run, histories) : undefined;
    if (!history?.hasPast) continue;
    const printed = withOverlay(view, (entity) => ({
      text,
      fields: fieldsOf(series, series.fieldPaths, entity),
      date: (series.dateColumn?.metadata.getEntityValue(entity, true) as unknown) ?? null,
    }));
    const spelt = series.format.read(text, printed.fields);
    const isExact = typeof spelt === 'object' && series.format.reprints(spelt, text);
    const today = value === undefined ? undefined : { value, period, counter: undefined, isExact };
    const { reading, stretch } = originOf(history, series, printed, today) ?? {};
    const isOfEndedRun = !!stretch && stretch.era !== PRESENT_ERA;
    if (reading?.period === undefined || (reading.value === value && !isOfEndedRun)) continue;

    // A value that an earlier rule has issued, or one of a run that has ended, moves no counter.
    const isCounted = !stretch && history.rule.hasPeriod(reading.period);
    request.value = isCounted ? reading.value : undefined;
    if (isCounted) {
      request.period = reading.period;
      request.run = await resolveRun(db, request);
      request.run.historyHead = run.historyHead;
    }
    hasChanged = true;
  }
  return hasChanged;
}
