import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { anyOf } from '../../store/sql';
import { chunks, zip } from '../../support/collections';
import { bareTableName, dataSourceOf } from '../../typeorm/compat';
import { readShape } from '../columns/shape';
import { ROWS_PER_STATEMENT, slotAmong, type TableSql } from './table-sql';

/** The entities with these keys, with the parents that the scope and the format name. */
export async function loadEntities(
  table: TableSql,
  keys: unknown[][],
): Promise<(object | undefined)[]> {
  const { metadata, fieldPaths, scope, declaration } = table.series;
  const root = metadata.parentEntityMetadata ?? metadata;
  const entities: (object | undefined)[] = [];

  for (const some of chunks(keys, ROWS_PER_STATEMENT)) {
    // Named after its table, which is how the conditions refer to it.
    const query = dataSourceOf(root)
      .createQueryBuilder<ObjectLiteral>(root.target, bareTableName(root))
      .setQueryRunner(table.db.runner)
      .select(await listProperties(table, root, bareTableName(root)))
      .withDeleted()
      .cache(false)
      .callListeners(false);
    const aliases = new Map<string, string>();
    for (const path of [
      ...fieldPaths,
      ...scope.map(({ column }) => column.relationMetadata?.propertyPath ?? ''),
      declaration.date ?? '',
    ]) {
      let [owner, alias, rest] = [root, bareTableName(root), path];
      for (;;) {
        const relation = owner.relations.find(
          (one) =>
            (one.isManyToOne || one.isOneToOne) && `${rest}.`.startsWith(`${one.propertyPath}.`),
        );
        if (!relation) break;
        const property = `${alias}.${relation.propertyPath}`;
        alias = aliases.get(property) ?? `parent${aliases.size}`;
        if (!aliases.has(property))
          query
            .leftJoin(property, alias)
            .addSelect(await listProperties(table, relation.inverseEntityMetadata, alias));
        aliases.set(property, alias);
        [owner, rest] = [
          relation.inverseEntityMetadata,
          rest.slice(relation.propertyPath.length + 1),
        ];
      }
    }

    const parameters: ObjectLiteral = {};
    let count = 0;
    const bind = (value: unknown) => {
      parameters[`key${count}`] = value;
      return `:key${count++}`;
    };
    const conditions = some.map((key) => table.hasKey(key));
    const { raw, entities: loaded } = await query
      .addSelect(slotAmong(conditions)(bind), 'numbering_slot')
      .where(anyOf(...conditions)(bind), parameters)
      .getRawAndEntities<{ numbering_slot: unknown }>();
    const bySlot = new Map(
      zip(raw, loaded).map(([row, entity]) => [Number(row.numbering_slot), entity]),
    );
    entities.push(...some.map((_, at) => bySlot.get(at)));
  }
  return entities;
}

/** With those that `select: false` hides, and without those that a later migration adds. */
async function listProperties(
  { db }: TableSql,
  metadata: EntityMetadata,
  alias: string,
): Promise<string[]> {
  const shape = await readShape(db, metadata);
  const exists = ({
    isVirtualProperty,
    isSelect,
    databaseName,
  }: EntityMetadata['columns'][number]) =>
    isVirtualProperty ? isSelect : shape?.columns.has(databaseName) !== false;
  return metadata.columns.filter(exists).map(({ propertyPath }) => `${alias}.${propertyPath}`);
}
