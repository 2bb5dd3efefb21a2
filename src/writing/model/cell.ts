import { bareValueOf, type Request } from '../../issuing/model/request';
import type { EntityView, OverlayValue } from '../../series/overlay';
import type { TableSeries } from '../../series/series';
import type { StoredRow } from '../../series/table/numbered-table';
import type { Contents } from '../../series/table/write-numbers';
import type { Column } from '../../typeorm/compat';

/** The cell has not been planned yet. */
interface Open {
  is: 'open';
}

/** The cell needs nothing: it keeps the number that it has, or has none. */
interface Kept {
  is: 'kept';
  text: string | undefined;
  bareValue: string | undefined;
}

/** The cell gets a new or a supplied number from this call. */
interface Requested {
  is: 'requested';
  request: Request;
}

/** The cell's row is written first, and numbered later. */
export interface Waiting {
  is: 'waiting';
  /** A number that the caller has set. */
  given?: string | undefined;
  /** The value that stands in the column meanwhile, and by which the row can be found. */
  placeholder?: string | undefined;
  /** What the value column holds meanwhile: the value of the `given` number, or a placeholder. */
  bareValue?: string | undefined;
  /** A number in the column that is no longer the row's. */
  stale?: string | undefined;
  /** The time that the library has stamped into the row's date column. */
  stamp?: number | undefined;
  /** A later UPDATE of the call gives the row its scope. */
  awaitsParent?: boolean;
  /** A later batch of its `import()` brings numbers that it could otherwise get. */
  awaitsImport?: boolean;
}

const OPEN: Open = { is: 'open' };

/** One numbered property of one entity that is being written. */
export class Cell implements EntityView {
  stage: Open | Kept | Requested | Waiting = OPEN;
  /** The primary key of the cell's row, once that is certain. */
  key: unknown[] | undefined;
  /** For an update: what the table holds, once the row has been locked and read. */
  lockedRow: StoredRow | undefined;
  /** An upsert or a trigger may have left the row out. */
  mayBeAbsent = false;

  constructor(
    readonly series: TableSeries,
    readonly entity: object,
    public overlay: readonly OverlayValue[],
    /** The statement with which TypeORM writes the row, or `stored` if there is none. */
    readonly origin: 'insert' | 'update' | 'stored',
  ) {}

  get column(): Column {
    return this.series.column.metadata;
  }

  /** What the column should hold at this stage. */
  get text(): string | undefined {
    const { stage } = this;
    if (stage.is === 'requested') return stage.request.text;
    if (stage.is === 'waiting') return stage.placeholder ?? stage.given;
    return stage.is === 'kept' ? stage.text : undefined;
  }

  /** What the value column should hold at this stage. */
  get bareValue(): string | undefined {
    const { stage } = this;
    if (stage.is === 'requested') return bareValueOf(stage.request);
    return stage.is === 'open' ? undefined : stage.bareValue;
  }

  /** The number's column, and its value column if it has one. */
  get columns(): Column[] {
    const { valueColumn } = this.series;
    return valueColumn ? [this.column, valueColumn.metadata] : [this.column];
  }

  get request(): Request | undefined {
    return this.stage.is === 'requested' ? this.stage.request : undefined;
  }

  /** The request, if the library chooses the number and the caller has not supplied it. */
  get wanted(): Request | undefined {
    const { request } = this;
    return request?.isSupplied ? undefined : request;
  }

  get waiting(): Waiting | undefined {
    return this.stage.is === 'waiting' ? this.stage : undefined;
  }

  get placeholder(): string | undefined {
    return this.waiting?.placeholder;
  }

  /** Puts what the column should hold into an entity, or into the values of a statement. */
  writeTo(target: object): void {
    const { text, placeholder, series } = this;
    if (placeholder !== undefined) series.column.writePlaceholder(target, placeholder);
    else if (!this.isSetOn(target)) series.column.write(target, text);
  }

  /** Puts what the value column should hold into the values of a statement. */
  writeValueTo(values: object): void {
    const { valueColumn } = this.series;
    valueColumn?.requireStorable(this.bareValue, this.text);
    valueColumn?.write(values, this.bareValue);
  }

  isSetOn(target: object): boolean {
    const value: unknown = this.column.getEntityValue(target);
    if (this.text === undefined) return value === null;
    return value !== undefined && this.series.column.textOf(target) === this.text;
  }

  keep({ text, bareValue }: Contents): void {
    this.stage = { is: 'kept', text, bareValue };
  }

  askFor(request: Request): void {
    this.stage = { is: 'requested', request };
  }

  /** Makes the cell wait. If it waits already, the details are added to what is known. */
  wait(details: Omit<Waiting, 'is'> = {}): void {
    this.stage = { ...this.waiting, ...details, is: 'waiting' };
  }

  reopen(): void {
    this.stage = OPEN;
    this.lockedRow = undefined;
  }

  /** A task works on a copy of a waiting cell, because a rollback may undo what the task does. */
  copy(): Cell {
    const copy = new Cell(this.series, this.entity, this.overlay, this.origin);
    copy.key = this.key;
    copy.stage = this.stage;
    copy.mayBeAbsent = this.mayBeAbsent;
    return copy;
  }
}

export const isWaiting = ({ waiting }: Cell): boolean => waiting !== undefined;

export const awaitsParent = ({ waiting }: Cell): boolean => waiting?.awaitsParent === true;

export const awaitsImport = ({ waiting }: Cell): boolean => waiting?.awaitsImport === true;

export function requestsOf(cells: readonly Cell[]): Request[] {
  return cells.map(({ request }) => request).filter((request) => request !== undefined);
}

export function wantedRequestsOf(cells: readonly Cell[]): Request[] {
  return cells.map(({ wanted }) => wanted).filter((request) => request !== undefined);
}

export function unissuedRequestsOf(cells: readonly Cell[]): Request[] {
  return requestsOf(cells).filter(({ isIssued }) => !isIssued);
}
