import type { ScopeColumn } from '../../series/columns/scope-column';
import { UNSETTLED, type ScopeValue } from '../../series/columns/scope-field';
import { getOrCreate } from '../../support/collections';
import type { Relation } from '../../typeorm/compat';
import type { Hook } from './hook';

// A row's scope is often its parent's key, and the entity alone does not always tell it. A parent
// may list a child that does not point back, and TypeORM puts a new parent's key on the entities
// only when the call is over. This class works out from all the entities of a call what each scope
// will be.

export class Parents {
  private insertedEntities: Set<object | undefined> | undefined;
  /** For each inverse relation: the parents that list each child. */
  private listings: Map<Relation, Map<unknown, object[]>> | undefined;
  /** The keys of new parents, as the statements of their children have shown them. */
  private parentKeys: Map<ScopeColumn, Map<object, string>> | undefined;

  constructor(private readonly hooks: readonly Hook[]) {}

  /** The scope value that the entity itself gives. */
  ownValue(field: ScopeColumn, entity: object): ScopeValue {
    const related: unknown = field.column.relationMetadata?.getEntityValue(entity);
    return this.awaitsKey(field, related) ? UNSETTLED : field.read(entity);
  }

  /** The scope value that the entity will be stored with, for which a parent that lists it counts too. */
  predict(field: ScopeColumn, entity: object): ScopeValue {
    const relation = field.column.relationMetadata;
    if (!relation) return field.read(entity);
    const [parent, other] = this.parentsOf(field, entity);
    if (!parent) return field.read(entity);
    if (other) return UNSETTLED;
    const known = this.parentKeys?.get(field)?.get(parent);
    if (known !== undefined) return known;
    if (relation.getEntityValue(entity) === parent) return this.ownValue(field, entity);
    // A lazy relation finds no parent in a map of values, so only the row's statement can tell.
    if (relation.isLazy) return UNSETTLED;
    return this.ownValue(field, relation.createValueMap(parent) as object);
  }

  /** Notes the scope that a statement gives the entity, for the other children of its parents. */
  noteKeys(fields: readonly ScopeColumn[], entity: object, scope: readonly ScopeValue[]): void {
    fields.forEach((field, at) => {
      const value = scope[at];
      if (field.column.relationMetadata && typeof value === 'string')
        this.noteKey(field, entity, value);
    });
  }

  private noteKey(field: ScopeColumn, entity: object, value: string): void {
    const [parent, other] = this.parentsOf(field, entity);
    if (!parent || other) return;
    this.parentKeys ??= new Map();
    getOrCreate(this.parentKeys, field, () => new Map()).set(parent, value);
  }

  private parentsOf({ column: { relationMetadata } }: ScopeColumn, entity: object): object[] {
    if (!relationMetadata) return [];
    const { inverseRelation } = relationMetadata;
    const listing = (inverseRelation && this.listingOf(inverseRelation).get(entity)) ?? [];
    const own: unknown = relationMetadata.getEntityValue(entity);
    const isObject = typeof own === 'object' && own !== null && !ArrayBuffer.isView(own);
    return isObject && !listing.includes(own) ? [own, ...listing] : listing;
  }

  /** PostgreSQL ignores the serial key of a new row, such as one left over from a rollback. */
  private awaitsKey({ column }: ScopeColumn, parent: unknown): boolean {
    if (!parent || column.referencedColumn?.generationStrategy !== 'increment') return false;
    this.insertedEntities ??= new Set(
      this.hooks.filter(({ isInsert }) => isInsert).map(({ entity }) => entity),
    );
    return this.insertedEntities.has(parent);
  }

  private listingOf(inverse: Relation): Map<unknown, object[]> {
    this.listings ??= new Map();
    return getOrCreate(this.listings, inverse, () => parentsByChild(this.hooks, inverse));
  }
}

function parentsByChild(hooks: readonly Hook[], inverse: Relation): Map<unknown, object[]> {
  const parents = new Map<unknown, object[]>();
  for (const { metadata, entity } of hooks) {
    const relation = entity && metadata.findRelationWithPropertyPath(inverse.propertyPath);
    if (!entity || relation?.target !== inverse.target) continue;
    for (const child of [relation.getEntityValue(entity) ?? []].flat())
      getOrCreate(parents, child, () => []).push(entity);
  }
  return parents;
}
