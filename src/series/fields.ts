import type { EntityMetadata } from 'typeorm';
import type { FieldTexts } from '../format/parts';
import { valueAt } from '../support/property-path';
import type { Relation } from '../typeorm/compat';
import { withOverlay, type EntityView } from './overlay';
import type { Series } from './series';

/** The texts of those `{property}` fields that the entity has a printable value for. */
export function fieldsOf(
  { metadata }: { metadata?: EntityMetadata },
  paths: readonly string[],
  entity: object,
): FieldTexts {
  const fields: Record<string, string> = {};
  for (const path of paths) {
    const value = fieldAt(metadata, entity, path);
    if (/^(string|bigint|boolean)$/.test(typeof value) || Number.isFinite(value))
      fields[path] = String(value);
  }
  return fields;
}

/** A getter may need more than the entity has, and then its field is simply not known. */
export function readableFieldsOf(series: Series, entity: object): FieldTexts {
  const fields = series.fieldPaths.map((path) => {
    try {
      return fieldsOf(series, [path], entity);
    } catch {
      return {};
    }
  });
  return Object.assign({}, ...fields) as FieldTexts;
}

/** As `fieldsOf`, for an entity with its overlay. */
export function fieldsInView(
  series: Series,
  paths: readonly string[],
  view: EntityView,
): FieldTexts {
  return withOverlay(view, (entity) => fieldsOf(series, paths, entity));
}

/** The relations through which these fields lead, and whose parents the row names by a key. */
export function printedRelations({ metadata }: Series, paths: readonly string[]): Relation[] {
  return (metadata?.relationsWithJoinColumns ?? []).filter(({ propertyPath }) =>
    paths.some((path) => path.startsWith(`${propertyPath}.`)),
  );
}

/** A lazy relation that is not loaded has no value: reading its property would run a query. */
export function fieldAt(
  metadata: EntityMetadata | undefined,
  entity: object,
  path: string,
): unknown {
  const relation = metadata?.relations.find(({ propertyPath }) =>
    `${path}.`.startsWith(`${propertyPath}.`),
  );
  if (!relation) return valueAt(entity, path);
  const parent: unknown = relation.getEntityValue(entity);
  const rest = path.slice(relation.propertyPath.length + 1);
  if (rest === '') return parent;
  if (!parent || typeof parent !== 'object') return undefined;
  return fieldAt(relation.inverseEntityMetadata, parent, rest);
}
