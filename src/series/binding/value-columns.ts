import { invalidDeclaration } from '../../errors/setup-errors';
import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import type { Column } from '../../typeorm/compat';
import type { TableSeries } from '../series';

/** Returns the column that `valueColumn` names, if the library can write it whenever it writes the number. */
export function requireValueColumn(
  subject: Subject,
  name: string,
  column: Column | undefined,
  number: Column,
): Column {
  const refuse = (found: string, fix: string) =>
    invalidDeclaration(subject, `its valueColumn ${show(name)} ${found}`, fix);
  if (!column) throw refuse('is not a column', 'Add an integer @Column() of that name');
  const isOthers =
    column.isPrimary ||
    column.relationMetadata ||
    column.isVersion ||
    column.isGenerated ||
    column.generatedType;
  if (isOthers)
    throw refuse('is a key, or is filled by TypeORM or the database', 'Name a plain column');
  if (!column.isInsert || (number.isUpdate && !column.isUpdate))
    throw refuse('cannot be written with the number', 'Remove insert: false and update: false');
  return column;
}

/** The library overwrites a value column, so no series of the entity may have another use for it. */
export function refuseSharedValueColumns(ofEntity: TableSeries[]): void {
  const used = ofEntity.flatMap(({ column, valueColumn, dateColumn, scope }) => [
    column.metadata,
    valueColumn?.metadata,
    dateColumn?.metadata,
    ...scope.map((field) => field.column),
  ]);
  for (const { subject, valueColumn } of ofEntity) {
    if (!valueColumn || used.filter((one) => one === valueColumn.metadata).length === 1) continue;
    const found = `its valueColumn ${show(valueColumn.metadata.propertyPath)} is also a number, a scope, a date or another valueColumn`;
    throw invalidDeclaration(subject, found, 'Give it a column of its own');
  }
}
