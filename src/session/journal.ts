/** Why work is undone. A `loss` is a rollback that nobody asked for. After `unknown` it may have been stored all the same. */
export type Ending = 'rollback' | 'loss' | 'failed-commit' | 'unknown';

export interface Entry {
  undo?(ending: Ending): void;
  commit?(): void;
}

/** What memory must do when the open transaction, or part of it, ends. */
export class Journal {
  private entries: Entry[] = [];
  private savepoints: { name: string; length: number; splitsWrite: () => boolean }[] = [];

  get isEmpty(): boolean {
    return this.entries.length === 0;
  }

  add(entry: Entry): void {
    this.entries.push(entry);
  }

  /** `splitsWrite` tells later whether a write has done some work before the savepoint, and some after. */
  savepoint(name: string, splitsWrite: () => boolean): void {
    this.savepoints.push({ name, length: this.entries.length, splitsWrite });
  }

  release(name: string): void {
    this.savepoints.length = Math.max(0, this.indexOf(name));
  }

  /** Returns whether that leaves half a write. A savepoint that is not known here is older than every entry. */
  rollBackTo(name: string): boolean {
    this.savepoints.length = this.indexOf(name) + 1;
    const savepoint = this.savepoints.at(-1);
    const isSplit = savepoint?.splitsWrite() ?? false;
    this.undoFrom(savepoint?.length ?? 0, 'rollback');
    return isSplit;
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
