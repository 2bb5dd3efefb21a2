import type { Context } from '../../issuing/model/context';
import { fieldAt } from '../../series/fields';
import { overlayFrom, type OverlayValue } from '../../series/overlay';
import { mustLoadEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { TableSql } from '../../series/table/table-sql';
import { groupBy, zip } from '../../support/collections';
import type { Relation } from '../../typeorm/compat';
import { keyOfRelation } from '../../typeorm/related';
import type { Cell } from '../model/cell';
import { parentIn, printsUnnumbered, unnumberedColumns } from '../model/unnumbered-parents';
import type { Located } from './locate';

// A format or a callback may read a row's parent. A cascaded child may show no parent, or its old
// one, and the parent may still be waiting for its own number. So before a cell is numbered late,
// its parents are loaded from the database and laid over the entity.

/** What is still unnumbered: a number that the cell's format prints, or just its parent in the scope. */
export type MissingNumber = 'printed' | 'parent';

/**
 * Adds the stored parents to each cell's overlay, and with `mayHaveChanged` the row's own columns
 * too, which `update()` may have changed. Returns the cells that would see something unnumbered.
 */
export async function loadParents(
  context: Context,
  located: Located[],
  mayHaveChanged: boolean,
): Promise<Map<Cell, MissingNumber>> {
  const unnumbered = new Map<Cell, MissingNumber>();
  for (const [series, some] of groupBy(located, ({ cell }) => cell.series)) {
    if (!mustLoadEntity(series)) continue;
    const keys = some.map(({ row }) => row.key);
    const entities = await loadEntities(new TableSql(context.db, series), keys);
    for (const [{ cell }, stored] of zip(some, entities)) {
      if (!stored) continue;
      const columns = mayHaveChanged
        ? overlayFrom(series.metadata, cell.entity, stored, 'columns')
        : [];
      cell.overlay = [...cell.overlay, ...columns, ...parentOverlay(cell, stored)];
      if (hasUnnumberedParent(context, series, stored)) unnumbered.set(cell, 'parent');
      if (series.fieldPaths.some((path) => printsUnnumbered(context, series, stored, path)))
        unnumbered.set(cell, 'printed');
    }
  }
  return unnumbered;
}

const ownRelationsOf = ({ metadata }: TableSeries) =>
  metadata.relations.filter(({ embeddedMetadata }) => !embeddedMetadata);

const isInScope = ({ scope }: TableSeries, relation: Relation) =>
  scope.some(({ column }) => column.relationMetadata === relation);

/** A stored parent replaces the entity's own if it is the scope, or if the entity lacks what the format prints. */
function parentOverlay({ series, entity, overlay }: Cell, stored: object): OverlayValue[] {
  return ownRelationsOf(series).flatMap((relation) => {
    const key = keyOfRelation(relation);
    const value = parentIn(stored, relation);
    const paths = series.fieldPaths.filter((path) => path.startsWith(`${relation.propertyPath}.`));
    const isNeeded =
      isInScope(series, relation) ||
      overlay.some((earlier) => earlier.key === key) ||
      paths.some((path) => fieldAt(series.metadata, entity, path) === undefined);
    return value && isNeeded ? { target: entity, key, value } : [];
  });
}

function hasUnnumberedParent(context: Context, series: TableSeries, stored: object): boolean {
  return ownRelationsOf(series).some((relation) => {
    const parent = isInScope(series, relation) && parentIn(stored, relation);
    return parent && unnumberedColumns(context, relation.inverseEntityMetadata, parent).length > 0;
  });
}
