import { scopeUnknownInUpdate } from '../../errors/refused-writes';
import { isSkipped } from '../../issuing/model/request';
import { UNSETTLED } from '../../series/columns/scope-field';
import { overlayFor } from '../../series/overlay';
import { readsEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import type { ScopeTexts } from '../../store/keys';
import { groupBy, zip } from '../../support/collections';
import { restartToLoadRules, type CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { chosenNumber, seenNumber } from './chosen-number';
import { isRedated, planRedating } from './date-change';
import { checkSupplied, decide, differ } from './decide';
import { isCascaded, needsStoredParents, type Intent } from './scope';

const snapshotOf = ({ hook }: CallCell) => hook.snapshot as object;

/** Most updates leave a numbered row where it is, and need nothing. */
export function needsStoredRow([cell, scope]: Intent): boolean {
  const { series, column } = cell;
  const { placeholders } = cell.call.session;
  const seen = seenNumber(cell);
  if (scope.some((value) => value !== undefined) || chosenNumber(cell) !== undefined) return true;
  if (seen !== undefined) return placeholders.has(series, seen) || isRedated(cell);
  const isLoaded = column.getEntityValue(snapshotOf(cell)) !== undefined;
  return !isLoaded || hidesColumns(series) || !isSkipped(series, cell);
}

const hidesColumns = (series: TableSeries) =>
  readsEntity(series) && series.metadata.columns.some(({ isSelect }) => !isSelect);

/** The snapshot may be stale, and two transactions must not both issue one draft. So the rows are locked and read. */
export async function planUpdates(changes: ChangeSet, all: Intent[]): Promise<void> {
  const { task } = changes;
  for (const [cell] of all) cell.keep(seenNumber(cell));
  const intents = all.filter(needsStoredRow);
  if (intents.length > 0) await task.begin();
  for (const [series, some] of groupBy(intents, ([cell]) => cell.series)) {
    const table = new NumberedTable(task.db, series);
    const keys = some.map(
      ([cell]) => table.keyOf(snapshotOf(cell)) ?? table.keyOf(cell.entity) ?? [],
    );
    const found = await table.findByKeys(keys, { lock: true });
    const loaded = hidesColumns(series) ? await loadEntities(table, keys) : [];
    some.forEach(([cell], at) => {
      cell.stored = found[at];
      if (loaded[at])
        cell.overlay = [...overlayFor(series, cell.entity, loaded[at]), ...cell.overlay];
    });
  }
  const targets = intents.flatMap(([cell, scope]) => {
    const { stored, series } = cell;
    if (scope.includes(UNSETTLED)) throw scopeUnknownInUpdate(series.subject);
    if (!stored) return [];
    const target = zip(scope, stored.scope).map(([wanted, now]) =>
      wanted === undefined ? now : wanted,
    );
    return { cell, series, stored, scope: target as ScopeTexts };
  });
  restartToLoadRules(changes.call.rules, targets);
  for (const { cell, stored, scope } of targets) await planUpdate(changes, cell, stored, scope);
}

async function planUpdate(
  changes: ChangeSet,
  cell: CallCell,
  stored: StoredRow,
  scope: ScopeTexts,
): Promise<void> {
  const { series } = cell;
  const { task } = changes;
  const isPending = task.placeholders.has(series, stored.text);
  const had = isPending ? undefined : stored.text;
  const hasMoved = await differ(task.db, series, stored.scope, scope);
  const chosen = chosenNumber(cell, { hasMoved });
  const given = chosen === had ? undefined : chosen;
  checkSupplied(series, given);
  cell.key = stored.key;
  if (isPending && given === undefined) return cell.wait({ placeholder: stored.text });

  const mustWait =
    changes.defers(series) || (hasMoved && needsStoredParents(cell) && isCascaded(cell, scope));
  const situation = { stored: had, given, scope, hasMoved, mustWait };
  if (had !== undefined && given === undefined && !hasMoved && isRedated(cell))
    await planRedating(changes, cell, situation);
  else decide(changes, cell, situation);
}
