import type { Context } from '../../issuing/model/context';
import { fieldAt, printedRelations } from '../../series/fields';
import { withOverlay, type EntityView } from '../../series/overlay';
import { tableSeriesOf, type Series } from '../../series/series';
import { loadByKeys } from '../../series/table/load-entities';
import { idOfKey, type StoredRow } from '../../series/table/numbered-table';
import type { Database } from '../../store/database';
import { getOrCreate, groupBy, zip } from '../../support/collections';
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
  /** What its statement of a `save()` writes. A parent that lists the entity may have set another key there. */
  readonly sentValues?: object | undefined;
  /** Gives the keys that an UPDATE leaves as they are. */
  readonly lockedRow?: StoredRow | undefined;
}

/** A parent whose fields a child is to print. It has no `key` if the row is going to have no such parent. */
export interface ParentLink {
  relation: Relation;
  key: unknown[] | undefined;
  /** The child's fields that lead through the relation. */
  paths: string[];
}

/** The parents that these fields lead through, and that the child does not show with those fields. */
export function unloadedParents(child: Child, fieldPaths: readonly string[]): ParentLink[] {
  const { series, entity } = child;
  return printedRelations(series, fieldPaths).flatMap((relation) => {
    const paths = pathsThrough(relation, fieldPaths);
    const lacksField = () =>
      paths.some((path) => fieldAt(series.metadata, entity, path) === undefined);
    if (!lacksField()) return [];
    // The overlay of an update may show the stored row's parent, which holds unless the row gets another.
    const getsKey = relation.joinColumns.some(
      (column) => givenKeyPart(child, relation, column) !== undefined,
    );
    if (!getsKey && !withOverlay(child, lacksField)) return [];
    return {
      relation,
      key: parentKeyOf(child, relation),
      paths: pathsThrough(relation, series.fieldPaths),
    };
  });
}

const pathsThrough = ({ propertyPath }: Relation, paths: readonly string[]) =>
  paths.filter((path) => path.startsWith(`${propertyPath}.`));

/** The parents that one call has loaded. */
export class PrintedParents {
  /** By `idOfKey`. A parent that was needed and not found is `undefined`. */
  private readonly loaded = new Map<Relation, Map<string, object | undefined>>();

  knows({ relation, key }: ParentLink): boolean {
    return !key || this.loaded.get(relation)?.has(idOfKey(key)) === true;
  }

  /** Sends one query for each relation. A `likely` parent that is not found may yet be inserted by the call. */
  async load(db: Database, needed: ParentLink[], likely: ParentLink[] = []): Promise<void> {
    const all = [...needed, ...likely].filter((link) => !this.knows(link));
    for (const [relation, links] of groupBy(all, (link) => link.relation)) {
      const byKey = getOrCreate(this.loaded, relation, () => new Map());
      for (const [id, parent] of await loadLinked(db, relation, links))
        if (parent) byKey.set(id, parent);
    }
    for (const link of needed)
      if (link.key && !this.knows(link))
        this.loaded.get(link.relation)?.set(idOfKey(link.key), undefined);
  }

  /** Adds a parent to the child's overlay. One whose printed number has yet to come counts as absent. */
  layOver(context: Context, child: Child, { relation, key, paths }: ParentLink): void {
    const { series, entity } = child;
    const { embeddedMetadata } = relation;
    const target = embeddedMetadata ? valueAt(entity, embeddedMetadata.propertyPath) : entity;
    const name = keyOfRelation(relation);
    const parent = key && this.loaded.get(relation)?.get(idOfKey(key));
    const isUnnumbered = paths.some((path) =>
      printsUnnumbered(context, tableSeriesOf(series), { [name]: parent }, path),
    );
    if (target)
      child.overlay = [
        ...child.overlay,
        { target, key: name, value: isUnnumbered ? undefined : parent },
      ];
  }
}

async function loadLinked(db: Database, relation: Relation, links: ParentLink[]) {
  const keys = new Map(links.flatMap(({ key }) => (key ? [[idOfKey(key), key]] : [])));
  const paths = new Set(links.flatMap((link) => link.paths));
  const lookup = {
    metadata: relation.inverseEntityMetadata,
    keyColumns: relation.joinColumns.map(targetOf),
    paths: Array.from(paths, (path) => path.slice(relation.propertyPath.length + 1)),
  };
  return zip([...keys.keys()], await loadByKeys(db, lookup, [...keys.values()]));
}

const targetOf = ({ referencedColumn }: Column) =>
  required(referencedColumn, "a join column's target");

/** The key that the row is going to have, ready to bind, if it is whole. */
function parentKeyOf(child: Child, relation: Relation): unknown[] | undefined {
  const { driver } = dataSourceOf(relation.entityMetadata);
  const key = relation.joinColumns.map((column): unknown => {
    const given = givenKeyPart(child, relation, column);
    if (given === undefined) return child.lockedRow?.parentKeys?.get(column);
    return typeof given === 'function'
      ? undefined
      : driver.preparePersistentValue(given, targetOf(column));
  });
  return key.some((part) => part === undefined || part === null) ? undefined : key;
}

/** As in TypeORM's own writes, a relation that is set counts before its column. */
function givenKeyPart({ entity, sentValues }: Child, relation: Relation, column: Column): unknown {
  const sent: unknown = sentValues && column.getEntityValue(sentValues);
  if (sent !== undefined) return sent;
  const related: unknown = relation.getEntityValue(entity);
  if (typeof related === 'object' && related !== null && !ArrayBuffer.isView(related))
    return targetOf(column).getEntityValue(related) ?? null;
  // Reading a lazy relation's own property would run a query.
  if (relation.propertyName === column.propertyName) return related;
  const own: unknown = column.getEntityValue(entity);
  // Where a bare key and the column disagree, the winner depends on the kind of write.
  return related === undefined || related === own ? own : null;
}
