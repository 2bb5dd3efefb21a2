import { scopeUnknownInUpdate } from '../../errors/refused-writes';
import { isSkipped } from '../../issuing/model/request';
import { UNSETTLED } from '../../series/columns/scope-field';
import { fillsFor } from '../../series/overlay';
import { readsEntity, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import type { ScopeTexts } from '../../store/keys';
import { groupBy, zip } from '../../support/collections';
import { pauseForRules, type CallRow } from '../model/call';
import type { Write } from '../model/change-set';
import { chosenNumber, seenNumber } from './chosen-number';
import { isRedated, planRedating } from './date-change';
import { checkSupplied, decide, differ } from './decide';
import { isCascaded, needsStoredParents, type Intent } from './scope';

const snapshotOf = ({ hook }: CallRow) => hook.snapshot as object;

/** Most updates leave a numbered row where it is, and need nothing. */
export function needsStoredRow([row, scope]: Intent): boolean {
  const { series, column } = row;
  const { placeholders } = row.call.session;
  const seen = seenNumber(row);
  if (scope.some((value) => value !== undefined) || chosenNumber(row) !== undefined) return true;
  if (seen !== undefined) return placeholders.has(series, seen) || isRedated(row);
  const isLoaded = column.getEntityValue(snapshotOf(row)) !== undefined;
  return !isLoaded || hidesColumns(series) || !isSkipped(series, row);
}

const hidesColumns = (series: TableSeries) =>
  readsEntity(series) && series.metadata.columns.some(({ isSelect }) => !isSelect);

/** The snapshot may be stale, and two transactions must not both issue one draft. So the rows are locked and read. */
export async function planUpdates(write: Write, all: Intent[]): Promise<void> {
  const { step } = write;
  for (const [row] of all) row.keep(seenNumber(row));
  const intents = all.filter(needsStoredRow);
  if (intents.length > 0) await step.begin();
  for (const [series, some] of groupBy(intents, ([row]) => row.series)) {
    const table = new NumberedTable(step.db, series);
    const keys = some.map(([row]) => table.keyOf(snapshotOf(row)) ?? table.keyOf(row.entity) ?? []);
    const found = await table.findByKeys(keys, { lock: true });
    const loaded = hidesColumns(series) ? await loadEntities(table, keys) : [];
    some.forEach(([row], at) => {
      row.stored = found[at];
      if (loaded[at]) row.fills = [...fillsFor(series, row.entity, loaded[at]), ...row.fills];
    });
  }
  const targets = intents.flatMap(([row, scope]) => {
    const { stored, series } = row;
    if (scope.includes(UNSETTLED)) throw scopeUnknownInUpdate(series.subject);
    if (!stored) return [];
    const target = zip(scope, stored.scope).map(([wanted, now]) =>
      wanted === undefined ? now : wanted,
    );
    return { row, series, stored, scope: target as ScopeTexts };
  });
  pauseForRules(write.call.rules, targets);
  for (const { row, stored, scope } of targets) await planUpdate(write, row, stored, scope);
}

async function planUpdate(
  write: Write,
  row: CallRow,
  stored: StoredRow,
  scope: ScopeTexts,
): Promise<void> {
  const { series } = row;
  const { step } = write;
  const isPending = step.placeholders.has(series, stored.text);
  const had = isPending ? undefined : stored.text;
  const hasMoved = await differ(step.db, series, stored.scope, scope);
  const chosen = chosenNumber(row, { hasMoved });
  const given = chosen === had ? undefined : chosen;
  checkSupplied(series, given);
  row.key = stored.key;
  if (isPending && given === undefined) return row.wait({ placeholder: stored.text });

  const mustWait =
    write.defers(series) || (hasMoved && needsStoredParents(row) && isCascaded(row, scope));
  const situation = { stored: had, given, scope, hasMoved, mustWait };
  if (had !== undefined && given === undefined && !hasMoved && isRedated(row))
    await planRedating(write, row, situation);
  else decide(write, row, situation);
}
