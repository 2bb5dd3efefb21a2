import type { Moment } from '../../format/dates/calendar';
import type { DateColumn } from '../../series/columns/date-column';
import { withOverlay } from '../../series/overlay';
import { needsMoment } from '../../series/series';
import type { CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import type { CarriedCell } from '../model/statement-changes';

// A date column may default to the database's clock. The database would read that clock later than
// the library has, and a number of 2026 could then stand in a row of 2027. So the library stores
// its own reading in such a column.

/** Returns the time to store in the cell's date column, if the database would otherwise fill it in. */
export function stampFor(cell: CallCell): { column: DateColumn; moment: Moment } | undefined {
  const { request } = cell;
  const series = request?.series ?? cell.series;
  const column = series.dateColumn;
  if (!column?.defaultsToNow || !needsMoment(series)) return undefined;
  if (!withOverlay(cell, (entity) => column.awaitsClock(entity))) return undefined;
  return { column, moment: request?.layout.moment ?? cell.call.clock.momentFor(series) };
}

export function stampDate({ edits }: ChangeSet, { cell, values }: CarriedCell): void {
  const stamp = stampFor(cell);
  if (!stamp) return;
  const { column, moment } = stamp;
  edits.setDate(cell.entity, column, moment);
  column.metadata.setEntityValue(values, column.toProperty(moment));
  // The column may keep less than the moment has, so the stamp is read back.
  if (cell.waiting) cell.wait({ stamp: column.read(values).toMillis() });
}
