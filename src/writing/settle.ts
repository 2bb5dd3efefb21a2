import { giveBack } from '../issuing/receipts';
import type { PlacedRequest } from '../issuing/request';
import { holdersOf } from '../issuing/taken';
import { zip } from '../support/collections';
import { higher } from '../support/integers';
import { scopeCanChangeUnseen } from './call';
import type { CallWrite } from './call-write';
import type { Deferrals } from './deferrals';
import { finish } from './finish';
import { valuesChangedSince } from './locate';
import { isLeftOpen } from './plan-insert';
import type { Row } from './row';

/** Marks the rows that the table must confirm, now that TypeORM has written them. True if there are any. */
export function needsSettling(write: CallWrite, wasUndone: boolean): boolean {
  const { dataSource } = write.session.runtime;
  const exposed = write.series.filter(
    (series) =>
      series.scope.length > 0 &&
      (scopeCanChangeUnseen(dataSource, series, 'beforeInsert') ||
        series.scope.some((field) => field.mayBeFilled)),
  );
  let hasWaiting = false;
  for (const row of write.rows) {
    const { stage, series, origin, entity } = row;
    if (origin === 'insert' && stage.is === 'issued')
      write.mayConflict ||= !write.sawInsert && !wasUndone;

    // Another caller's rollback on the same connection took the number back before the row was written.
    if (wasUndone) row.revoke();
    else if (origin === 'update' && (stage.is === 'issued' || write.moving.includes(series)))
      row.readBack();
    else if (stage.is === 'issued' && exposed.includes(series)) {
      const wasGuess =
        !write.inTransaction && series.scope.some((field) => isLeftOpen(field, entity));
      if (wasGuess || valuesChangedSince(row, stage.request.scope).length > 0) row.readBack();
    }
    hasWaiting ||= row.stage.is === 'waiting';
  }
  return hasWaiting || write.mayConflict;
}

/** Takes back the numbers that were not stored, and numbers the rows that wait or leaves them to the commit. */
export async function settle(write: CallWrite, deferrals: Deferrals): Promise<void> {
  if (write.state === 'undone') return giveUp(write);
  write.canDefer = deferrals.isOpen;
  if (write.mayConflict) await closeGaps(write);
  const [late, now] = [[], []] as [Row[], Row[]];
  for (const row of write.rows)
    if (row.stage.is === 'waiting') (canWait(write, row) ? late : now).push(row);
  write.hidePlaceholders(late);
  if (now.length > 0) await finish(write, now);
  // A row that was not found is still as it was.
  const absent = new Set(
    now.filter((row) => !row.key || (row.stage.is === 'waiting' && row.stage.expected)),
  );
  deferrals.add(
    write,
    write.rows.filter((row) => row.stage.is === 'waiting' && !absent.has(row)),
  );
}

/** The call has failed, but a row that it did move must not stay there with its old number. */
async function giveUp(write: CallWrite): Promise<never> {
  write.canDefer = false;
  const moved = write.rows.filter(({ former, stage }) => former && stage.is === 'waiting');
  await finish(write, moved, { isLate: true });
  throw write.refusal();
}

/** Whether the commit will be able to find the row, and to decide with no more than the table says. */
export function canWait(write: CallWrite, { series, stage, key, placeholder }: Row): boolean {
  const isFound = key !== undefined || (placeholder !== undefined && !write.mayConflict);
  return write.defers(series) && stage.is === 'waiting' && !stage.expected && isFound;
}

/** After an upsert, the rows that were stored move down to the numbers of those that were not. */
async function closeGaps(write: CallWrite): Promise<void> {
  const { db } = write.session;
  const issued = write.rows.filter((row) => row.origin === 'insert' && row.fresh);
  const holders = new Map(
    zip(
      issued,
      await holdersOf(
        db,
        issued.map(({ fresh }) => fresh as Required<PlacedRequest> & { text: string }),
      ),
    ),
  );
  const rows = new Map(issued.map((row) => [row.fresh, row]));
  const moved: Row[] = [];

  for (const receipt of write.inTransaction ? write.receipts.splice(0) : []) {
    const ofRun = receipt.requests.map((request) => ({ request, row: rows.get(request) }));
    const holdersOfRow = (row: Row | undefined) => (row && holders.get(row)) ?? undefined;
    // A row can move only if it is sure to be this call's own.
    const canMove = (row: Row | undefined) => {
      const [holder, other] = holdersOfRow(row) ?? [];
      return row?.stage.is === 'issued' && !other && holder?.period !== undefined;
    };
    const isFree = (row: Row | undefined) => holdersOfRow(row)?.length === 0;
    const valuesOf = (some: typeof ofRun) => some.map(({ request }) => request.value as bigint);
    const fixed = valuesOf(ofRun.filter(({ row }) => !isFree(row) && !canMove(row))).reduce<
      bigint | undefined
    >(higher, undefined);
    const gap = valuesOf(ofRun.filter(({ row }) => isFree(row))).find(
      (value) => fixed === undefined || value > fixed,
    );
    if (gap === undefined || !(await giveBack(db, receipt, gap - 1n))) continue;
    for (const { request, row } of ofRun) {
      if (!row || !canMove(row) || (request.value as bigint) < gap) continue;
      row.key = holdersOfRow(row)?.[0]?.row.key;
      row.revoke();
      moved.push(row);
    }
  }
  for (const [row, found] of holders) {
    if (found.length > 0) continue;
    row.keep(undefined);
    write.changes.hide(row);
  }
  if (moved.length > 0) await finish(write, moved, { isReissue: true });
}
