import type { TableSeries } from '../series/series';
import type { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { carriesNumberOf, mayHoldRowOf, textsIn, writesTo } from './sent-rows';

/**
 * Refuses a statement of a call whose work has been undone. On a shared connection, a neighbour's
 * rollback may have done that. A plain write may then go on, and `settle` gives it other numbers.
 */
export function refuseIfUndone(open: readonly CallWrite[], statement: Statement): void {
  for (const write of open) {
    const isRefused = write.isRevoked
      ? isOwn(write, statement)
      : write.state === 'undone' && isPastRepair(write, statement, open);
    if (isRefused) throw write.refusal();
  }
}

/** A call that failed without a word stays listed, so a later statement must clearly be its own. */
function isOwn(write: CallWrite, statement: Statement): boolean {
  const isRecent = write.state === 'ready' || write.session.transaction.loss !== undefined;
  return (isRecent ? mayHoldRowOf : carriesNumberOf)(write, statement);
}

/** An upsert could hit another row, and a placeholder that was given up would pass for a number. */
function isPastRepair(write: CallWrite, statement: Statement, open: readonly CallWrite[]): boolean {
  if (statement.mayConflict && carriesNumberOf(write, statement))
    return !open.some((other) => other.state === 'ready' && carriesNumberOf(other, statement));
  const { session } = write;
  const isSpent = (series: TableSeries, text: string | null | undefined) =>
    !!text && !!write.rowWithPlaceholder(series, text) && !session.holdsPlaceholder(series, text);
  return write.series.some(
    (series) =>
      writesTo(session.db, statement, series) &&
      textsIn(session.db, statement, series.column.metadata).some((text) => isSpent(series, text)),
  );
}
