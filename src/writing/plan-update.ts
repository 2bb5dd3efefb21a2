import { isSkipped } from '../issuing/request';
import { NumberedTable, type StoredRow } from '../series/numbered-table';
import { UNSETTLED, type ScopeColumn, type ScopeValue } from '../series/scope-field';
import { parentCanSetScope, type TableSeries } from '../series/series';
import { zip } from '../support/collections';
import type { Hook } from '../typeorm/calls';
import { scopeCanChangeUnseen, type Call } from './call';
import type { CallWrite } from './call-write';
import { checkSupplied, decide, differ, givenNumber } from './decide';
import type { Row } from './row';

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

/** Plans one series' updated rows. */
export async function planUpdates(
  write: CallWrite,
  call: Call,
  series: TableSeries,
  updates: Update[],
): Promise<void> {
  const differences = updates.map((update) => compare(write, call, update));
  const canMoveUnseen = scopeCanChangeUnseen(call.dataSource, series, 'beforeUpdate');
  // An UPDATE that moves a row is refused unless one is expected; then every row is checked afterwards.
  const expectsMove =
    differences.some((one) => one.mayMove) ||
    write.rows.some((row) => row.series === series && row.stage.is === 'waiting');
  const checksAll = canMoveUnseen && expectsMove;
  if (checksAll) write.moving.push(series);
  else if (canMoveUnseen && differences.some(changesMoreThanNumber)) write.staying.push(series);

  for (const { row, seen } of differences) row.keep(seen);
  const toRead = differences.filter((one) => checksAll || needsStoredRow(write, one));
  // The snapshot may be stale, and two transactions must not both issue one draft.
  const table = new NumberedTable(write.session.db, series);
  const keys = toRead.map(
    ({ snapshot, row }) => table.keyOf(snapshot) ?? table.keyOf(row.entity) ?? [],
  );
  for (const [difference, stored] of zip(toRead, await table.findByKeys(keys, { lock: true })))
    if (stored) await planUpdate(write, call, difference, stored);
}

function compare(write: CallWrite, call: Call, update: Update): Difference {
  const {
    row: { series, entity },
    hook: { changedColumns = [], changedRelations = [] },
    snapshot,
  } = update;
  const seen = series.column.read(snapshot);
  const held = givenNumber(write, series, entity);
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

function needsStoredRow(
  { session }: CallWrite,
  { row, snapshot, seen, given, mayMove }: Difference,
): boolean {
  const { series } = row;
  if (mayMove || given !== undefined || session.holdsPlaceholder(series, seen)) return true;
  const isLoaded = series.column.metadata.getEntityValue(snapshot) !== undefined;
  return seen === undefined && (!isLoaded || !isSkipped(series, row));
}

async function planUpdate(
  write: CallWrite,
  call: Call,
  difference: Difference,
  stored: StoredRow,
): Promise<void> {
  const { row, snapshot, isSilent } = difference;
  const { series, entity } = row;
  const { column, declaration } = series;
  const isPending = write.session.holdsPlaceholder(series, stored.text);
  const had = isPending ? undefined : stored.text;
  const given = difference.given === had ? undefined : difference.given;
  checkSupplied(series, given);
  row.key = stored.key;
  if (had !== undefined) row.former = { text: had, scope: stored.scope };
  // TypeORM writes what differs from the snapshot, so that must hold the truth.
  if (column.read(snapshot) !== had) column.write(snapshot, had);
  if (isPending && given === undefined) return row.wait({});

  const scope = zip(difference.scope, stored.scope).map(([wanted, now]) =>
    wanted === undefined ? now : wanted,
  );
  const isListedElsewhere = series.scope.some((field, at) =>
    call.listedValues(field, entity).some((listed) => listed !== scope[at]),
  );
  if (isSilent || isListedElsewhere || scope.includes(UNSETTLED)) {
    const mayCollide =
      given === undefined && had !== undefined && declaration.onScopeChange !== 'keep';
    const isParked = mayCollide && column.canChange && write.inTransaction;
    const placeholder = isParked ? write.takePlaceholder(series) : undefined;
    return row.wait({ given, placeholder, expected: { text: given ?? had, scope: stored.scope } });
  }

  const target = scope as (string | null)[];
  const hasMoved = await differ(write.session.db, series, stored.scope, target);
  await decide(write, row, { stored: had, given, scope: target, hasMoved });
  if (row.stage.is === 'waiting' && !column.metadata.isNullable)
    row.wait({ placeholder: write.takePlaceholder(series) });
}
