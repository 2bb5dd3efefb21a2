/** Why work is undone. After `unknown` it may have been stored all the same. */
export type Ending = 'rollback' | 'failed-commit' | 'unknown';

export interface JournalEntry {
  undo?(ending: Ending): void;
  commit?(): void;
}

/** Tells its owner that a rollback has come, and lets the journal do without the owner itself. */
export class RollbackFlag implements JournalEntry {
  isSet = false;

  undo(): void {
    this.isSet = true;
  }
}

/** What memory must do when the open transaction, or part of it, ends. Only this knows what is undone. */
export class Journal {
  private entries: JournalEntry[] = [];
  private savepoints: { name: string; length: number }[] = [];

  add(entry: JournalEntry): void {
    this.entries.push(entry);
  }

  savepoint(name: string): void {
    this.savepoints.push({ name, length: this.entries.length });
  }

  release(name: string): void {
    this.savepoints.length = Math.max(0, this.indexOf(name));
  }

  /** A savepoint that is not known here is older than every entry. */
  rollBackTo(name: string): void {
    this.savepoints.length = this.indexOf(name) + 1;
    this.undoFrom(this.savepoints.at(-1)?.length ?? 0, 'rollback');
  }

  end(ending: Ending | 'commit'): void {
    if (this.savepoints.length > 0) this.savepoints = [];
    if (ending !== 'commit') return this.undoFrom(0, ending);
    for (const entry of this.entries.splice(0)) entry.commit?.();
  }

  private indexOf(name: string): number {
    return this.savepoints.findLastIndex((one) => one.name === name);
  }

  private undoFrom(length: number, ending: Ending): void {
    for (const entry of this.entries.splice(length).reverse()) entry.undo?.(ending);
  }
}
