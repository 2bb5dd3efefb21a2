import { staticStart, type TableSeries } from '../../series/series';
import type { Contents } from '../../series/table/write-numbers';
import type { CallCell } from '../model/call';
import { givenNumber } from './decide';

// An entity may show another number than its stored row does. Either the caller has set that
// number, or the entity is an old copy whose row has been renumbered since, and must not overwrite
// the new number. An assignment leaves no trace. So the number that the entity came with counts as
// old, unless there are signs that the caller is reordering rows.
//
// A number is given if the entity shows it, and chosen if the caller has set it.

/** The number of the row that `save()` has loaded. It may be stale by now. */
export const loadedNumber = ({ series, snapshot }: CallCell) => series.column.read(snapshot);

/** As `loadedNumber`, with its bare value. */
export function loadedOf(cell: CallCell): Contents {
  return { text: loadedNumber(cell), bareValue: cell.series.valueColumn?.textOf(cell.snapshot) };
}

/** The number that the caller has set on the entity, if any. */
export function chosenNumber(cell: CallCell, { hasMoved = false } = {}): string | undefined {
  const { series, entity } = cell;
  const { session } = cell.call;
  const { supplied, onScopeChange } = series.declaration;
  // An old copy may move its row back to where it was, and the row's newer number may be taken
  // there.
  const bringsItsNumber = hasMoved && onScopeChange === 'keep' && supplied === 'keep';
  const mayBeOld = session.runtime.seenNumbers.cameWithItsNumber(entity, series.column);
  if (mayBeOld && !bringsItsNumber && !isReordered(cell)) return undefined;
  const given = givenNumber(cell.call, series, entity);
  return given === loadedNumber(cell) ? undefined : given;
}

/** In a reordering, the caller gives a row that keeps its place the very number that it came with. */
function isReordered(cell: CallCell): boolean {
  const { series, call } = cell;
  if (series.declaration.supplied !== 'keep') return false;
  return call.setByHand.has(series.columnPath) || isParked(cell);
}

/** Whether the row holds what the caller has put there to get its number out of the way. */
function isParked(cell: CallCell): boolean {
  const { series, lockedRow, call, entity } = cell;
  const text = lockedRow ? lockedRow.text : loadedNumber(cell);
  if (text === undefined) return !libraryMayClear(series);
  if (call.session.transaction.hasUpdatedTo(series.columnPath, text)) return true;
  const hasTurnedNegative = isNegative(text) && !isNegative(series.column.textOf(entity));
  return hasTurnedNegative && (staticStart(series) ?? 0n) >= 0n;
}

/** The library takes the number from a draft that moves, and from a moved row until the commit. */
function libraryMayClear({ declaration, scope, waitsForCommit, reset }: TableSeries): boolean {
  const mayMove = scope.length > 0 || reset !== undefined;
  return mayMove && (waitsForCommit || declaration.skip !== undefined);
}

const isNegative = (text = '') => /^-\d+$/.test(text);
