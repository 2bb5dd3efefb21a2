import type { Moment } from '../../format/dates/calendar';
import type { Request } from '../../issuing/model/request';
import { looking } from '../../series/overlay';
import { needsMoment, type TableSeries } from '../../series/series';
import type { Step } from '../../session/task';
import type { Call } from './call';
import type { Row } from './cell';
import { EntityChanges } from './entity-edits';

/** The rows that one step numbers, and what it has set on their entities. */
export class Write<Kind extends Row = Row> {
  readonly changes: EntityChanges;
  /** Rows whose numbers are put on their entities only by the after-hook. */
  readonly unshown: Row[] = [];
  /** The generated columns of rows that got their numbers late, as the driver returns them. */
  readonly reread = new Map<Row, Record<string, unknown>>();

  constructor(
    readonly step: Step,
    readonly call: Call,
    readonly rows: readonly Kind[],
    /** Whether a series with `assign: 'commit'` may leave rows to the commit. */
    readonly canDefer: boolean,
  ) {
    this.changes = new EntityChanges(step.runtime.seenNumbers);
  }

  get subject(): string {
    return this.rows[0]?.series.subject ?? '';
  }

  get freshRequests(): Request[] {
    return this.rows.map(({ fresh }) => fresh).filter((fresh) => fresh !== undefined);
  }

  defers({ waitsForCommit }: TableSeries): boolean {
    return this.canDefer && waitsForCommit;
  }

  /** The time to store in a date column that the database would fill from its own clock. */
  stampFor(row: Row): Moment | undefined {
    const request = row.stage.is === 'issued' ? row.stage.request : undefined;
    const series = request?.series ?? row.series;
    const { dateColumn } = series;
    if (!dateColumn?.defaultsToNow || !needsMoment(series)) return undefined;
    if (!looking(row, (entity) => dateColumn.awaitsClock(entity))) return undefined;
    return request?.layout.moment ?? this.call.clock.momentFor(series);
  }

  /** The value that a waiting row holds in its table, until the transaction is over. */
  placeholderFor({ series }: Row): string {
    const { placeholders, transaction } = this.step;
    const text = placeholders.take(series);
    const release = () => placeholders.release(series, text);
    transaction.record({ undo: release, commit: release });
    return text;
  }

  /** Has a rollback take the numbers off the entities again. */
  record(): void {
    this.step.transaction.record(this.changes);
  }

  /** Runs `onNumbered`. Call it after the step, since the callback may use the connection. */
  async announce(): Promise<void> {
    for (const { series, entity, fresh } of this.rows)
      if (fresh) await series.declaration.onNumbered?.(entity, this.call.session.runner.manager);
  }
}
