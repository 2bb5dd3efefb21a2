import type { EntityMetadata } from 'typeorm';
import type { Context } from '../../issuing/model/context';
import type { TableSeries } from '../../series/series';
import type { Column, Relation } from '../../typeorm/compat';
import { keyOfRelation } from '../../typeorm/related';

// A parent that was loaded from the database may still be waiting for its own number. A format that
// printed it would print a placeholder, or nothing.

export function parentIn(entity: object, relation: Relation): object | undefined {
  return (entity as Record<string, object | null>)[keyOfRelation(relation)] ?? undefined;
}

/** Whether a field leads to a column that waits for its number, or to a parent's getter that may print one. */
export function printsUnnumbered(
  context: Context,
  series: TableSeries,
  stored: object,
  path: string,
): boolean {
  const { metadata, entity, segments } = followRelations(series.metadata, stored, path.split('.'));
  const column = metadata.findColumnWithPropertyPath(segments.join('.'));
  const waiting = unnumberedColumns(context, metadata, entity);
  const isOfParent = entity !== stored;
  if (!column) return isOfParent && waiting.length > 0;
  return waiting.includes(column) && (isOfParent || column !== series.column.metadata);
}

/** Follows a path for as long as it leads through loaded parents, and returns where that ends. */
function followRelations(
  metadata: EntityMetadata,
  entity: object,
  segments: string[],
): { metadata: EntityMetadata; entity: object; segments: string[] } {
  const [first = '', ...rest] = segments;
  const relation = metadata.findRelationWithPropertyPath(first);
  const parent = relation && rest.length > 0 && parentIn(entity, relation);
  if (!parent) return { metadata, entity, segments };
  return followRelations(relation.inverseEntityMetadata, parent, rest);
}

/** The columns of a loaded entity that have yet to get their numbers. */
export function unnumberedColumns(
  context: Context,
  metadata: EntityMetadata,
  entity: object,
): Column[] {
  const isUnnumbered = (series: TableSeries) => {
    const text = series.column.read(entity);
    return text === undefined ? series.waitsForCommit : context.placeholders.has(series, text);
  };
  return context.runtime.catalog
    .seriesOf(metadata.findInheritanceMetadata(entity))
    .filter(isUnnumbered)
    .map(({ column }) => column.metadata);
}
