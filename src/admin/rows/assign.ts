import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { NO_OVERLAY } from '../../series/overlay';
import { needsEntity, sourceOf, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, idOfKey, type StoredRow } from '../../series/table/numbered-table';
import type { Session } from '../../session/session';
import { numberLate } from '../../writing/late/number-late';
import { Call } from '../../writing/model/call';
import { Cell } from '../../writing/model/cell';
import { ChangeSet } from '../../writing/model/change-set';
import { UnitOfWork } from '../../writing/unit-of-work';
import { asProperty } from '../counters/next';
import { inTransaction } from '../in-transaction';

/** Numbers stored rows now. Returns each one's number, or `null` where `skip` holds. */
export async function assign(
  session: Session,
  named: TableSeries,
  objects: unknown[],
): Promise<unknown[]> {
  const series = sourceOf(named);
  const keys = objects.map((object) => keyOf(new NumberedTable(session.db, series), object));
  if (keys.length === 0) return [];

  const call = new Call(session);
  return inTransaction(session, async () => {
    const { changes, firsts } = await session.runTask({ subject: series.subject }, async (task) => {
      const table = new NumberedTable(task.db, series);
      const stored = await table.findByKeys(keys, { lock: true });
      const missing = stored.indexOf(undefined);
      if (missing >= 0)
        throw invalidArgument(
          series.subject,
          `no row has the key ${show(keys[missing])}`,
          'Save the row first',
        );
      const all = await loadCells(session, table, objects as object[], stored as StoredRow[]);
      const changes = new ChangeSet(task, call, all.flat(), false);
      changes.restoreOnRollback();
      await numberLate(changes, changes.cells, { isLate: true });
      return { changes, firsts: all.map(([first]) => first) };
    });
    await changes.announce();
    return firsts.map(({ text }) => (text === undefined ? null : asProperty(series, text)));
  });
}

function keyOf(table: NumberedTable, object: unknown): unknown[] {
  const key = typeof object === 'object' && object !== null && table.keyOf(object);
  if (key) return key;
  const names = table.keyColumns.map(({ propertyPath }) => propertyPath).join(', ');
  throw invalidArgument(
    table.series.subject,
    `${show(object)} gives no primary key`,
    `Pass an entity, or { ${names} }`,
  );
}

/** Callbacks get a whole entity, so one is loaded for a bare key. The key's object then shows the number too. */
async function loadCells(
  session: Session,
  table: NumberedTable,
  objects: object[],
  stored: StoredRow[],
): Promise<[Cell, ...Cell[]][]> {
  const { series } = table;
  const { target } = series.metadata;
  const isEntity = (object: object) => typeof target === 'function' && object instanceof target;
  const isLoaded =
    (needsEntity(series) || series.declaration.onNumbered) && !objects.every(isEntity);
  const loaded = isLoaded
    ? await loadEntities(
        table,
        stored.map(({ key }) => key),
      )
    : [];
  const stages = UnitOfWork.existing(session.runner)?.waiting.stagesIn(series);

  const rowOf = (entity: object, key: unknown[]) => {
    const cell = new Cell(series, entity, NO_OVERLAY, 'stored');
    cell.key = key;
    cell.wait({ ...stages?.get(idOfKey(key)), given: undefined });
    return cell;
  };
  return objects.map((object, at) => {
    const { key } = stored[at] as StoredRow;
    const own = Object.isFrozen(object) ? { ...object } : object;
    const cell = rowOf((!isEntity(own) && loaded[at]) || own, key);
    return cell.entity === own ? [cell] : [cell, rowOf(own, key)];
  });
}
