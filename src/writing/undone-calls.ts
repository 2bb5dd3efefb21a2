import type { TableSeries } from '../series/series';
import type { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import { carriesNumberOf, mayHoldRowOf, textsIn, writesTableOf, writesTo } from './sent-rows';

/**
 * Refuses a statement of a call whose work has been undone, unless `settle` can give its rows other
 * numbers. A call that failed without a word stays listed, so the statement must clearly be its own.
 */
export function refuseIfUndone(open: readonly CallWrite[], statement: Statement): void {
  for (const write of open) {
    const isRefused =
      write.state === 'undone'
        ? isPastRepair(write, statement, open)
        : write.isRevoked && mayHoldRowOf(write, statement);
    if (isRefused) throw write.refusal();
    // It may be this call's, with its numbers taken off. The keys that TypeORM reports are then unsure.
    if (write.state === 'undone' && statement.mayConflict)
      write.mayConflict ||= writesTableOf(write, statement);
  }
}

function isPastRepair(write: CallWrite, statement: Statement, open: readonly CallWrite[]): boolean {
  if (write.session.transaction.loss) return writesTableOf(write, statement);
  // An upsert could hit the row that has its number by now.
  if ((write.isRevoked || statement.mayConflict) && carriesNumberOf(write, statement))
    return !open.some((other) => other.state === 'ready' && carriesNumberOf(other, statement));
  return write.hadPlaceholders && carriesSpentPlaceholder(write, statement);
}

/** One that the call has given up would pass for a number. */
function carriesSpentPlaceholder(write: CallWrite, statement: Statement): boolean {
  const { session } = write;
  const isSpent = (series: TableSeries, text: string | null | undefined) =>
    !!text && !!write.rowWithPlaceholder(series, text) && !session.holdsPlaceholder(series, text);
  return write.series.some(
    (series) =>
      writesTo(session.db, statement, series) &&
      textsIn(session.db, statement, series.column.metadata).some((text) => isSpent(series, text)),
  );
}
