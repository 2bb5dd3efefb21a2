import { periodChangeRejected } from '../../errors/write-errors';
import type { Moment } from '../../format/dates/calendar';
import { HistoryReader } from '../../issuing/history/reader';
import { StoredNumbers, type StoredNumber } from '../../issuing/stored/stored-numbers';
import { periodAt, repeatsEachPeriod } from '../../series/read-number';
import type { TableSeries } from '../../series/series';
import { idOfRow, type StoredRow } from '../../series/table/numbered-table';
import type { Task } from '../../session/task';
import type { CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { decide, type Situation } from './decide';

// A save may change the date of a row that has its number. That matters in two kinds of series. If
// the format does not print the period, a date in another period moves the row to another run. And
// in a chronological series, the row must keep its place among the dates. Elsewhere the number just
// stays.

/** Whether a save changes a date on which the row's run, or its place in the run, may depend. */
export function isRedated({ series, entity, snapshot }: CallCell): boolean {
  const { dateColumn, declaration } = series;
  if (!dateColumn || !(declaration.chronological || repeatsEachPeriod(series))) return false;
  const column = dateColumn.metadata;
  const date: unknown = column.getEntityValue(entity, true);
  const loaded: unknown = column.getEntityValue(snapshot, true);
  if (date === undefined || date === null || !column.isUpdate) return false;
  return comparable(date) !== comparable(loaded);
}

const comparable = (date: unknown) => (typeof date === 'object' ? date?.valueOf() : date);

/** Plans a numbered row that stays in its scope and gets another date. */
export async function planDateChange(
  changes: ChangeSet,
  cell: CallCell,
  row: StoredRow,
  situation: Situation,
): Promise<void> {
  const { task, call } = changes;
  const { scope } = situation;
  const { text = '' } = row;
  const series = call.rules.of(cell.series, scope);
  const moment = call.requests.dateOf(series, cell);
  const number = await parseNumber(task, series, row, moment);
  if (!moment || !number) return cell.keep(row);

  const { onScopeChange, movesByDefault, chronological } = series.declaration;
  const { period, hasMoved } = periodAfter(series, number, moment);
  if (hasMoved) {
    if (onScopeChange === 'reject' && !movesByDefault)
      throw periodChangeRejected(series.subject, text, period, false);
    if (onScopeChange === 'renumber') return decide(changes, cell, { ...situation, hasMoved });
  } else if (!chronological) return cell.keep(row);

  // The row keeps its number. As a request, that is checked while its run's counter is held.
  cell.askFor({
    ...call.requests.supplied(series, cell, scope, text),
    period,
    value: typeof number.value === 'bigint' ? number.value : undefined,
    storedIn: idOfRow(series, row),
    redated: { moment, hasMoved },
  });
}

/** Returns `undefined` for a sequential number that no rule of its scope can read. */
async function parseNumber(
  task: Task,
  series: TableSeries,
  row: StoredRow,
  near: Moment | undefined,
) {
  const histories = new HistoryReader(task);
  const reader = new StoredNumbers(task.db, series, near?.year ?? 0, { histories });
  const [number] = await reader.parseRows([row]);
  return number?.value !== undefined || series.values.type === 'random' ? number : undefined;
}

function periodAfter(series: TableSeries, number: StoredNumber, moment: Moment) {
  const before = number.heir?.period ?? number.period ?? '';
  // A number of an earlier reset stays in its own run, unless today's rule could print it too.
  const reset = number.stretch?.rule.stored.reset ?? series.reset;
  const followsDate = repeatsEachPeriod(series) && (!!number.heir || reset === series.reset);
  const period = followsDate ? periodAt(series, () => moment) : before;
  return { period, hasMoved: period !== before };
}
