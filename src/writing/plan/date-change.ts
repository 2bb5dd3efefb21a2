import { periodChangeRejected } from '../../errors/write-errors';
import { HistoryReader } from '../../issuing/history/reader';
import { StoredNumbers } from '../../issuing/stored/stored-numbers';
import { periodAt, repeatsEachPeriod } from '../../series/read-number';
import { idOfRow, type StoredRow } from '../../series/table/numbered-table';
import type { CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { decide, type Situation } from './decide';

/** Whether a save changes a date on which the row's run, or its place in the run, may hang. */
export function isRedated({ series, entity, hook }: CallCell): boolean {
  const { dateColumn, declaration } = series;
  if (!dateColumn || !(declaration.chronological || repeatsEachPeriod(series))) return false;
  const [now, was] = [entity, hook.snapshot as object].map((one): unknown =>
    dateColumn.metadata.getEntityValue(one, true),
  );
  const plain = (date: unknown) => (typeof date === 'object' ? date?.valueOf() : date);
  return (
    now !== undefined && now !== null && dateColumn.metadata.isUpdate && plain(now) !== plain(was)
  );
}

/** For a numbered row that stays in its scope. A date in another period is a move, if the format does not print the period. */
export async function planRedating(
  changes: ChangeSet,
  cell: CallCell,
  situation: Situation,
): Promise<void> {
  const { task, call } = changes;
  const { scope, stored: text = '' } = situation;
  const stored = cell.stored as StoredRow;
  const series = call.rules.of(cell.series, scope);
  const { onScopeChange, movesByDefault, chronological } = series.declaration;
  const moment = call.requests.dateOf(series, cell);
  const reader = new HistoryReader(task);
  const numbers = new StoredNumbers(task.db, series, moment?.year ?? 0, {
    histories: (runs) => reader.read(runs),
  });
  const [number] = await numbers.parseRows([stored]);
  const isReadable = number?.value !== undefined || series.values.type === 'random';
  if (!moment || !number || !isReadable) return cell.keep(text);

  // A number of an earlier reset stays in its own run, unless today's rule could print it too.
  const was = number.heir?.period ?? number.period;
  const isOwnKind =
    !!number.heir || (number.stretch?.rule.stored.reset ?? series.reset) === series.reset;
  const period =
    repeatsEachPeriod(series) && isOwnKind ? periodAt(series, () => moment) : (was ?? '');
  const hasMoved = period !== (was ?? '');
  if (!hasMoved && !chronological) return cell.keep(text);
  if (hasMoved && !movesByDefault && onScopeChange === 'reject')
    throw periodChangeRejected(series.subject, text, period, false);
  if (hasMoved && onScopeChange === 'renumber')
    return decide(changes, cell, { ...situation, hasMoved });

  const request = call.requests.supplied(series, cell, scope, text);
  const value = typeof number.value === 'bigint' ? number.value : undefined;
  cell.issue({
    ...request,
    period,
    value,
    storedIn: idOfRow(series, stored),
    redated: { moment, hasMoved },
  });
}
