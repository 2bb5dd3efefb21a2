import {
  columnLeftOut,
  scopeUnknownOutsideTransaction,
  unseenMove,
  upsertHitsAnother,
  upsertOverwrites,
} from '../errors/refused-writes';
import { firstHeld } from '../issuing/holders';
import { suspect } from '../issuing/suspects';
import type { TableSeries } from '../series/series';
import { andThen, inOrder, type Eventually } from '../support/eventually';
import type { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import type { Row } from './row';
import { textsIn, writesTo } from './sent-rows';

/**
 * Refuses a statement that would store a wrong number, and notes what must be confirmed afterwards.
 * With `hasRivals`, other calls are open, and the statement may be one of theirs.
 */
export function guard(
  write: CallWrite,
  statement: Statement,
  hasRivals: boolean,
): Eventually<void> {
  if (!statement.isInsert) return guardMoves(write, statement);
  const { db } = write.session;
  return inOrder(write.series, (series) => {
    if (!writesTo(db, statement, series)) return;
    const isPlain = !statement.mayConflict && statement.lists(series.column.quotedName);
    if (!isPlain && hasRivals && !mayBeOwn(write, statement, series)) return;
    write.sawInsert = true;
    if (!isPlain) return guardInsert(write, statement, series);
  });
}

function mayBeOwn(write: CallWrite, statement: Statement, series: TableSeries): boolean {
  const texts = new Set(textsIn(write.session.db, statement, series.column.metadata));
  const isAmong = (row: Row) =>
    row.series === series && row.origin === 'insert' && texts.has(row.text ?? null);
  return texts.size === 0 || write.rows.some(isAmong);
}

function guardInsert(
  write: CallWrite,
  statement: Statement,
  series: TableSeries,
): Eventually<void> {
  const { db } = write.session;
  const { subject } = series;
  const column = series.column.quotedName;
  write.mayConflict ||= statement.mayConflict;

  const rows = write.rows.filter(
    (row) => row.series === series && row.origin === 'insert' && !isSupplied(row),
  );
  const numbered = rows.filter(({ stage }) => stage.is !== 'kept');
  if (!statement.lists(column) && numbered.length > 0) throw columnLeftOut(subject);
  if (rows.length > 0 && statement.overwrites(column)) throw upsertOverwrites(subject);
  if (numbered.some(({ text }) => text === undefined))
    throw scopeUnknownOutsideTransaction(subject);

  // A conflict on the number itself would raise no error.
  const requests = rows.flatMap(({ fresh }) => fresh ?? []);
  return andThen(firstHeld(db, requests, write.inTransaction), (held) => {
    if (!held) return;
    suspect(write.session, requests);
    throw upsertHitsAnother(subject, held.text);
  });
}

function isSupplied({ stage }: Row): boolean {
  return stage.is === 'issued'
    ? stage.request.isSupplied
    : stage.is === 'waiting' && stage.given !== undefined;
}

function guardMoves({ session: { db }, staying, unseen }: CallWrite, statement: Statement): void {
  const scopeSet = (series: TableSeries) =>
    writesTo(db, statement, series)
      ? series.scope.flatMap(({ column }) => textsIn(db, statement, column))
      : [];
  for (const series of staying) if (scopeSet(series).length > 0) throw unseenMove(series.subject);
  for (const series of unseen) {
    // A row that is taken out of its parent keeps its number, outside every parent's run.
    const isMoved = scopeSet(series).some((text) => text !== null);
    if (isMoved && textsIn(db, statement, series.column.metadata).length === 0)
      throw unseenMove(series.subject);
  }
}
