import type { Moment } from '../../format/dates/calendar';
import { mustFollowClock } from '../../issuing/model/request-builder';
import { scopeNotStorable } from '../../series/columns/scope-field';
import { needsMoment, type TableSeries } from '../../series/series';
import { idOfRow, type StoredRow } from '../../series/table/numbered-table';
import type { ChangeSet } from '../model/change-set';
import { decide } from '../plan/decide';
import type { Located } from './locate';

export interface DecidedRow extends Located {
  /** The library dates the row by the clock, and stores that date with the number. */
  isStamped: boolean;
}

/** Gives a waiting cell its stage, now that its stored row tells its scope and date. */
export function decideFromRow(changes: ChangeSet, { cell, row }: Located): DecidedRow {
  const { series } = cell;
  const { given, placeholder, stale, stamp } = cell.waiting ?? {};
  const { scope, oddScope, text } = row;
  const decided = { cell, row, isStamped: false };
  if (oddScope) throw scopeNotStorable(series.subject, oddScope.name, oddScope.value);
  // Even noting a supplied number would lock its counter, so that waits for the commit too.
  if (cell.key && changes.defers(series)) {
    cell.wait({ awaitsParent: false });
    return decided;
  }

  const holdsNumber =
    text !== undefined && text !== placeholder && !changes.task.placeholders.has(series, text);
  const storedText = holdsNumber && text !== stale ? text : undefined;
  decide(changes, cell, {
    stored: { text: storedText, bareValue: settledValueOf(changes, series, row) },
    // The caller may have changed a supplied number since, so the one that the row holds now is
    // taken.
    given: given === undefined ? undefined : storedText,
    scope,
    hasMoved: false,
    mustWait: false,
    date(ruled) {
      const date = dateOfRow(series, ruled, row, stamp);
      decided.isStamped = date === 'clock';
      return date;
    },
  });
  const { request } = cell;
  if (request && holdsNumber && (request.isSupplied || text === stale))
    request.storedIn = idOfRow(series, row);
  return decided;
}

function settledValueOf(
  { task }: ChangeSet,
  { valueColumn: column }: TableSeries,
  { bareValue }: StoredRow,
): string | undefined {
  return column && task.placeholders.has({ column }, bareValue) ? undefined : bareValue;
}

/** A date that the library has stamped is stamped again, so that it does not fall behind a lower number's. */
function dateOfRow(
  base: TableSeries,
  ruled: TableSeries,
  { date }: StoredRow,
  stamp: number | undefined,
): Moment | 'clock' | undefined {
  if (!ruled.dateColumn || !needsMoment(ruled)) return undefined;
  if (date === null && ruled.dateColumn.defaultsToNow) return 'clock';
  const isOurStamp = stamp !== undefined && base.dateColumn?.fromStored(date).toMillis() === stamp;
  return isOurStamp && mustFollowClock(ruled) ? 'clock' : ruled.dateColumn.fromStored(date);
}
