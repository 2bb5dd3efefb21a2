import { transactionLost } from '../errors/write-errors';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';
import type { Statement } from '../typeorm/statement';
import type { Row } from './row';
import { Write } from './write';

/** A write whose rows TypeORM stores, from its first hook until its transaction ends. */
export class CallWrite extends Write {
  state: 'planning' | 'ready' | 'settling' | 'written' | 'undone' = 'planning';
  /** Series whose rows no UPDATE of this call is expected to move. */
  staying: TableSeries[] = [];
  /** Series in which a parent changes rows that no hook shows. */
  readonly unseen: TableSeries[] = [];
  /** Series whose updated rows are all read back, because any of them may be moved. */
  readonly moving: TableSeries[] = [];
  /** Whether an INSERT into one of its tables has been recognised. */
  sawInsert = false;
  hasUpserted = false;
  /** Whether a statement with one of its rows has been let through. */
  hasSentRows = false;
  /** A statement that may be its own has failed. It is over if nothing more follows. */
  isDoomed = false;
  /** A rollback has undone it, or is about to, so no statement may store its numbers. */
  isRevoked = false;
  /** The first error on its connection while it was under way. */
  failure: Error | undefined;
  /** The last writing statement that may be its own, until the driver reports on it. */
  unanswered:
    { statement: Statement; noteKeys: ((result: unknown) => void) | undefined } | undefined;
  /** Whether its entities are known to be unfinished on every connection. */
  isListed = false;
  private entities: Set<object> | undefined;
  private byPlaceholder: Map<string, Row> | undefined;

  constructor(
    session: Session,
    /** Told where the driver may have kept a failure to itself. */
    private readonly outcomes: { wentQuiet(write: CallWrite): void },
  ) {
    super(session);
  }

  get expectsAfterHook(): boolean {
    return this.rows.length + this.unseen.length > 0;
  }

  get hasWaitingRows(): boolean {
    return (
      this.holdsPlaceholders ||
      (!this.inTransaction && this.rows.some(({ stage }) => stage.is === 'waiting'))
    );
  }

  /** It only keeps stored numbers. That may leave TypeORM nothing to write, and then no after-hook comes. */
  get isIdle(): boolean {
    const keeps = ({ origin, stage }: Row) => origin === 'update' && stage.is === 'kept';
    return this.moving.length + this.unseen.length === 0 && this.rows.every(keeps);
  }

  /** Once it is undone: some of its rows have gone with a rollback, or cannot be found again. */
  get isTorn(): boolean {
    return (this.isRevoked && this.hasSentRows) || this.mayConflict;
  }

  get isOver(): boolean {
    return this.state !== 'planning' && (this.state !== 'ready' || !this.expectsAfterHook);
  }

  onQuiet(): void {
    this.outcomes.wentQuiet(this);
  }

  writes(entity: object): boolean {
    if (this.rows[0]?.entity === entity) return true;
    return (this.entities ??= new Set(this.rows.map((row) => row.entity))).has(entity);
  }

  rowWithPlaceholder({ columnPath }: TableSeries, text: string): Row | undefined {
    this.byPlaceholder ??= new Map(
      this.rows.flatMap((row) =>
        row.placeholder ? [[`${row.series.columnPath} ${row.placeholder}`, row]] : [],
      ),
    );
    return this.byPlaceholder.get(`${columnPath} ${text}`);
  }

  /** One in the primary key stays, because TypeORM still needs it to find the row. */
  hidePlaceholders(rows: (Row | undefined)[]): void {
    for (const row of rows)
      if (row?.placeholder !== undefined && !row.series.column.metadata.isPrimary)
        this.changes.hide(row);
  }

  /** For a statement of its own that comes after it was undone. The caller may see either error first. */
  refusal(): Error {
    return this.failure ?? transactionLost(this.subject);
  }

  undo(): void {
    this.changes.undo();
    this.state = 'undone';
  }
}
