import type { Moment } from '../../format/dates/calendar';
import type { Request } from '../../issuing/model/request';
import { withOverlay } from '../../series/overlay';
import { needsMoment, type TableSeries } from '../../series/series';
import type { Task } from '../../session/task';
import type { Call } from './call';
import type { Cell } from './cell';
import { EntityEdits } from './entity-edits';

/** The rows that one step numbers, and what it has set on their entities. */
export class ChangeSet<Kind extends Cell = Cell> {
  readonly edits: EntityEdits;
  /** Rows whose numbers are put on their entities only by the after-hook. */
  readonly setAfterHook: Cell[] = [];
  /** The generated columns of rows that got their numbers late, as the driver returns them. */
  readonly reread = new Map<Cell, Record<string, unknown>>();

  constructor(
    readonly task: Task,
    readonly call: Call,
    readonly cells: readonly Kind[],
    /** Whether a series with `assign: 'commit'` may leave rows to the commit. */
    readonly canDefer: boolean,
  ) {
    this.edits = new EntityEdits(task.runtime.seenNumbers);
  }

  get subject(): string {
    return this.cells[0]?.series.subject ?? '';
  }

  get freshRequests(): Request[] {
    return this.cells.map(({ fresh }) => fresh).filter((fresh) => fresh !== undefined);
  }

  defers({ waitsForCommit }: TableSeries): boolean {
    return this.canDefer && waitsForCommit;
  }

  /** The time to store in a date column that the database would fill from its own clock. */
  stampFor(cell: Cell): Moment | undefined {
    const request = cell.stage.is === 'issued' ? cell.stage.request : undefined;
    const series = request?.series ?? cell.series;
    const { dateColumn } = series;
    if (!dateColumn?.defaultsToNow || !needsMoment(series)) return undefined;
    if (!withOverlay(cell, (entity) => dateColumn.awaitsClock(entity))) return undefined;
    return request?.layout.moment ?? this.call.clock.momentFor(series);
  }

  /** The value that a waiting row holds in its table, until the transaction is over. */
  placeholderFor({ series }: Cell): string {
    const { placeholders, transaction } = this.task;
    const text = placeholders.take(series);
    const release = () => placeholders.release(series, text);
    transaction.onEnd({ undo: release, commit: release });
    return text;
  }

  /** Has a rollback take the numbers off the entities again. */
  restoreOnRollback(): void {
    this.task.transaction.onEnd(this.edits);
  }

  /** Runs `onNumbered`. Call it after the step, since the callback may use the connection. */
  async announce(): Promise<void> {
    for (const { series, entity, fresh } of this.cells)
      if (fresh) await series.declaration.onNumbered?.(entity, this.call.session.runner.manager);
  }
}
