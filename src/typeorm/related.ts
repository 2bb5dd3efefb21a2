import type { Relation } from './compat';

/**
 * Whether a lazy relation is an ordinary property of this object, as it is in the values that
 * `save()` sends. The relation then finds nothing in it, and reading its column runs no query.
 */
export function holdsPlainly(relation: Relation, entity: object): boolean {
  if (!relation.isLazy || relation.getEntityValue(entity) !== undefined) return false;
  let target: unknown = entity;
  for (const name of relation.embeddedMetadata?.parentPropertyNames ?? [])
    target = (target as Record<string, unknown> | undefined)?.[name];
  const held: unknown = Object.getOwnPropertyDescriptor(target ?? {}, relation.propertyName)?.value;
  return held !== undefined && !(held instanceof Promise);
}

/** Where an entity keeps a loaded relation. Reading a lazy relation's own property would run a query. */
export function keyOfRelation({ isLazy, propertyName }: Relation): string {
  return isLazy ? `__${propertyName}__` : propertyName;
}
