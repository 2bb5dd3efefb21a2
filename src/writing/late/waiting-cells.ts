import type { TableSeries } from '../../series/series';
import { idOfKey } from '../../series/table/numbered-table';
import type { Transaction } from '../../session/transaction';
import { groupBy, zip } from '../../support/collections';
import type { Call } from '../model/call';
import type { Cell, Waiting } from '../model/cell';

interface Entry {
  cell: Cell;
  /** Stands for its call, which need not be kept until the commit. */
  owner: object;
  /** Its place in the order of saves. */
  place: number;
}

/** Which of the waiting rows are meant: those that are due, of one call or of all. */
export interface Choice {
  call?: Call;
  isDue: (cell: Cell) => boolean;
}

/** The rows of one connection that are in their tables without their numbers. */
export class WaitingCells {
  private readonly byOwner = new Map<object, Entry[]>();
  private count = 0;

  constructor(private readonly transaction: Transaction) {}

  get isEmpty(): boolean {
    return this.byOwner.size === 0;
  }

  add({ undoMark: owner }: Call, cells: readonly Cell[]): void {
    const added = cells.map((cell) => ({ cell: cell.copy(), owner, place: this.count++ }));
    this.replace([], added);
    this.transaction.onEnd({ undo: () => this.replace(added, []) });
  }

  /** Copies of the chosen rows, in save order. `settle` takes those off the list that wait no more. */
  select({ call, isDue }: Choice): { cells: Cell[]; settle: () => void } {
    const entries = call
      ? (this.byOwner.get(call.undoMark) ?? [])
      : [...this.byOwner.values()].flat();
    const chosen = entries.filter(({ cell }) => isDue(cell)).sort((a, b) => a.place - b.place);
    const cells = chosen.map(({ cell }) => cell.copy());
    const settle = () => {
      const next = zip(chosen, cells).flatMap(([entry, cell]) =>
        cell.stage.is === 'waiting' ? { ...entry, cell: cell.copy() } : [],
      );
      this.replace(chosen, next);
      this.transaction.onEnd({ undo: () => this.replace(next, chosen) });
    };
    return { cells, settle };
  }

  /** What is known of the waiting rows of a column, by the id of their key. */
  stagesIn({ columnPath }: TableSeries): Map<string, Waiting> {
    const { cells } = this.select({
      isDue: ({ series, key }) => !!key && series.columnPath === columnPath,
    });
    return new Map(cells.map(({ key = [], stage }) => [idOfKey(key), stage as Waiting]));
  }

  private replace(old: Entry[], next: Entry[]): void {
    for (const [owner, gone] of groupBy(old, (entry) => entry.owner)) {
      const isGone = new Set(gone);
      const left = this.byOwner.get(owner)?.filter((entry) => !isGone.has(entry)) ?? [];
      if (left.length > 0) this.byOwner.set(owner, left);
      else this.byOwner.delete(owner);
    }
    for (const entry of next) {
      const own = this.byOwner.get(entry.owner);
      if (own) own.push(entry);
      else this.byOwner.set(entry.owner, [entry]);
    }
  }
}
