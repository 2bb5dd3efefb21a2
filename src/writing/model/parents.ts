import type { ScopeColumn } from '../../series/columns/scope-column';
import { UNSETTLED, type ScopeValue } from '../../series/columns/scope-field';
import type { Relation } from '../../typeorm/compat';
import type { Hook } from './call';

const NONE: object[] = [];

/** What a call's entities tell of the scope that each row will be stored in. */
export class Parents {
  private inserted: Set<object | undefined> | undefined;
  private listings: Map<Relation, Map<unknown, object[]>> | undefined;
  /** The keys of new parents, which TypeORM puts on them only when the call is over. */
  private keys: Map<ScopeColumn, Map<object, string>> | undefined;

  constructor(private readonly hooks: readonly Hook[]) {}

  /** What the entity itself says. */
  ownValue(field: ScopeColumn, entity: object): ScopeValue {
    const related: unknown = field.column.relationMetadata?.getEntityValue(entity);
    return this.awaitsKey(field, related) ? UNSETTLED : field.read(entity);
  }

  /** The same, unless a parent of the call lists the entity. */
  foretold(field: ScopeColumn, entity: object): ScopeValue {
    const relation = field.column.relationMetadata;
    const [parent, other] = this.parentsOf(field, entity);
    if (!relation || !parent) return field.read(entity);
    if (other) return UNSETTLED;
    const known = this.keys?.get(field)?.get(parent);
    if (known !== undefined) return known;
    if (relation.getEntityValue(entity) === parent) return this.ownValue(field, entity);
    // A lazy relation finds no parent in a map of values, so only the row's statement can tell.
    if (relation.isLazy) return UNSETTLED;
    return this.ownValue(field, relation.createValueMap(parent) as object);
  }

  /** Notes the value that a statement gives the entity, for the other children of its parent. */
  learn(field: ScopeColumn, entity: object, value: string): void {
    const [parent, other] = this.parentsOf(field, entity);
    if (!parent || other) return;
    this.keys ??= new Map();
    this.keys.set(field, (this.keys.get(field) ?? new Map<object, string>()).set(parent, value));
  }

  private parentsOf({ column: { relationMetadata } }: ScopeColumn, entity: object): object[] {
    if (!relationMetadata) return NONE;
    const { inverseRelation } = relationMetadata;
    const listing = (inverseRelation && this.listing(inverseRelation).get(entity)) ?? NONE;
    const own: unknown = relationMetadata.getEntityValue(entity);
    const isObject = typeof own === 'object' && own !== null && !ArrayBuffer.isView(own);
    return isObject && !listing.includes(own) ? [own, ...listing] : listing;
  }

  /** PostgreSQL ignores the serial key of a new row, such as one left over from a rollback. */
  private awaitsKey({ column }: ScopeColumn, parent: unknown): boolean {
    if (!parent || column.referencedColumn?.generationStrategy !== 'increment') return false;
    this.inserted ??= new Set(
      this.hooks.filter((hook) => hook.isInsert).map((hook) => hook.entity),
    );
    return this.inserted.has(parent);
  }

  private listing(inverse: Relation): Map<unknown, object[]> {
    this.listings ??= new Map();
    let listing = this.listings.get(inverse);
    if (listing) return listing;
    this.listings.set(inverse, (listing = new Map<unknown, object[]>()));
    for (const { metadata, entity } of this.hooks) {
      const relation = entity && metadata.findRelationWithPropertyPath(inverse.propertyPath);
      if (!entity || relation?.target !== inverse.target) continue;
      for (const child of [relation.getEntityValue(entity) ?? []].flat()) {
        listing.set(child, [...(listing.get(child) ?? []), entity]);
      }
    }
    return listing;
  }
}
