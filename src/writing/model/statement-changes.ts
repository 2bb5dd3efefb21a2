import type { Task } from '../../session/task';
import type { NonEmpty } from '../../support/collections';
import type { Statement } from '../../typeorm/statement';
import type { CallCell } from './call';
import { ChangeSet } from './change-set';
import type { Reservations } from './reservations';

/** A cell, and the object that holds its row's values in the statement. */
export interface CarriedCell {
  cell: CallCell;
  values: object;
}

/** The change set of one of TypeORM's statements. */
export class StatementChanges extends ChangeSet<CallCell> {
  /** Whether the database has carried the statement out. */
  isWritten = false;

  constructor(
    task: Task,
    readonly statement: Statement,
    readonly carried: NonEmpty<CarriedCell>,
    /** The reservations of the statement's connection. */
    readonly reservations: Reservations,
    canDefer: boolean,
  ) {
    super(
      task,
      carried[0].cell.call,
      carried.map(({ cell }) => cell),
      canDefer,
    );
  }

  markWritten(): void {
    const { task, call } = this;
    this.isWritten = true;
    for (const cell of this.cells) call.unsent.delete(cell);
    this.restoreOnRollback();
    if (task.inCallerTransaction) task.transaction.onEnd(call.rollbackFlag);
  }
}
