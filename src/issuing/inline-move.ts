import { isSteady } from '../format/dates/date-fields';
import { padsWithSpaces, radixOf } from '../format/parts';
import type { History } from '../series/history/history';
import type { TableSeries } from '../series/series';
import type { Task } from '../session/task';
import type { InlineMove } from '../store/dialects/postgres-inline';
import { MAX_INT64 } from '../support/integers';
import { isStorable } from '../support/spelling';
import { isMerged } from './counters/legacy-keys';
import { expectedHistory } from './counters/rule-change';
import { headValue } from './history/history-rows';
import { LATEST, keepsLatest, latestNeededFor } from './history/latest-date';
import { obstacleAt } from './history/step-over';
import { countingOf } from './model/arithmetic';
import type { Request, RunRequest } from './model/request';
import { resolveRun } from './model/run';

/** How many values ahead are held against the history, where a scope has had other rules. */
const WINDOW = 16n;

/** Whether this series could ever have its counter moved inside a row's own statement. */
export function mayMoveInline({ db, transaction }: Task, { series }: Request): boolean {
  const { values, declaration, format, column, metadata } = series as TableSeries;
  if (db.dialect.flavor !== 'postgres' || values.type !== 'sequential' || values.cache)
    return false;
  // There, the UPDATE's read locks would make unrelated scopes fail each other.
  if (transaction.isSerializable || db.server?.isSerializable) return false;
  const shape = db.schema.shapes.get(metadata);
  const real = shape?.columns.get(column.metadata.databaseName);
  const { valuePart, options } = format;
  return (
    !(series.isRuled ?? options.checkDigit ?? column.metadata.transformer) &&
    !declaration.chronological &&
    radixOf(valuePart) === 10 &&
    !padsWithSpaces(valuePart) &&
    !valuePart.flags.includes('+') &&
    !!shape &&
    shape.triggers !== 'some' &&
    // A statement that finds no counter writes no row, and the row's own INSERT would be a second one.
    !shape.hasStatementTriggers &&
    !shape.isView &&
    (column.range ? format.isBare : /^(char|text|citext)/.test(real?.type ?? '') && !column.isUuid)
  );
}

/** The move, if the database alone can give this request its number and keep every guarantee. */
export async function planInlineMove(
  task: Task,
  request: RunRequest,
): Promise<InlineMove | undefined> {
  const { run, floor, layout } = request;
  const { format, column, declaration } = request.series as TableSeries;
  const { step: distance, maximum = MAX_INT64 } = countingOf(request.series);
  if (
    floor < 0n ||
    task.runtime.unverifiedCounters.get(run.id) ||
    !isMerged(task, run) ||
    !staysPrinted(request)
  )
    return undefined;

  const [before, after] = layout.frame;
  const { precision, width, flags } = format.valuePart;
  const padding = precision ?? (flags.includes('0') ? width : 0);
  const room =
    Math.min(declaration.maxLength ?? Infinity, column.length ?? Infinity) -
    [...(before + after)].length;
  const limits = [
    maximum,
    column.range?.highest ?? MAX_INT64,
    10n ** BigInt(Math.max(0, Math.min(room, 19))) - 1n,
  ];
  const limit = limits.reduce((a, b) => (a < b ? a : b));
  if (room < Math.max(1, padding) || floor > limit || !isStorable(before + after)) return undefined;

  const history = run.historyHead && expectedHistory(task, run.historyHead);
  const from = history?.hasObstacles
    ? unprintedAfterLast(history, request)
    : { lowest: -MAX_INT64, highest: MAX_INT64 };
  if (!from) return undefined;
  if (from.highest > limit - distance) from.highest = limit - distance;
  const latest = keepsLatest(run)
    ? await resolveRun(task.db, { ...run, period: LATEST })
    : undefined;
  return {
    id: run.id,
    step: distance,
    floor,
    from,
    head: run.historyHead &&
      history && { id: run.historyHead.id, value: headValue(run.series, history) },
    latest: latest && { id: latest.id, value: latestNeededFor(request) },
    text: column.range ? undefined : { before, width: padding, after },
  };
}

/** The clock is not read again after a wait for the counter, so the printed date must not be about to change. */
function staysPrinted({ series: { format, dateColumn }, layout }: Request): boolean {
  const { followsClock, moment, fields = {}, frame } = layout;
  if (!followsClock || !moment) return true;
  const isSlow = format.dateParts.every(({ fact }) => isSteady(fact, 'monthly', 1));
  return (
    !dateColumn &&
    isSlow &&
    (moment.day < 27 || String(format.frame(moment.plus({ hours: 1 }), fields)) === String(frame))
  );
}

/** The values of the counter from which its next is sure to print no text of an earlier rule. */
function unprintedAfterLast(history: History, request: RunRequest): InlineMove['from'] | undefined {
  const lowest = request.run.lastValue;
  if (lowest === undefined || lowest < request.floor) return undefined;
  const { step } = countingOf(request.series);
  let highest = lowest - step;
  while (highest < lowest + WINDOW * step && !obstacleAt(history, request, highest + 2n * step))
    highest += step;
  return highest >= lowest ? { lowest, highest } : undefined;
}
