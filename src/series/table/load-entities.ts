import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { Database } from '../../store/database';
import { anyOf, type Sql } from '../../store/sql';
import { chunks, zip } from '../../support/collections';
import { bareTableName, dataSourceOf, type Column } from '../../typeorm/compat';
import { readShape } from '../columns/shape';
import { ROWS_PER_STATEMENT, slotAmong, type TableSql } from './table-sql';

/** A key of one column needs no OR, of which SQLite takes only so many. */
const SIMPLE_KEYS_PER_STATEMENT = 2_000;

/** Which rows to load: by which columns, and with the parents on which paths. */
interface Lookup {
  metadata: EntityMetadata;
  keyColumns: Column[];
  paths: string[];
}

/** Loads the entities with these keys, with the parents that the scope and the format name. */
export function loadEntities(
  { db, series, keyColumns }: TableSql,
  keys: unknown[][],
): Promise<(object | undefined)[]> {
  const { metadata, fieldPaths, scope, declaration } = series;
  const scopePaths = scope.map(({ column }) => column.relationMetadata?.propertyPath ?? '');
  const paths = [...fieldPaths, ...scopePaths, declaration.date ?? ''];
  return loadByKeys(db, { metadata, keyColumns, paths }, keys);
}

/** Soft-deleted rows count, and no hook runs. */
export async function loadByKeys(
  db: Database,
  lookup: Lookup,
  keys: unknown[][],
): Promise<(object | undefined)[]> {
  const { quote } = db.dialect;
  const table = quote(bareTableName(lookup.metadata));
  const names = lookup.keyColumns.map(({ databaseName }) => `${table}.${quote(databaseName)}`);
  const hasKey =
    (key: unknown[]): Sql =>
    (bind) =>
      `(${names.map((name, at) => `${name} = ${bind(key[at])}`).join(' AND ')})`;
  const isSimple = names.length === 1;
  const entities: (object | undefined)[] = [];
  for (const some of chunks(keys, isSimple ? SIMPLE_KEYS_PER_STATEMENT : ROWS_PER_STATEMENT)) {
    const conditions = some.map(hasKey);
    const where: Sql = isSimple
      ? (bind) => `${names.join()} IN (${some.map(([part]) => bind(part)).join(', ')})`
      : anyOf(...conditions);
    const bySlot = await loadBySlot(await prepareQuery(db, lookup), slotAmong(conditions), where);
    entities.push(...some.map((_, at) => bySlot.get(at)));
  }
  return entities;
}

async function loadBySlot(query: SelectQueryBuilder<ObjectLiteral>, slot: Sql, where: Sql) {
  const parameters: ObjectLiteral = {};
  let bound = 0;
  const bind = (value: unknown) => {
    const name = `key${bound}`;
    parameters[name] = value;
    bound++;
    return `:${name}`;
  };
  const { raw, entities } = await query
    .addSelect(slot(bind), 'numbering_slot')
    .where(where(bind), parameters)
    .getRawAndEntities<{ numbering_slot: unknown }>();
  return new Map(zip(raw, entities).map(([row, entity]) => [Number(row.numbering_slot), entity]));
}

async function prepareQuery(
  db: Database,
  { metadata, paths }: Lookup,
): Promise<SelectQueryBuilder<ObjectLiteral>> {
  const root = metadata.parentEntityMetadata ?? metadata;
  // The conditions refer to the table by its name, so that must be the alias.
  const rootAlias = bareTableName(root);
  const query = dataSourceOf(root)
    .createQueryBuilder<ObjectLiteral>(root.target, rootAlias)
    .setQueryRunner(db.runner)
    .select(await listProperties(db, root, rootAlias))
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
      query.leftJoin(property, alias).addSelect(await listProperties(db, parent, alias));
    aliases.set(property, alias);
    await joinParents(parent, alias, path.slice(relation.propertyPath.length + 1));
  }

  for (const path of paths) await joinParents(root, rootAlias, path);
  return query;
}

/**
 * Lists the columns to select: with those that `select: false` hides, and without those that a
 * later migration adds.
 */
async function listProperties(
  db: Database,
  metadata: EntityMetadata,
  alias: string,
): Promise<string[]> {
  const shape = await readShape(db, metadata);
  const exists = ({ isVirtualProperty, isSelect, databaseName }: Column) =>
    isVirtualProperty ? isSelect : shape?.columns.has(databaseName) !== false;
  return metadata.columns.filter(exists).map(({ propertyPath }) => `${alias}.${propertyPath}`);
}
