import { inIsoSpelling } from '../../series/columns/date-column';
import type { ScopeColumn } from '../../series/columns/scope-column';
import { UNSETTLED, type ScopeValue } from '../../series/columns/scope-field';
import type { TableSeries } from '../../series/series';
import type { ColumnKind } from '../../store/shape';
import { zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import { setUnlessFrozen } from '../../typeorm/frozen';
import type { Statement } from '../../typeorm/statement';
import type { CallCell } from '../model/call';

/** A row, and the scope that it is going to. In an update, `undefined` is a value that stays. */
export type Intent = [row: CallCell, scope: ScopeValue[]];

export const isSettled = (scope: ScopeValue[]): scope is (string | null)[] =>
  !scope.includes(UNSETTLED);

/** Engines and drivers differ on a date such as `5 Mar 2026`, but agree on ISO 8601. */
export function respellDates({ scope, dateColumn }: TableSeries, holder: object): void {
  for (const { column, kind } of scope) respell(column, kind, holder);
  if (dateColumn) respell(dateColumn.metadata, dateColumn.kind, holder);
}

function respell(column: Column, kind: ColumnKind, holder: object): void {
  if ((kind !== 'date' && kind !== 'instant') || column.transformer || column.relationMetadata)
    return;
  const iso = inIsoSpelling(column.getEntityValue(holder), kind);
  if (iso !== undefined) setUnlessFrozen(column, holder, iso);
}

/** The scope that an INSERT of these values stores. It is unsettled where the database or a later UPDATE decides. */
export function scopeOfInsert(statement: Statement, cell: CallCell, values: object): ScopeValue[] {
  return cell.series.scope.map((field) => {
    if (!field.isInserted || !statement.lists(field.column)) return UNSETTLED;
    const value = field.read(values);
    if (value !== undefined && value !== null) return value;
    const isCopy = !statement.isDirect;
    if (isCopy && field.column.relationMetadata && mayGetParent(cell, field)) return UNSETTLED;
    return field.assume(value, values);
  });
}

function mayGetParent({ call, entity }: CallCell, field: ScopeColumn): boolean {
  const foretold = call.parents.foretold(field, entity);
  return foretold === undefined ? field.parentCanSet : foretold !== null;
}

/** Whether the row is sure to get a parent that its INSERT lacks. */
export function awaitsParent({ call, series, entity }: CallCell, values: object): boolean {
  return series.scope.some(
    (field) =>
      field.column.relationMetadata &&
      (field.read(values) ?? null) === null &&
      (call.parents.foretold(field, entity) ?? null) !== null,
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

/** Leaves out the values that the loaded row has already. */
export function scopeOfUpdate(cell: CallCell, values: ScopeValue[]): ScopeValue[] {
  return zip(cell.series.scope, values).map(([field, value]) => {
    const isSame = value !== UNSETTLED && value === field.read(cell.hook.snapshot as object);
    return isSame || !field.column.isUpdate ? undefined : value;
  });
}

/** The scope that a row is going to, as far as that can be told before its statement. */
export function foretell(cell: CallCell): ScopeValue[] {
  const { call, series, entity, origin } = cell;
  respellDates(series, entity);
  // The first UPDATE of a row changes what the table holds for the second.
  if (cell.hasTwin) return [UNSETTLED];
  const isOwn = (path: string) => !path.includes('.');
  // A parent that its format prints may be numbered by an earlier statement.
  if (
    !series.fieldPaths.every(isOwn) &&
    call.hooks.some(({ metadata }) => metadata !== series.metadata)
  )
    return [UNSETTLED];
  const scope = series.scope.map((field) => call.parents.foretold(field, entity));
  if (needsStoredParents(cell) && isCascaded(cell, scope)) return [UNSETTLED];
  if (origin === 'update') return scopeOfUpdate(cell, scope);
  return series.scope.map((field, at) => {
    const value = field.isInserted ? scope[at] : UNSETTLED;
    if (value !== undefined && value !== null) return value;
    return value === undefined && field.parentCanSet ? UNSETTLED : field.assume(value);
  });
}

/** Formats and callbacks see a cascaded row's parent as it is stored. `skip` is asked before that. */
export function needsStoredParents({ series: { values, fieldPaths } }: CallCell): boolean {
  return (
    fieldPaths.length > 0 ||
    typeof (values.type === 'random' ? values.from : values.start) === 'function'
  );
}
