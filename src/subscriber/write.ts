import { Clock } from '../issuing/clock';
import { issue } from '../issuing/issue';
import { RequestBuilder, type Request } from '../issuing/request';
import type { Receipt } from '../issuing/sequential';
import { needsMoment, type TableSeries } from '../series/series';
import type { PlaceholderRange, Session } from '../session/session';
import { addOnce, remove } from '../support/collections';
import { andThen, type Eventually } from '../support/eventually';
import type { Column } from '../typeorm/compat';
import type { Call } from './call';
import type { Row } from './row';
import type { Statement } from './statement';

interface Change {
  entity: object;
  column: Column;
  before: unknown;
  after: unknown;
}

/** The numbering of one call, from its first hook until its transaction ends. */
export class Write {
  state: 'planning' | 'ready' | 'written' | 'undone' = 'planning';
  readonly rows: Row[] = [];
  /** Those of its rows. */
  readonly series: TableSeries[] = [];
  readonly requests: RequestBuilder;
  readonly ranges: PlaceholderRange[] = [];
  /** Series whose rows no UPDATE of this call is expected to move. */
  staying: TableSeries[] = [];
  /** Series in which a parent changes rows that no hook shows. */
  readonly unseen: TableSeries[] = [];
  receipts: Receipt[] = [];
  /** Its last writing statement, until the driver reports on it. */
  unanswered: Statement | undefined;
  /** Its INSERT may leave rows out, or update others. */
  mayConflict = false;
  showsPlaceholders = false;
  private readonly changes: Change[] = [];
  private readonly generatedKeys: { column: Column; entities: object[] }[] = [];

  constructor(
    readonly session: Session,
    readonly call: Call,
  ) {
    this.requests = new RequestBuilder(new Clock(session.runtime.settings.now));
  }

  get expectsAfterHook(): boolean {
    return this.state === 'planning' || this.rows.length + this.unseen.length > 0;
  }

  get placeholderRows(): Row[] {
    return this.rows.filter((row) => row.later?.placeholder !== undefined);
  }

  add(row: Row): void {
    this.rows.push(row);
    addOnce(this.series, row.series);
  }

  /** Issues what these rows ask for. */
  issue(rows: Row[]): Eventually<void> {
    const requests: Request[] = [];
    for (const { request } of rows) if (request) requests.push(request);
    return andThen(issue(this.session, requests), (receipts) => {
      for (const receipt of receipts) this.receipts.push(receipt);
      for (const row of rows) {
        if (!row.request?.run) continue;
        row.text = row.request.text;
        // An equal list that the run's rows share: what each row keeps, the collector must copy.
        row.scope = row.request.scope = row.request.run.scope;
      }
    });
  }

  show({ series: { column }, entity, isNew }: Row, text: string | undefined): void {
    const held: unknown = column.metadata.getEntityValue(entity);
    const isShown =
      text === undefined
        ? held === null || (isNew && held === undefined)
        : held !== undefined && column.read(entity) === text;
    if (!isShown) this.change(entity, column.metadata, () => column.write(entity, text));
  }

  hide({ series: { column }, entity }: Row): void {
    this.change(entity, column.metadata, () => column.metadata.setEntityValue(entity, undefined));
  }

  /** One in the primary key stays, because TypeORM still needs it to find the row. */
  hidePlaceholders(): void {
    this.showsPlaceholders = false;
    for (const row of this.placeholderRows)
      if (!row.series.column.metadata.isPrimary) this.hide(row);
  }

  stampDate({ series, entity, view }: Row): void {
    const { dateColumn } = series;
    if (!dateColumn || !needsMoment(series) || !dateColumn.awaitsClock(view)) return;
    this.change(entity, dateColumn.metadata, () =>
      dateColumn.stamp(entity, this.requests.clock.momentFor(series)),
    );
  }

  /** After a rollback another row may get this key, and saving the entity again would overwrite it. */
  expectGeneratedKey({ series, entity }: Row): void {
    for (const column of series.metadata.primaryColumns) {
      const isCounted = column.isGenerated && column.generationStrategy !== 'uuid';
      if (!isCounted || column.getEntityValue(entity) !== undefined) continue;
      const last = this.generatedKeys.at(-1);
      if (last?.column === column) last.entities.push(entity);
      else this.generatedKeys.push({ column, entities: [entity] });
    }
  }

  forgetGeneratedKeys(): void {
    for (const { column, entities } of this.generatedKeys.splice(0)) {
      for (const entity of entities)
        if (column.getEntityValue(entity) !== undefined) column.setEntityValue(entity, undefined);
    }
  }

  /** Gives the entities back as they came, except for what the caller has set since. */
  undo(): void {
    for (const { entity, column, before, after } of this.changes.splice(0).reverse()) {
      if (Object.is(column.getEntityValue(entity) ?? null, after ?? null))
        column.setEntityValue(entity, before);
    }
    this.state = 'undone';
  }

  releasePlaceholders(): void {
    while (this.ranges.length > 0) remove(this.session.placeholders, this.ranges.pop());
  }

  private change(entity: object, column: Column, apply: () => void): void {
    const before: unknown = column.getEntityValue(entity);
    try {
      apply();
    } finally {
      this.changes.push({ entity, column, before, after: column.getEntityValue(entity) });
    }
  }
}
