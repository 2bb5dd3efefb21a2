import type { EntityMetadata } from 'typeorm';
import type { SeriesCatalog } from '../../series/binding/catalog';
import type { TableSeries } from '../../series/series';
import type { ImportBatch } from '../../session/runtime/runtime';

/** An object that a batch saves: one of its rows, or an entity that those cascade to. */
export interface Reached {
  entity: object;
  metadata: EntityMetadata;
}

export interface Batch extends ImportBatch {
  rows: object[];
  /** What it saves, apart from what an earlier batch has saved. */
  reached: Reached[];
}

/** Works out what each batch saves, and which numbers the later ones bring. */
export function planBatches(
  catalog: SeriesCatalog,
  { metadata }: TableSeries,
  all: object[][],
): Batch[] {
  const seen = new Set<object>();
  const batches = all.map((rows) => ({
    rows,
    reached: reach(metadata, rows, seen),
    generatorsToCome: new Set<string>(),
  }));
  const toCome = new Set<string>();
  for (const batch of batches.toReversed()) {
    batch.generatorsToCome = new Set(toCome);
    for (const { entity, metadata } of batch.reached)
      for (const { name, column } of catalog.seriesOf(metadata))
        if (column.read(entity) !== undefined) toCome.add(name);
  }
  return batches;
}

function reach(metadata: EntityMetadata, rows: object[], seen: Set<object>): Reached[] {
  const reached: Reached[] = [];
  function add(declared: EntityMetadata, entity: unknown): void {
    if (typeof entity !== 'object' || entity === null || seen.has(entity)) return;
    seen.add(entity);
    reached.push({ entity, metadata: declared.findInheritanceMetadata(entity) });
  }
  for (const row of rows) add(metadata, row);
  // The loop also visits what it adds.
  for (const { entity, metadata: own } of reached) {
    for (const relation of own.relations.filter(
      (one) => one.isCascadeInsert || one.isCascadeUpdate,
    ))
      for (const related of [relation.getEntityValue(entity)].flat())
        add(relation.inverseEntityMetadata, related);
  }
  return reached;
}
