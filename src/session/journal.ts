// The library keeps state in memory that belongs to a transaction: numbers on entities, reserved
// blocks, rows that wait. When the database rolls back, that state would be a lie. So whoever
// changes such state adds an entry here, and the journal undoes the entries, savepoint by
// savepoint.

/** Why work is undone. After `unknown`, the database may have stored it all the same. */
export type Ending = 'rollback' | 'failed-commit' | 'unknown';

export interface JournalEntry {
  undo?(ending: Ending): void;
  commit?(): void;
}

/** A rollback sets this flag. The journal holds the flag, so that it need not keep its owner alive. */
export class RollbackFlag implements JournalEntry {
  isSet = false;

  undo(): void {
    this.isSet = true;
  }
}

export class Journal {
  private readonly entries: JournalEntry[] = [];
  private readonly savepoints: { name: string; entriesBefore: number }[] = [];

  add(entry: JournalEntry): void {
    this.entries.push(entry);
  }

  savepoint(name: string): void {
    this.savepoints.push({ name, entriesBefore: this.entries.length });
  }

  release(name: string): void {
    this.savepoints.length = Math.max(0, this.indexOf(name));
  }

  /** A savepoint that the journal does not know is older than every entry. */
  rollBackTo(name: string): void {
    this.savepoints.length = this.indexOf(name) + 1;
    this.undoFrom(this.savepoints.at(-1)?.entriesBefore ?? 0, 'rollback');
  }

  end(ending: Ending | 'commit'): void {
    this.savepoints.length = 0;
    if (ending !== 'commit') return this.undoFrom(0, ending);
    for (const entry of this.entries.splice(0)) entry.commit?.();
  }

  private indexOf(name: string): number {
    return this.savepoints.findLastIndex((savepoint) => savepoint.name === name);
  }

  private undoFrom(index: number, ending: Ending): void {
    for (const entry of this.entries.splice(index).reverse()) entry.undo?.(ending);
  }
}
