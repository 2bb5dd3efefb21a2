import type { Request } from '../../issuing/model/request';
import type { EntityView, OverlayValue } from '../../series/overlay';
import type { TableSeries } from '../../series/series';
import type { StoredRow } from '../../series/table/numbered-table';
import type { Column } from '../../typeorm/compat';

/** Nothing has been decided for it yet. */
interface Open {
  is: 'open';
}

/** It needs nothing: it keeps the number that it has, or has none. */
interface Kept {
  is: 'kept';
  text: string | undefined;
}

/** It has a new or a supplied number from this call. */
interface Issued {
  is: 'issued';
  request: Request;
}

/** It must be read from the table before its number is final. */
export interface Waiting {
  is: 'waiting';
  /** A number that the caller set. */
  given?: string | undefined;
  /** Stands in the column meanwhile, and finds the row. */
  placeholder?: string | undefined;
  /** A number in the column that is no longer the row's. */
  stale?: string | undefined;
  /** The time that the library stamped into its date column. */
  stamp?: number | undefined;
  /** A later UPDATE of its call gives it its scope. */
  awaitsParent?: boolean;
}

const OPEN: Open = { is: 'open' };

/** What these rows have asked for, and has yet to be taken or noted. */
export function openRequests(cells: readonly Cell[]): Request[] {
  const requests: Request[] = [];
  for (const { stage } of cells)
    if (stage.is === 'issued' && !stage.request.run) requests.push(stage.request);
  return requests;
}

/** One numbered property of one entity that is being written. */
export class Cell implements EntityView {
  stage: Open | Kept | Issued | Waiting = OPEN;
  /** Set once it is sure to name this row. */
  key: unknown[] | undefined;
  /** What the table holds of a row that is being updated, once that is locked and read. */
  stored: StoredRow | undefined;
  /** An upsert or a trigger may have left it out. */
  mayBeAbsent = false;

  constructor(
    readonly series: TableSeries,
    readonly entity: object,
    public overlay: readonly OverlayValue[],
    /** The kind of statement that TypeORM writes it with; `stored` if there is none. */
    readonly origin: 'insert' | 'update' | 'stored',
  ) {}

  get column(): Column {
    return this.series.column.metadata;
  }

  /** What its column should hold at this stage. */
  get text(): string | undefined {
    const { stage } = this;
    if (stage.is === 'issued') return stage.request.text;
    if (stage.is === 'waiting') return stage.placeholder ?? stage.given;
    return stage.is === 'kept' ? stage.text : undefined;
  }

  get placeholder(): string | undefined {
    return this.stage.is === 'waiting' ? this.stage.placeholder : undefined;
  }

  /** The request for a number that the library chose, as opposed to a supplied one. */
  get fresh(): Request | undefined {
    const { stage } = this;
    return stage.is === 'issued' && !stage.request.isSupplied ? stage.request : undefined;
  }

  /** Puts what its column should hold among the values that TypeORM builds its SQL from. */
  writeTo(values: object): void {
    const { text, placeholder, series } = this;
    if (placeholder !== undefined) series.column.writePlaceholder(values, placeholder);
    else if (!this.isShownBy(values)) series.column.write(values, text);
  }

  isShownBy(holder: object): boolean {
    const held: unknown = this.column.getEntityValue(holder);
    if (this.text === undefined) return held === null;
    return held !== undefined && this.series.column.textOf(holder) === this.text;
  }

  keep(text: string | undefined): void {
    this.stage = { is: 'kept', text };
  }

  issue(request: Request): void {
    this.stage = { is: 'issued', request };
  }

  wait(details: Omit<Waiting, 'is'>): void {
    this.stage = { ...details, is: 'waiting' };
  }

  reopen(): void {
    this.stage = OPEN;
    this.stored = undefined;
  }

  /** A step works on a copy of a waiting row, since a rollback may undo what it does. */
  copy(): Cell {
    const copy = new Cell(this.series, this.entity, this.overlay, this.origin);
    [copy.key, copy.stage, copy.mayBeAbsent] = [this.key, this.stage, this.mayBeAbsent];
    return copy;
  }
}
