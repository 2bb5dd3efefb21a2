import { isSkipped } from '../issuing/request';
import { NumberedTable, type StoredRow } from '../series/numbered-table';
import { UNSETTLED, type ScopeColumn, type ScopeValue } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { zip } from '../support/collections';
import type { Call, Hook } from './call';
import { checkSupplied, decide, differ, type Row } from './row';
import type { Write } from './write';

export interface Update {
  row: Row;
  hook: Hook;
  snapshot: object;
}

/** How an entity differs from the row that `save()` loaded. */
interface Difference extends Update {
  seen: string | undefined;
  given: string | undefined;
  /** `undefined` for each value that stays. */
  scope: ScopeValue[];
  /** Nothing on the entity has changed, so the UPDATE is a parent's doing. */
  isSilent: boolean;
  mayMove: boolean;
}

/** Plans one series' updated rows, and returns those that need a placeholder. */
export async function planUpdates(
  write: Write,
  series: TableSeries,
  updates: Update[],
): Promise<Row[]> {
  const { call, session } = write;
  const differences = updates.map((update) => compare(call, update));
  const canMoveUnseen = call.scopeCanChangeUnseen(series, 'beforeUpdate');
  // An UPDATE that moves a row is refused unless one is expected; then every row is checked afterwards.
  const expectsMove =
    differences.some((one) => one.mayMove) ||
    write.rows.some((row) => row.series === series && row.later);
  const checksAll = canMoveUnseen && expectsMove;
  if (canMoveUnseen && !expectsMove && differences.some(changesMoreThanNumber))
    write.staying.push(series);

  for (const { row, seen } of differences) row.text = seen;
  const toRead = differences.filter((one) => checksAll || needsStoredRow(one));
  if (toRead.length === 0) return [];
  // The snapshot may be stale, and two transactions must not both issue one draft.
  const table = new NumberedTable(session.db, series);
  const found = await table.find(
    toRead.map(({ snapshot, row }) =>
      table.hasKey(table.keyOf(snapshot) ?? table.keyOf(row.entity) ?? []),
    ),
    { lock: true },
  );

  const waiting: Row[] = [];
  for (const [difference, [stored]] of zip(toRead, found)) {
    if (!stored) continue;
    if (await planUpdate(write, difference, stored)) waiting.push(difference.row);
    else if (checksAll) difference.row.later ??= {};
  }
  return waiting;
}

function compare(call: Call, update: Update): Difference {
  const {
    row: { series, entity },
    hook: { changedColumns = [], changedRelations = [] },
    snapshot,
  } = update;
  const seen = series.column.read(snapshot);
  const held = series.column.read(entity);
  const scope = series.scope.map((field) => {
    const value = call.ownValue(field, entity);
    return value === field.read(snapshot) || !field.column.isUpdate ? undefined : value;
  });
  const isSilent =
    changedColumns.length + changedRelations.length === 0 && parentCanSetScope(series);
  const touchesScope = series.scope.some(
    (field, at) =>
      scope[at] !== undefined ||
      changedColumns.includes(field.column) ||
      isRespelt(field, entity, snapshot) ||
      changedRelations.some((relation) => relation === field.column.relationMetadata) ||
      call.listedValues(field, entity).length > 0,
  );
  return {
    ...update,
    seen,
    given: held === seen ? undefined : held,
    scope,
    isSilent,
    mayMove: isSilent || touchesScope,
  };
}

/** Another hook may have set the same scope in a way that TypeORM will take for a change. */
function isRespelt({ column }: ScopeColumn, entity: object, snapshot: object): boolean {
  const source =
    column.relationMetadata?.getEntityValue(entity) === undefined && !column.isVirtual
      ? column
      : column.relationMetadata;
  const now: unknown = source?.getEntityValue(entity);
  return now !== undefined && typeof now !== typeof source?.getEntityValue(snapshot);
}

function changesMoreThanNumber({
  row,
  hook: { changedColumns = [], changedRelations = [] },
}: Difference): boolean {
  return (
    changedRelations.length > 0 ||
    changedColumns.some((column) => column !== row.series.column.metadata)
  );
}

function needsStoredRow({
  row: { series, view },
  snapshot,
  seen,
  given,
  mayMove,
}: Difference): boolean {
  if (mayMove || given !== undefined) return true;
  const isLoaded = series.column.metadata.getEntityValue(snapshot) !== undefined;
  return seen === undefined && (!isLoaded || !isSkipped(series, view));
}

async function planUpdate(
  write: Write,
  difference: Difference,
  stored: StoredRow,
): Promise<boolean> {
  const { call, session, requests } = write;
  const { row, snapshot, isSilent } = difference;
  const { series, entity } = row;
  const { column, declaration } = series;
  const given = difference.given === stored.text ? undefined : difference.given;
  checkSupplied(series, given);
  // TypeORM writes what differs from the snapshot, so that must hold the truth.
  if (column.read(snapshot) !== stored.text) column.write(snapshot, stored.text);

  const scope = zip(difference.scope, stored.scope).map(([wanted, now]) =>
    wanted === undefined ? now : wanted,
  );
  const isListedElsewhere = series.scope.some((field, at) =>
    call.listedValues(field, entity).some((listed) => listed !== scope[at]),
  );

  if (isSilent || isListedElsewhere || scope.includes(UNSETTLED)) {
    Object.assign(row, { text: given ?? stored.text, scope: stored.scope, later: { given } });
    const mayCollide =
      given === undefined && stored.text !== undefined && declaration.onScopeChange !== 'keep';
    return mayCollide && column.canChange && call.inTransaction;
  }
  const target = scope as (string | null)[];
  const hasMoved = await differ(session, series, stored.scope, target);
  decide(row, requests, { stored: stored.text, given, scope: target, hasMoved });
  if (row.request?.isSupplied === false) write.stampDate(row);
  return false;
}
