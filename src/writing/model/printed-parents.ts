import type { Context } from '../../issuing/model/context';
import { fieldAt, printedRelations } from '../../series/fields';
import { withOverlay, type EntityView } from '../../series/overlay';
import { tableSeriesOf, type Series } from '../../series/series';
import { loadByKeys } from '../../series/table/load-entities';
import { idOfKey, type StoredRow } from '../../series/table/numbered-table';
import type { Database } from '../../store/database';
import { groupBy, zip } from '../../support/collections';
import { valueAt } from '../../support/property-path';
import { required } from '../../support/required';
import { dataSourceOf, type Column, type Relation } from '../../typeorm/compat';
import { keyOfRelation } from '../../typeorm/related';
import { printsUnnumbered } from './unnumbered-parents';

// A format may print a parent's field, while an entity that was made from a request's body has only
// that parent's key. So the parent is loaded, and laid over the entity for as long as its fields are
// read. The caller's object stays as it was.

/** An entity that is to be numbered, or a sample of one. */
export interface Child extends EntityView {
  readonly series: Series;
  /** Gives the keys that a partial entity leaves out. */
  readonly lockedRow?: StoredRow | undefined;
}

interface Wanted {
  child: Child;
  relation: Relation;
  key: unknown[];
}

/** The relations through which one of these fields leads to nothing, since its parent is not loaded. */
export function unloadedRelations(child: Child, paths = child.series.fieldPaths): Relation[] {
  const { series } = child;
  return printedRelations(series, paths).filter((relation) =>
    withOverlay(child, (entity) =>
      pathsThrough(relation, paths).some(
        (path) => fieldAt(series.metadata, entity, path) === undefined,
      ),
    ),
  );
}

const pathsThrough = ({ propertyPath }: Relation, paths: readonly string[]) =>
  paths.filter((path) => path.startsWith(`${propertyPath}.`));

/** The overlay of an update shows the stored row's parents, of which the entity may have left one by its key. */
export function hideFormerParents(child: Child): void {
  const { series, entity } = child;
  const keys = printedRelations(series, series.fieldPaths)
    .filter((relation) =>
      relation.joinColumns.some((column) => givenKeyPart(entity, relation, column) !== undefined),
    )
    .map(keyOfRelation);
  if (keys.length > 0) child.overlay = child.overlay.filter(({ key }) => !keys.includes(key));
}

/** Adds the parents that are not loaded to each child's overlay, with one query for each relation. */
export async function loadPrintedParents(
  context: Context,
  children: readonly Child[],
): Promise<void> {
  const all = children.flatMap((child) =>
    unloadedRelations(child).flatMap((relation) => {
      const key = parentKeyOf(child, relation);
      return key ? { child, relation, key } : [];
    }),
  );
  for (const [relation, wanted] of groupBy(all, (one) => one.relation)) {
    const parents = await loadParentsOf(context.db, relation, wanted);
    for (const { child, key } of wanted) {
      const parent = parents.get(idOfKey(key));
      if (parent) layOver(context, child, relation, parent);
    }
  }
}

async function loadParentsOf(db: Database, relation: Relation, wanted: Wanted[]) {
  const keys = new Map(wanted.map(({ key }) => [idOfKey(key), key]));
  const printed = [...new Set(wanted.flatMap(({ child }) => child.series.fieldPaths))];
  const lookup = {
    metadata: relation.inverseEntityMetadata,
    keyColumns: relation.joinColumns.map(targetOf),
    paths: pathsThrough(relation, printed).map((path) =>
      path.slice(relation.propertyPath.length + 1),
    ),
  };
  return new Map(zip([...keys.keys()], await loadByKeys(db, lookup, [...keys.values()])));
}

const targetOf = ({ referencedColumn }: Column) =>
  required(referencedColumn, "a join column's target");

/** The key that the row is going to have, ready to bind, if it is whole. */
function parentKeyOf({ entity, lockedRow }: Child, relation: Relation): unknown[] | undefined {
  const { driver } = dataSourceOf(relation.entityMetadata);
  const key = relation.joinColumns.map((column): unknown => {
    const given = givenKeyPart(entity, relation, column);
    if (given === undefined) return lockedRow?.parentKeys?.get(column);
    return typeof given === 'function'
      ? undefined
      : driver.preparePersistentValue(given, targetOf(column));
  });
  return key.some((part) => part === undefined || part === null) ? undefined : key;
}

/** As in TypeORM's own writes, a relation that is set counts before its column. */
function givenKeyPart(entity: object, relation: Relation, column: Column): unknown {
  const related: unknown = relation.getEntityValue(entity);
  if (typeof related === 'object' && related !== null && !ArrayBuffer.isView(related))
    return targetOf(column).getEntityValue(related) ?? null;
  // Reading a lazy relation's own property would run a query.
  if (relation.propertyName === column.propertyName) return related;
  const own: unknown = column.getEntityValue(entity);
  // Where a bare key and the column disagree, the winner depends on the kind of write.
  return related === undefined || related === own ? own : null;
}

/** A parent whose printed number has yet to come is left out, so that its field stays missing. */
function layOver(context: Context, child: Child, relation: Relation, parent: object): void {
  const { series, entity } = child;
  const key = keyOfRelation(relation);
  const target = relation.embeddedMetadata
    ? valueAt(entity, relation.embeddedMetadata.propertyPath)
    : entity;
  const isUnnumbered = pathsThrough(relation, series.fieldPaths).some((path) =>
    printsUnnumbered(context, tableSeriesOf(series), { [key]: parent }, path),
  );
  if (target && !isUnnumbered) child.overlay = [...child.overlay, { target, key, value: parent }];
}
