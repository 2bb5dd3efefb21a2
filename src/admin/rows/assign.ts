import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { NO_OVERLAY } from '../../series/overlay';
import { mustLoadEntity, sourceOf, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, idOfKey, type StoredRow } from '../../series/table/numbered-table';
import type { Session } from '../../session/session';
import { zip, type NonEmpty } from '../../support/collections';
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
  given: unknown[],
): Promise<unknown[]> {
  const series = sourceOf(named);
  const keys = given.map((object) => keyOf(new NumberedTable(session.db, series), object));
  if (keys.length === 0) return [];
  const objects = given.filter(isObject);

  const call = new Call(session);
  return inTransaction(session, async () => {
    const { changes, cellsByObject } = await session.runTask(
      { subject: series.subject },
      async (task) => {
        const table = new NumberedTable(task.db, series);
        const cellsByObject = await loadCells(
          session,
          table,
          objects,
          await lockRowsByKey(table, keys),
        );
        const changes = new ChangeSet(task, call, cellsByObject.flat(), false);
        changes.restoreOnRollback();
        await numberLate(changes, changes.cells, { mayHaveChanged: true });
        return { changes, cellsByObject };
      },
    );
    await changes.runOnNumbered();
    return cellsByObject.map(([{ text }]) =>
      text === undefined ? null : asProperty(series, text),
    );
  });
}

async function lockRowsByKey(table: NumberedTable, keys: unknown[][]): Promise<StoredRow[]> {
  const rows = await table.findByKeys(keys, { lock: true });
  return zip(keys, rows).map(([key, row]) => {
    if (row) return row;
    throw invalidArgument(
      table.series.subject,
      `no row has the key ${show(key)}`,
      'Save the row first',
    );
  });
}

const isObject = (value: unknown) => typeof value === 'object' && value !== null;

function keyOf(table: NumberedTable, object: unknown): unknown[] {
  const key = isObject(object) && table.keyOf(object);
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
): Promise<NonEmpty<Cell>[]> {
  const { series } = table;
  const { target } = series.metadata;
  const isEntity = (object: object) => typeof target === 'function' && object instanceof target;
  const isLoaded =
    (mustLoadEntity(series) || series.declaration.onNumbered) && !objects.every(isEntity);
  const loaded = isLoaded
    ? await loadEntities(
        table,
        stored.map(({ key }) => key),
      )
    : [];
  const stages = UnitOfWork.existing(session.runner)?.waiting.stagesIn(series);

  const cellOf = (entity: object, key: unknown[]) => {
    const cell = new Cell(series, entity, NO_OVERLAY, 'stored');
    cell.key = key;
    cell.wait({ ...stages?.get(idOfKey(key)), given: undefined });
    return cell;
  };
  return zip(objects, stored).map(([object, { key }], at) => {
    const own = Object.isFrozen(object) ? { ...object } : object;
    const cell = cellOf((!isEntity(own) && loaded[at]) || own, key);
    return cell.entity === own ? [cell] : [cell, cellOf(own, key)];
  });
}
