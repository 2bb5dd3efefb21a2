import type { EntityMetadata } from 'typeorm';
import { repeatingFormat } from '../../errors/setup-errors';
import { show } from '../../errors/wording';
import type { Column } from '../../typeorm/compat';
import type { ScopeColumn } from '../columns/scope-column';
import type { TableSeries } from '../series';

export function uniqueKeysOf({ uniques, indices, primaryColumns }: EntityMetadata): Column[][] {
  const total = indices.filter((index) => index.isUnique && !index.where);
  return [primaryColumns, ...[...uniques, ...total].map((key) => key.columns)];
}

const isDateLike = ({ kind }: ScopeColumn) => kind === 'date' || kind === 'instant';

/** Refuses now what a unique constraint would refuse on the first day of the next period. */
export function refuseRepeats({
  subject,
  metadata,
  column,
  scope,
  format,
  reset,
  values,
  declaration,
  isRuled,
}: TableSeries): void {
  // A {property} may print anything, the scope and the period included.
  if (format.fieldPaths.length > 0) return;

  // A callback may give each scope a prefix or a band of values of its own.
  const hasOwnStart = values.type === 'sequential' && typeof values.start === 'function';
  const mayDifferByScope = hasOwnStart || isRuled || declaration.perScope;
  for (const key of uniqueKeysOf(metadata)) {
    const names = key.map((one) => one.databaseName);
    const covered = scope.filter((field) => names.includes(field.column.databaseName));
    if (!names.includes(column.metadata.databaseName) || covered.length < names.length - 1)
      continue;
    const constraint = `the unique constraint on (${names.join(', ')})`;

    if (reset && !format.tellsPeriod(reset) && !covered.some(isDateLike)) {
      const found = `the format ${show(format.source)} repeats after a ${reset} reset, which ${constraint} will reject`;
      const fix =
        'Print the whole period, such as #Y-#m for months, #G-#V for weeks or {FY} for fiscal years';
      throw repeatingFormat(subject, found, fix);
    }
    const isPrinted = (field: ScopeColumn) => isDateLike(field) && format.dateParts.length > 0;
    const missing = scope.find((field) => !covered.includes(field) && !isPrinted(field));
    if (missing && !mayDifferByScope) {
      const found = `its numbers repeat for each ${missing.name}, which ${constraint} will reject`;
      throw repeatingFormat(
        subject,
        found,
        `Add ${missing.name} to the constraint, or print it in the format`,
      );
    }
  }
}
