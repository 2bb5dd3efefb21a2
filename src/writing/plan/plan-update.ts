import { importOverwrites } from '../../errors/admin-errors';
import { scopeUnknownInUpdate } from '../../errors/refused-writes';
import { isSkipped } from '../../issuing/model/request-builder';
import { forScopeAsync } from '../../series/error-scope';
import { overlayFor } from '../../series/overlay';
import { readsEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { NO_NUMBER } from '../../series/table/write-numbers';
import type { Task } from '../../session/task';
import type { ScopeTexts } from '../../store/keys';
import { groupBy, zip } from '../../support/collections';
import type { CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { restartToLoadRules } from '../model/load-rules';
import { chosenNumber, loadedNumber, loadedOf } from './chosen-number';
import { isRedated, planDateChange } from './date-change';
import { decide, refuseIfSupplied } from './decide';
import { checkMoved, isSettled, waitsForStoredParent, type Destination } from './scope';

// An update needs a number if it issues a draft, or moves a row to another run. But the row that
// `save()` has loaded may be stale, and two transactions must not both issue one draft. So each
// such row is locked and read again before anything is decided for it.

/** Most updates leave a numbered row where it is, and need neither a lock nor a read. */
export function needsStoredRow({ cell, scope }: Destination): boolean {
  const { series, column } = cell;
  const loaded = loadedNumber(cell);
  if (scope.some((value) => value !== undefined) || chosenNumber(cell) !== undefined) return true;
  if (loaded !== undefined)
    return cell.call.session.placeholders.has(series, loaded) || isRedated(cell);
  const wasSelected = column.getEntityValue(cell.snapshot) !== undefined;
  return !wasSelected || mayReadHiddenColumns(series) || !isSkipped(series, cell);
}

/** A callback or a field may read a column that `select: false` keeps out of the loaded row. */
const mayReadHiddenColumns = (series: TableSeries) =>
  readsEntity(series) && series.metadata.columns.some(({ isSelect }) => !isSelect);

export async function planUpdates(changes: ChangeSet, all: Destination[]): Promise<void> {
  for (const { cell } of all) cell.keep(loadedOf(cell));
  const destinations = all.filter(needsStoredRow);
  if (destinations.length === 0) return;
  await lockRows(
    changes.task,
    destinations.map(({ cell }) => cell),
  );

  const updates = destinations.flatMap(({ cell, scope: changed }) => {
    const { lockedRow, series } = cell;
    if (!isSettled(changed)) throw scopeUnknownInUpdate(series.subject);
    if (!lockedRow) return [];
    const scope = zip(changed, lockedRow.scope).map(([to, from]) => (to === undefined ? from : to));
    return { cell, series, lockedRow, scope };
  });
  restartToLoadRules(changes.call.rules, updates);

  for (const { cell, series, lockedRow, scope } of updates)
    await forScopeAsync({ series, scope }, () => planUpdate(changes, cell, lockedRow, scope));
}

/** Sets `lockedRow` on each cell whose row still exists. */
async function lockRows(task: Task, all: CallCell[]): Promise<void> {
  await task.begin();
  for (const [series, cells] of groupBy(all, (cell) => cell.series)) {
    const table = new NumberedTable(task.db, series);
    const keys = cells.map((cell) => table.keyOf(cell.snapshot) ?? table.keyOf(cell.entity) ?? []);
    const rows = await table.findByKeys(keys, { lock: true });
    const entities = mayReadHiddenColumns(series) ? await loadEntities(table, keys) : [];
    for (const [at, cell] of cells.entries()) {
      cell.lockedRow = rows[at];
      if (entities[at])
        cell.overlay = [...overlayFor(series, cell.entity, entities[at]), ...cell.overlay];
    }
  }
}

async function planUpdate(
  changes: ChangeSet,
  cell: CallCell,
  row: StoredRow,
  scope: ScopeTexts,
): Promise<void> {
  const { series } = cell;
  const { task } = changes;
  const holdsPlaceholder = task.placeholders.has(series, row.text);
  const storedText = holdsPlaceholder ? undefined : row.text;
  const hasMoved = await checkMoved(task.db, series, row.scope, scope);
  const chosen = chosenNumber(cell, { hasMoved });
  const given = chosen === storedText ? undefined : chosen;
  refuseIfSupplied(cell.call, series, given);
  if (cell.call.importBatch && given !== undefined && storedText !== undefined)
    throw importOverwrites(series.subject, storedText, given);

  cell.key = row.key;
  if (holdsPlaceholder && given === undefined)
    return cell.wait({ placeholder: row.text, bareValue: row.bareValue });

  const mustWait = changes.defers(series) || (hasMoved && waitsForStoredParent(cell, scope));
  const situation = {
    stored: holdsPlaceholder ? NO_NUMBER : row,
    given,
    scope,
    hasMoved,
    mustWait,
  };
  const staysInScope = storedText !== undefined && given === undefined && !hasMoved;
  if (staysInScope && isRedated(cell)) await planDateChange(changes, cell, row, situation);
  else decide(changes, cell, situation);
}
