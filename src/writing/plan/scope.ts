import { resolveRuns } from '../../issuing/model/run';
import { inIsoSpelling } from '../../series/columns/date-column';
import type { ScopeColumn } from '../../series/columns/scope-column';
import { UNSETTLED, type ScopeValue } from '../../series/columns/scope-field';
import type { TableSeries } from '../../series/series';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import type { ColumnKind } from '../../store/shape';
import { zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import { setUnlessFrozen } from '../../typeorm/frozen';
import type { Statement } from '../../typeorm/statement';
import type { CallCell } from '../model/call';
import { unloadedParents } from '../model/printed-parents';
import type { CarriedCell } from '../model/statement-changes';

// A number must be counted in the scope that its row is stored in. The entity does not always show
// that scope: a default, a trigger or a parent may decide it. So a scope is read from the
// statement's own values, and is `UNSETTLED` wherever it is not certain. Such a cell waits until
// its row is stored.

/** A cell, and the scope that its row is going to. In an update, `undefined` stands for a value that stays. */
export interface Destination {
  cell: CallCell;
  scope: ScopeValue[];
}

/** Whether no value of the scope is left to the database or to a later statement. */
export const isSettled = (scope: ScopeValue[]): scope is (string | null | undefined)[] =>
  !scope.includes(UNSETTLED);

/** Whether the scope is settled, and leaves no value out. */
export const isComplete = (scope: ScopeValue[]): scope is (string | null)[] =>
  isSettled(scope) && !scope.includes(undefined);

export const isSameScope = (a: readonly unknown[], b: readonly unknown[] | undefined): boolean =>
  b !== undefined && a.every((text, at) => text === b[at]);

/** A change of spelling that the column ignores is no move, so this may have to ask the database. */
export async function checkMoved(
  db: Database,
  series: TableSeries,
  from: ScopeTexts,
  to: ScopeTexts,
): Promise<boolean> {
  if (isSameScope(from, to)) return false;
  const keys = [from, to].map((scope) => ({ series, scope, period: '' }));
  const [before, after] = await resolveRuns(db, keys);
  return before?.id !== after?.id;
}

/** Engines and drivers differ on a date such as `5 Mar 2026`, but agree on ISO 8601. */
export function respellDates({ scope, dateColumn }: TableSeries, target: object): void {
  for (const { column, kind } of scope) respell(column, kind, target);
  if (dateColumn) respell(dateColumn.metadata, dateColumn.kind, target);
}

function respell(column: Column, kind: ColumnKind, target: object): void {
  if ((kind !== 'date' && kind !== 'instant') || column.transformer || column.relationMetadata)
    return;
  const iso = inIsoSpelling(column.getEntityValue(target), kind);
  if (iso !== undefined) setUnlessFrozen(column, target, iso);
}

/** The scope that an INSERT of these values stores. It is unsettled where the database or a later UPDATE decides. */
export function settleInsertScope(
  { cell, values }: CarriedCell,
  statement: Statement,
): ScopeValue[] {
  return cell.series.scope.map((field) => {
    if (!field.isInserted || !statement.lists(field.column)) return UNSETTLED;
    const value = field.read(values);
    if (value !== undefined && value !== null) return value;
    const isOfSave = !statement.isDirect;
    if (isOfSave && field.column.relationMetadata && mayGetParent(cell, field)) return UNSETTLED;
    return field.assume(value, values);
  });
}

/** The scope values that an UPDATE changes. */
export function scopeOfUpdate({ cell, values }: CarriedCell): ScopeValue[] {
  return changesAmong(
    cell,
    cell.series.scope.map((field) => field.readSet(values)),
  );
}

/** Leaves out the values that the loaded row has already. */
function changesAmong(cell: CallCell, scope: ScopeValue[]): ScopeValue[] {
  return zip(cell.series.scope, scope).map(([field, value]) => {
    const isSame = value !== UNSETTLED && value === field.read(cell.snapshot);
    return isSame || !field.column.isUpdate ? undefined : value;
  });
}

/** The scope that a cell's row is going to, as far as that can be told before its statement. */
export function predictScope(cell: CallCell): ScopeValue[] {
  const { call, series, entity, origin } = cell;
  respellDates(series, entity);
  // The first UPDATE of a row changes what the table holds for the second.
  if (cell.hasAlias || mayPrintNewParent(cell) || mayPrintListingParent(cell)) return [UNSETTLED];
  const scope = series.scope.map((field) => call.parents.predict(field, entity));
  if (waitsForStoredParent(cell, scope)) return [UNSETTLED];
  if (origin === 'update') return changesAmong(cell, scope);
  return series.scope.map((field, at) => {
    const value = field.isInserted ? scope[at] : UNSETTLED;
    if (value !== undefined && value !== null) return value;
    return value === undefined && field.parentCanSet ? UNSETTLED : field.assume(value);
  });
}

/** The format prints a parent's field, and an earlier statement of the call may yet number that parent. */
function mayPrintNewParent({ call, series }: CallCell): boolean {
  const printsParent = series.fieldPaths.some((path) => path.includes('.'));
  return printsParent && call.hooks.some(({ metadata }) => metadata !== series.metadata);
}

/** A parent that lists the row may set a relation that is printed, and only a scope's prediction is checked later. */
function mayPrintListingParent(cell: CallCell): boolean {
  const { scope, fieldPaths } = cell.series;
  if (fieldPaths.length === 0) return false;
  return unloadedParents(cell, fieldPaths).some(
    ({ relation }) =>
      relation.inverseRelation && !scope.some(({ column }) => column.relationMetadata === relation),
  );
}

function mayGetParent({ call, entity }: CallCell, field: ScopeColumn): boolean {
  const predicted = call.parents.predict(field, entity);
  return predicted === undefined ? field.parentCanSet : predicted !== null;
}

/** Whether a later UPDATE is sure to give the row a parent that its INSERT lacks. */
export function getsParentLater({ cell: { call, series, entity }, values }: CarriedCell): boolean {
  return series.scope.some(
    (field) =>
      field.column.relationMetadata &&
      (field.read(values) ?? null) === null &&
      (call.parents.predict(field, entity) ?? null) !== null,
  );
}

/** Whether the row has its scope from a parent that its entity does not show with a key. */
export function isCascaded(
  { call, series, entity }: CallCell,
  scope: readonly ScopeValue[],
): boolean {
  return series.scope.some(
    (field, at) =>
      field.column.relationMetadata &&
      typeof scope[at] === 'string' &&
      call.parents.ownValue(field, entity) !== scope[at],
  );
}

/** A format's fields, `startAt` and `generate` must see a cascaded row's parent as it is stored. */
export function waitsForStoredParent(cell: CallCell, scope: readonly ScopeValue[]): boolean {
  const { values, fieldPaths } = cell.series;
  const source = values.type === 'random' ? values.from : values.start;
  const mayReadParent = fieldPaths.length > 0 || typeof source === 'function';
  return mayReadParent && isCascaded(cell, scope);
}
