import type { DataSource, EntityMetadata } from 'typeorm';
import { UNSETTLED, type ScopeColumn, type ScopeValue } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { IS_SUBSCRIBER } from '../session/runtime';
import type { Column, Relation } from '../typeorm/compat';

/** What a `beforeInsert` or `beforeUpdate` event says. */
export interface Hook {
  isInsert: boolean;
  metadata: EntityMetadata;
  /** Absent when a parent changes the row by its key alone. */
  entity: object | undefined;
  /** The row as `save()` loaded it. Absent for `update()`. */
  snapshot?: object | undefined;
  changedColumns?: Column[];
  changedRelations?: Relation[];
}

/** The hooks of one `save()`, `insert()` or `update()`, and what they reveal about parents. */
export class Call {
  hooks: Hook[] = [];
  private inserted: Set<object | undefined> | undefined;
  private listings: Map<Relation, Map<unknown, object[]>> | undefined;

  constructor(
    private readonly dataSource: DataSource,
    /** As it was when the hooks fired; on a shared connection it may be another caller's. */
    readonly inTransaction: boolean,
  ) {}

  /** Another hook may be async, and set a value after this library has looked. */
  hasOtherHooks(metadata: EntityMetadata, hook: 'beforeInsert' | 'beforeUpdate'): boolean {
    return (
      metadata[`${hook}Listeners`].length > 0 ||
      this.dataSource.subscribers.some((one) => {
        if (IS_SUBSCRIBER in one || !one[hook]) return false;
        const heard = one.listenTo?.();
        const { target } = metadata;
        return (
          typeof heard !== 'function' ||
          heard === target ||
          (typeof target === 'function' && target.prototype instanceof heard)
        );
      })
    );
  }

  /** Whether a parent or another hook could set the scope after this library has looked. */
  scopeCanChangeUnseen(series: TableSeries, hook: 'beforeInsert' | 'beforeUpdate'): boolean {
    return parentCanSetScope(series) || this.hasOtherHooks(series.metadata, hook);
  }

  ownValue(field: ScopeColumn, entity: object): ScopeValue {
    const related: unknown = field.column.relationMetadata?.getEntityValue(entity);
    return this.awaitsKey(field, related) ? UNSETTLED : field.read(entity);
  }

  /** The values that parents in this call will give the field, because they list the entity. */
  listedValues(field: ScopeColumn, entity: object): ScopeValue[] {
    const relation = field.column.relationMetadata;
    if (!relation?.inverseRelation) return [];
    const parents = this.listing(relation.inverseRelation).get(entity) ?? [];
    return parents.map((parent) => this.ownValue(field, relation.createValueMap(parent) as object));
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
