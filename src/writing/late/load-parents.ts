import type { EntityMetadata } from 'typeorm';
import type { Context } from '../../issuing/model/context';
import { fieldAt } from '../../series/fields';
import { keyOfRelation, overlayFrom, type OverlayValue } from '../../series/overlay';
import { needsEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { TableSql } from '../../series/table/table-sql';
import { groupBy, zip } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import type { Cell } from '../model/cell';
import type { Located } from './locate';

/** What a row lacks: a number that its format prints, or just a numbered parent for its callbacks to see. */
export type Lack = 'printed' | 'parent';

/**
 * Lets formats and callbacks see each row's parents as stored, since a cascaded child may hold none,
 * or its old one. With `isLate`, the row's own columns too, which `update()` may have changed.
 */
export async function viewAsStored(
  context: Context,
  located: Located[],
  isLate: boolean,
): Promise<Map<Cell, Lack>> {
  const lacks = new Map<Cell, Lack>();
  for (const [series, some] of groupBy(located, ([cell]) => cell.series)) {
    if (!needsEntity(series)) continue;
    const { metadata, scope, fieldPaths } = series;
    const parents = metadata.relations.filter(({ embeddedMetadata }) => !embeddedMetadata);
    const scopes = parents.filter((one) =>
      scope.some(({ column }) => column.relationMetadata === one),
    );
    const loaded = await loadEntities(
      new TableSql(context.db, series),
      some.map(([, { key }]) => key),
    );

    for (const [[cell], stored] of zip(some, loaded)) {
      if (!stored) continue;
      const overlay: OverlayValue[] = isLate
        ? overlayFrom(metadata, cell.entity, stored, 'columns')
        : [];
      for (const relation of parents) {
        const key = keyOfRelation(relation);
        const value = (stored as Record<string, unknown>)[key];
        const paths = fieldPaths.filter((path) => path.startsWith(`${relation.propertyPath}.`));
        const isNeeded =
          scopes.includes(relation) ||
          cell.overlay.some((earlier) => earlier.key === key) ||
          paths.some((path) => fieldAt(metadata, cell.entity, path) === undefined);
        if (value && isNeeded) overlay.push({ holder: cell.entity, key, value });
        if (
          value &&
          scopes.includes(relation) &&
          pendingIn(context, relation.inverseEntityMetadata, value).length > 0
        )
          lacks.set(cell, 'parent');
      }
      cell.overlay = [...cell.overlay, ...overlay];
      if (fieldPaths.some((path) => reachesPending(context, cell, stored, path.split('.'))))
        lacks.set(cell, 'printed');
    }
  }
  return lacks;
}

/** The columns of a loaded entity that have yet to get their numbers. */
function pendingIn(context: Context, metadata: EntityMetadata, entity: object): Column[] {
  const isPending = (series: TableSeries) => {
    const text = series.column.read(entity);
    return text === undefined ? series.waitsForCommit : context.placeholders.has(series, text);
  };
  const own = metadata.findInheritanceMetadata(entity);
  return context.runtime.catalog
    .seriesOf(own)
    .filter(isPending)
    .map(({ column }) => column.metadata);
}

/** Whether a field leads to a number that is pending, or to a getter that may print one. */
function reachesPending(context: Context, cell: Cell, stored: object, steps: string[]): boolean {
  let [metadata, holder] = [cell.series.metadata, stored];
  for (;;) {
    const relation = metadata.findRelationWithPropertyPath(steps[0] ?? '');
    const parent =
      relation &&
      steps.length > 1 &&
      (holder as Record<string, object | null>)[keyOfRelation(relation)];
    if (!relation || !parent) break;
    [metadata, holder, steps] = [relation.inverseEntityMetadata, parent, steps.slice(1)];
  }
  const column = metadata.findColumnWithPropertyPath(steps.join('.'));
  const pending = pendingIn(context, metadata, holder).filter(
    (one) => holder !== stored || one !== cell.series.column.metadata,
  );
  return column ? pending.includes(column) : holder !== stored && pending.length > 0;
}
