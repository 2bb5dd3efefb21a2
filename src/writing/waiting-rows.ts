import { idOfKey } from '../series/numbered-table';
import type { TableSeries } from '../series/series';
import type { Transaction } from '../session/transaction';
import { zip } from '../support/collections';
import type { Call } from './call';
import type { Row, Waiting } from './row';

interface Entry {
  row: Row;
  call: Call;
  /** Its place in the order of saves. */
  place: number;
}

/** The rows of one connection that are in their tables without their numbers. */
export class WaitingRows {
  private readonly entries = new Set<Entry>();
  private count = 0;

  constructor(private readonly transaction: Transaction) {}

  get isEmpty(): boolean {
    return this.entries.size === 0;
  }

  add(call: Call, rows: readonly Row[]): void {
    const added = rows.map((row) => ({ row: row.copy(), call, place: this.count++ }));
    this.replace([], added);
    this.transaction.record({ undo: () => this.replace(added, []) });
  }

  /** Copies of the chosen rows, in save order. `settle` takes those off the list that wait no more. */
  select(isChosen: (row: Row, call: Call) => boolean): { rows: Row[]; settle: () => void } {
    const chosen = [...this.entries]
      .filter(({ row, call }) => isChosen(row, call))
      .sort((a, b) => a.place - b.place);
    const rows = chosen.map(({ row }) => row.copy());
    const settle = () => {
      const next = zip(chosen, rows).flatMap(([entry, row]) =>
        row.stage.is === 'waiting' ? { ...entry, row: row.copy() } : [],
      );
      this.replace(chosen, next);
      this.transaction.record({ undo: () => this.replace(next, chosen) });
    };
    return { rows, settle };
  }

  /** What is known of the waiting rows of a column, by the id of their key. */
  stagesIn({ columnPath }: TableSeries): Map<string, Waiting> {
    const { rows } = this.select(({ series, key }) => !!key && series.columnPath === columnPath);
    return new Map(rows.map(({ key = [], stage }) => [idOfKey(key), stage as Waiting]));
  }

  private replace(old: Entry[], next: Entry[]): void {
    for (const entry of old) this.entries.delete(entry);
    for (const entry of next) this.entries.add(entry);
  }
}
