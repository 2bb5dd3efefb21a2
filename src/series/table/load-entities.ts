import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { anyOf } from '../../store/sql';
import { chunks, zip } from '../../support/collections';
import { bareTableName, dataSourceOf, type Column } from '../../typeorm/compat';
import { readShape } from '../columns/shape';
import { ROWS_PER_STATEMENT, slotAmong, type TableSql } from './table-sql';

/** Loads the entities with these keys, with the parents that the scope and the format name. */
export async function loadEntities(
  table: TableSql,
  keys: unknown[][],
): Promise<(object | undefined)[]> {
  const entities: (object | undefined)[] = [];
  for (const some of chunks(keys, ROWS_PER_STATEMENT)) {
    const query = await prepareQuery(table);
    const parameters: ObjectLiteral = {};
    let bound = 0;
    const bind = (value: unknown) => {
      const name = `key${bound}`;
      parameters[name] = value;
      bound++;
      return `:${name}`;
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

async function prepareQuery(table: TableSql): Promise<SelectQueryBuilder<ObjectLiteral>> {
  const { metadata, fieldPaths, scope, declaration } = table.series;
  const root = metadata.parentEntityMetadata ?? metadata;
  // The conditions refer to the table by its name, so that must be the alias.
  const rootAlias = bareTableName(root);
  const query = dataSourceOf(root)
    .createQueryBuilder<ObjectLiteral>(root.target, rootAlias)
    .setQueryRunner(table.db.runner)
    .select(await listProperties(table, root, rootAlias))
    .withDeleted()
    .cache(false)
    .callListeners(false);

  const aliases = new Map<string, string>();
  async function joinParents(
    child: EntityMetadata,
    childAlias: string,
    path: string,
  ): Promise<void> {
    const relation = child.relations.find(
      (one) => (one.isManyToOne || one.isOneToOne) && `${path}.`.startsWith(`${one.propertyPath}.`),
    );
    if (!relation) return;
    const parent = relation.inverseEntityMetadata;
    const property = `${childAlias}.${relation.propertyPath}`;
    const alias = aliases.get(property) ?? `parent${aliases.size}`;
    if (!aliases.has(property))
      query.leftJoin(property, alias).addSelect(await listProperties(table, parent, alias));
    aliases.set(property, alias);
    await joinParents(parent, alias, path.slice(relation.propertyPath.length + 1));
  }

  const scopePaths = scope.map(({ column }) => column.relationMetadata?.propertyPath ?? '');
  for (const path of [...fieldPaths, ...scopePaths, declaration.date ?? ''])
    await joinParents(root, rootAlias, path);
  return query;
}

/**
 * Lists the columns to select: with those that `select: false` hides, and without those that a
 * later migration adds.
 */
async function listProperties(
  { db }: TableSql,
  metadata: EntityMetadata,
  alias: string,
): Promise<string[]> {
  const shape = await readShape(db, metadata);
  const exists = ({ isVirtualProperty, isSelect, databaseName }: Column) =>
    isVirtualProperty ? isSelect : shape?.columns.has(databaseName) !== false;
  return metadata.columns.filter(exists).map(({ propertyPath }) => `${alias}.${propertyPath}`);
}
