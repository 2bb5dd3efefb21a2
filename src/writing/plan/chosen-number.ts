import type { TableSeries } from '../../series/series';
import type { CallCell } from '../model/call';
import { givenNumber } from './decide';

// A stored row's entity may show another number than its row does. Either the caller has set it, or
// the entity is an old copy whose row has been moved or renumbered since. An assignment leaves no
// trace, so the number that the entity came with counts as old, unless the caller is reordering rows.

/** The number that `save()` loaded, which may be old by now. */
export const seenNumber = (cell: CallCell) => cell.series.column.read(cell.hook.snapshot as object);

/** The number that the caller has set on the entity, if any. */
export function chosenNumber(cell: CallCell, { hasMoved = false } = {}): string | undefined {
  const { series, entity } = cell;
  const { session } = cell.call;
  const { supplied, onScopeChange } = series.declaration;
  // An old copy may move its row back to where it was, and the row's newer number may be taken there.
  const bringsItsNumber = hasMoved && onScopeChange === 'keep' && supplied === 'keep';
  const mayBeOld = session.runtime.seenNumbers.cameWithItsNumber(entity, series.column);
  if (mayBeOld && !bringsItsNumber && !isReordered(cell)) return undefined;
  const held = givenNumber(session, series, entity);
  return held === seenNumber(cell) ? undefined : held;
}

/** A row that keeps its place in a reordering is given the very number that it came with. */
function isReordered(cell: CallCell): boolean {
  const { series, call } = cell;
  if (series.declaration.supplied !== 'keep') return false;
  return call.setByHand.has(series.columnPath) || isParked(cell);
}

/** Whether the row holds what the caller has put there, to get its number out of the way. */
function isParked(cell: CallCell): boolean {
  const { series, stored, call, entity } = cell;
  const text = stored ? stored.text : seenNumber(cell);
  if (text === undefined) return !clearsNumbers(series);
  if (call.session.transaction.hasUpdatedTo(series.columnPath, text)) return true;
  const hasTurnedNegative = isNegative(text) && !isNegative(series.column.textOf(entity));
  return hasTurnedNegative && !startsBelowZero(series);
}

/** The library takes the number from a draft that moves, and from a moved row until the commit. */
function clearsNumbers({ declaration, scope, waitsForCommit, reset }: TableSeries): boolean {
  const mayMove = scope.length > 0 || reset !== undefined;
  return mayMove && (waitsForCommit || declaration.skip !== undefined);
}

const isNegative = (text = '') => /^-\d+$/.test(text);

function startsBelowZero({ values }: TableSeries): boolean {
  return values.type === 'sequential' && typeof values.start === 'bigint' && values.start < 0n;
}
