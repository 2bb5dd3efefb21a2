import { fieldsOf } from '../../series/fields';
import { PRESENT_ERA, type History } from '../../series/history/history';
import type { Printed } from '../../series/history/matches';
import { originOf, type Origin } from '../../series/history/origin';
import { withOverlay } from '../../series/overlay';
import type { Database } from '../../store/database';
import type { Request, RunRequest } from '../model/request';
import { resolveRun } from '../model/run';
import { historyOf, type Histories } from './history-rows';

/**
 * A caller may supply a number that an earlier rule has printed, and that today's rule misreads or
 * cannot read. This gives such a request the value that it had then. Returns whether any has
 * changed.
 */
export async function rereadSupplied(
  db: Database,
  requests: RunRequest[],
  histories: Histories,
): Promise<boolean> {
  let hasChanged = false;
  for (const request of requests) {
    const history = historyOf(request.run, histories);
    if (!request.isSupplied || request.redated || !history?.hasPast) continue;
    if (await rereadOne(db, request, history)) hasChanged = true;
  }
  return hasChanged;
}

async function rereadOne(db: Database, request: RunRequest, history: History): Promise<boolean> {
  const { reading, stretch } = originOfRequest(request, history) ?? {};
  const isOfEndedRun = !!stretch && stretch.era !== PRESENT_ERA;
  if (reading?.period === undefined) return false;
  if (reading.value === request.value && !isOfEndedRun) return false;

  // A value that an earlier rule has issued, or one of a run that has ended, moves no counter.
  if (stretch || !history.rule.hasPeriod(reading.period)) {
    request.value = undefined;
    request.pastValue = reading.value;
    return true;
  }
  const { historyHead } = request.run;
  request.value = reading.value;
  request.period = reading.period;
  request.run = await resolveRun(db, request);
  request.run.historyHead = historyHead;
  return true;
}

function originOfRequest(request: Request, history: History): Origin | undefined {
  const { series, view, value, period, text = '' } = request;
  const printed = withOverlay(view, (entity): Printed => ({
    text,
    fields: fieldsOf(series, series.fieldPaths, entity),
    date: series.dateColumn?.metadata.getEntityValue(entity, true) ?? null,
  }));
  const reading = series.format.read(text, printed.fields);
  const isExact = typeof reading === 'object' && series.format.reprints(reading, text);
  const today = value === undefined ? undefined : { value, period, counter: undefined, isExact };
  return originOf(history, series, printed, today);
}
