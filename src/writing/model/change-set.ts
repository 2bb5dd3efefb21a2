import type { Subject } from '../../errors/subject';
import type { NumberColumn } from '../../series/columns/number-column';
import type { TableSeries } from '../../series/series';
import type { Task } from '../../session/task';
import type { RawRow } from '../../store/sql';
import type { Call } from './call';
import type { Cell } from './cell';
import { EntityEdits } from './entity-edits';

/** The cells that one task numbers, and how to restore their entities. */
export class ChangeSet<One extends Cell = Cell> {
  readonly edits: EntityEdits;
  /** Cells whose numbers only the after-hook puts on their entities. */
  readonly setAfterHook: Cell[] = [];
  private generated: Map<Cell, RawRow> | undefined;

  constructor(
    readonly task: Task,
    readonly call: Call,
    readonly cells: readonly One[],
    /** Whether a series with `assign: 'commit'` may leave its cells to the commit. */
    readonly canDefer: boolean,
  ) {
    this.edits = new EntityEdits(task.runtime.seenNumbers);
  }

  /** The generated columns of rows that got their numbers late, as the driver returns them. */
  get generatedValues(): Map<Cell, RawRow> {
    this.generated ??= new Map();
    return this.generated;
  }

  get subject(): Subject {
    return this.cells[0]?.series.subject ?? '';
  }

  defers({ waitsForCommit }: TableSeries): boolean {
    return this.canDefer && waitsForCommit;
  }

  /** Takes a value for a waiting cell's row to hold. It counts as a placeholder until the transaction ends. */
  takePlaceholder(column: NumberColumn): string {
    const { placeholders, transaction } = this.task;
    const text = placeholders.take({ column });
    const release = () => placeholders.release({ column }, text);
    transaction.onEnd({ undo: release, commit: release });
    return text;
  }

  /** A value column that is NOT NULL must hold something while its cell waits. */
  fillWaitingValue(cell: Cell): void {
    const column = cell.series.valueColumn;
    if (column && !column.isNullable && cell.waiting && cell.bareValue === undefined)
      cell.wait({ bareValue: this.takePlaceholder(column) });
  }

  restoreOnRollback(): void {
    this.task.transaction.onEnd(this.edits);
  }

  /** Call this after the task, because the callback may use the connection. */
  async runOnNumbered(): Promise<void> {
    for (const { series, entity, wanted } of this.cells)
      if (wanted) await series.declaration.onNumbered?.(entity, this.call.session.runner.manager);
  }
}
