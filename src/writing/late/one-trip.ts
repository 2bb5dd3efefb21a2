import type { Request } from '../../issuing/model/request';
import { rememberedRun } from '../../issuing/model/run';
import type { TableSql } from '../../series/table/table-sql';
import type { OneTripCommit } from '../../session/one-trip-commit';
import { isPlainProperty } from '../../typeorm/frozen';
import type { Cell } from '../model/cell';
import type { Reservations } from '../model/reservations';
import { generatedColumnsOf } from './generated-columns';
import type { WaitingCells } from './waiting-cells';

/** A COMMIT that waits for a flush, and all that its unit of work still holds. */
export interface Committing {
  commit: OneTripCommit;
  waiting: WaitingCells;
  reservations: Reservations;
}

/**
 * Decides whether a row's inline UPDATE takes the COMMIT along. Nothing can be taken back after
 * that, so nothing that may fail or write must be left to do.
 */
export function travelsWithCommit(
  { commit, waiting, reservations }: Committing,
  table: TableSql,
  { columns, entity, column, series }: Cell,
  request: Request,
): boolean {
  const isLastWork = waiting.size === 1 && !reservations.hasLeftOver;
  const runsApplicationCode =
    series.declaration.onNumbered !== undefined ||
    columns.some((one) => one.transformer || !isPlainProperty(one, entity));
  const readsRowAgain = generatedColumnsOf(table).length > 0;
  // Without a counter the text fails, and each new scope would leave an error in the logs.
  const isCounterKnown = rememberedRun(request)?.lastValue !== undefined;
  const canSpellValues = table.described(column).isUnicode;
  return (
    commit.isSafe &&
    isLastWork &&
    !runsApplicationCode &&
    !readsRowAgain &&
    isCounterKnown &&
    canSpellValues
  );
}
