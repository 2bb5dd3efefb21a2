import type { TableSeries } from '../../series/series';
import { idOfKey } from '../../series/table/numbered-table';
import type { Transaction } from '../../session/transaction';
import { getOrCreate, groupBy, zip } from '../../support/collections';
import type { Call } from '../model/call';
import type { Cell, Waiting } from '../model/cell';

interface Entry {
  cell: Cell;

  callId: object;
  /** Entries are numbered in the order of their saves. */
  index: number;
}

/** Which waiting cells are meant: those that are due, of one call or of all. */
export interface DueCells {
  call?: Call;
  isDue: (cell: Cell) => boolean;
}

/** The cells of one connection whose rows are stored without their numbers. A rollback restores the list. */
export class WaitingCells {
  private readonly byCall = new Map<object, Entry[]>();
  private added = 0;

  constructor(private readonly transaction: Transaction) {}

  get isEmpty(): boolean {
    return this.byCall.size === 0;
  }

  get size(): number {
    return [...this.byCall.values()].flat().length;
  }

  add(call: Call, cells: readonly Cell[]): void {
    const callId = call.id;
    const entries = cells.map((cell, at) => ({
      cell: cell.copy(),
      callId,
      index: this.added + at,
    }));
    this.added += entries.length;
    this.replace([], entries);
    this.transaction.onEnd({ undo: () => this.replace(entries, []) });
  }

  /** Returns copies of the due cells, in the order of their saves. `writeBack` stores what has become of them. */
  select({ call, isDue }: DueCells): { cells: Cell[]; writeBack: () => void } {
    const entries = call ? (this.byCall.get(call.id) ?? []) : [...this.byCall.values()].flat();
    const due = entries.filter(({ cell }) => isDue(cell)).sort((a, b) => a.index - b.index);
    const cells = due.map(({ cell }) => cell.copy());
    const writeBack = () => {
      const stillWaiting = zip(due, cells).flatMap(([entry, cell]) =>
        cell.waiting ? { ...entry, cell: cell.copy() } : [],
      );
      this.replace(due, stillWaiting);
      this.transaction.onEnd({ undo: () => this.replace(stillWaiting, due) });
    };
    return { cells, writeBack };
  }

  /** What is known of the waiting cells of a column, by the `idOfKey` of their rows. */
  stagesIn({ columnPath }: TableSeries): Map<string, Waiting | undefined> {
    const { cells } = this.select({
      isDue: ({ series, key }) => !!key && series.columnPath === columnPath,
    });
    return new Map(cells.map(({ key = [], waiting }) => [idOfKey(key), waiting]));
  }

  private replace(old: Entry[], next: Entry[]): void {
    for (const [callId, gone] of groupBy(old, (entry) => entry.callId)) {
      const isGone = new Set(gone);
      const left = this.byCall.get(callId)?.filter((entry) => !isGone.has(entry)) ?? [];
      if (left.length > 0) this.byCall.set(callId, left);
      else this.byCall.delete(callId);
    }
    for (const entry of next) getOrCreate(this.byCall, entry.callId, () => []).push(entry);
  }
}
