import { isSteady } from '../format/dates/date-fields';
import { padsWithSpaces, radixOf } from '../format/parts';
import type { History } from '../series/history/history';
import { countingOf, hasTable, maxLengthOf, type Series, type TableSeries } from '../series/series';
import type { Task } from '../session/task';
import type { Database } from '../store/database';
import type { InlineMove } from '../store/dialects/postgres-inline';
import type { Shape } from '../store/shape';
import { MAX_INT64, lower } from '../support/integers';
import { isStorable } from '../support/spelling';
import { isMerged } from './counters/legacy-keys';
import { expectedHistory } from './counters/rule-change';
import { headValue } from './history/history-rows';
import { LATEST, keepsLatest, latestNeededFor } from './history/latest-date';
import { obstacleAt } from './history/step-over';
import type { Request, RunRequest } from './model/request';
import { resolveRun } from './model/run';

// PostgreSQL can move a counter, print the number and write the row in one statement. But the
// library then sees the number only when it is stored, too late for any check. So a request takes
// that way only if every check can be made beforehand, or by the statement's own conditions. This
// file decides that.

/** How many values ahead are held against the history, where a scope has had other rules. */
const WINDOW = 16n;
const MOST_DIGITS = 19;
const ANY_VALUE = { lowest: -MAX_INT64, highest: MAX_INT64 };

/** Whether this series could ever have its counter moved inside a row's own statement. */
export function mayMoveInline({ db, transaction }: Task, series: Series): boolean {
  if (db.dialect.flavor !== 'postgres' || !hasTable(series)) return false;
  // Under SERIALIZABLE, the UPDATE's read locks would make unrelated scopes fail each other.
  if (transaction.isSerializable || db.server?.isSerializable) return false;
  const shape = db.schema.shapes.get(series.metadata);
  return !!shape && countsPlainly(series) && writesPlainly(shape) && sqlCanPrint(series, shape);
}

function countsPlainly({ values, isRuled, declaration }: Series): boolean {
  return values.type === 'sequential' && !values.cache && !isRuled && !declaration.chronological;
}

function writesPlainly({ triggers, hasStatementTriggers, isView }: Shape): boolean {
  // If the statement finds no counter, a second one writes the row, and a statement trigger runs
  // twice.
  return triggers !== 'before' && !hasStatementTriggers && !isView;
}

function sqlCanPrint({ format, column }: TableSeries, shape: Shape): boolean {
  const { valuePart, options } = format;
  if (options.checkDigit || column.metadata.transformer) return false;
  if (radixOf(valuePart) !== 10 || padsWithSpaces(valuePart) || valuePart.flags.includes('+'))
    return false;
  if (column.range) return format.isBare;
  const type = shape.columns.get(column.metadata.databaseName)?.type ?? '';
  return /^(char|text|citext)/.test(type) && !column.isUuid;
}

/** Returns the move, if the database alone can give this request its number and keep every guarantee. */
export async function planInlineMove(
  task: Task,
  request: RunRequest,
): Promise<InlineMove | undefined> {
  const { run, floor, series } = request;
  const needsTable = task.runtime.unverifiedCounters.get(run.id) || !isMerged(task, run);
  if (floor < 0n || needsTable || !staysPrinted(request)) return undefined;
  const highest = highestPrintable(request);
  if (highest === undefined || floor > highest) return undefined;

  const head = run.historyHead;
  const history = head && expectedHistory(task, head);
  const from = history?.hasObstacles ? safeCounterValues(history, request) : ANY_VALUE;
  if (!from) return undefined;

  const { step } = countingOf(series);
  const [before, after] = request.layout.frame;
  return {
    id: run.id,
    step,
    floor,
    from: { lowest: from.lowest, highest: lower(from.highest, highest - step) },
    head: history && { id: head.id, value: headValue(run.series, history) },
    latest: keepsLatest(run) ? await planLatestGuard(task.db, request) : undefined,
    text: series.column?.range ? undefined : { before, width: paddingOf(series), after },
  };
}

function paddingOf({ format }: Series): number {
  const { precision, width, flags } = format.valuePart;
  return precision ?? (flags.includes('0') ? width : 0);
}

/** The highest value that passes the limits which `print()` checks, if any does. */
function highestPrintable({ series, layout }: Request): bigint | undefined {
  const around = layout.frame.join('');
  const digits = maxLengthOf(series) - [...around].length;
  if (digits < Math.max(1, paddingOf(series)) || !isStorable(around)) return undefined;
  const limits = [
    countingOf(series).maximum ?? MAX_INT64,
    series.column?.range?.highest ?? MAX_INT64,
    series.valueColumn?.range?.highest ?? MAX_INT64,
    10n ** BigInt(Math.min(digits, MOST_DIGITS)) - 1n,
  ];
  return limits.reduce(lower);
}

/**
 * The statement cannot read the clock again after a wait for the counter, so the printed date must
 * not be about to change.
 */
function staysPrinted({ series: { format, dateColumn }, layout }: Request): boolean {
  const { followsClock, moment, fields = {}, frame } = layout;
  if (!followsClock || !moment) return true;
  const printsNoDay = format.dateParts.every(({ fact }) => isSteady(fact, 'monthly', 1));
  if (dateColumn || !printsNoDay) return false;
  // No month ends before its 28th day, which spares most saves a second printing.
  if (moment.day < 27) return true;
  return String(format.frame(moment.plus({ hours: 1 }), fields)) === String(frame);
}

/** The values of the counter, from the last one seen, whose next is sure to print no text of an earlier rule. */
function safeCounterValues(history: History, request: RunRequest): InlineMove['from'] | undefined {
  const lowest = request.run.lastValue;
  if (lowest === undefined || lowest < request.floor) return undefined;
  const { step } = countingOf(request.series);
  let highest: bigint | undefined;
  for (let counter = lowest; counter <= lowest + WINDOW * step; counter += step) {
    if (obstacleAt(history, request, counter + step)) break;
    highest = counter;
  }
  return highest === undefined ? undefined : { lowest, highest };
}

/** The statement notes no date, so the scope must have noted the request's date already. */
async function planLatestGuard(db: Database, request: RunRequest): Promise<InlineMove['latest']> {
  const { id } = await resolveRun(db, { ...request.run, period: LATEST });
  return { id, value: latestNeededFor(request) };
}
