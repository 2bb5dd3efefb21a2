import type { EntityMetadata, QueryRunner } from 'typeorm';
import type { NumberColumn } from '../series/columns/number-column';
import type { Placeholders } from '../session/placeholders';
import { Runtime } from '../session/runtime/runtime';
import { imprintOf } from '../session/runtime/seen-numbers';
import { dataSourceOf } from '../typeorm/compat';
import { UnitOfWork } from './unit-of-work';

/**
 * Notes the numbers of loaded entities. A row that waits for the commit loads with none, and never
 * with its placeholder.
 */
export function noteLoaded(
  runner: QueryRunner,
  metadata: EntityMetadata,
  entities: unknown[],
): void {
  const { catalog, seenNumbers } = Runtime.of(dataSourceOf(runner));
  if (!catalog.concerns(metadata)) return;
  const work = UnitOfWork.existing(runner);
  const placeholders = work && !work.waiting.isEmpty ? work.session.placeholders : undefined;
  for (const entity of entities) {
    // TypeORM lists a relation's bare keys among the entities, and a lazy relation's promise.
    if (typeof entity !== 'object' || entity === null || entity instanceof Promise) continue;
    for (const series of catalog.uncheckedSeriesOf(metadata.findInheritanceMetadata(entity))) {
      const { column, valueColumn } = series;
      if (placeholders && valueColumn && holdsPlaceholder(entity, valueColumn, placeholders))
        valueColumn.metadata.setEntityValue(entity, null);
      if (column.metadata.isPrimary) continue;
      if (placeholders && holdsPlaceholder(entity, column, placeholders))
        column.metadata.setEntityValue(entity, null);
      else seenNumbers.note(entity, column);
    }
  }
}

function holdsPlaceholder(
  entity: object,
  column: NumberColumn,
  placeholders: Placeholders,
): boolean {
  // The imprint comes first, because reading a number that was not selected may throw.
  if (!imprintOf(entity, column)) return false;
  return placeholders.has({ column }, column.textOf(entity));
}
