import type { NumberColumn } from '../../series/columns/number-column';

/**
 * The number that each entity came with, when it was last loaded or saved. If the row has had another
 * one since, the entity's is an old copy, and no number that the caller has chosen.
 */
export class SeenNumbers {
  /** By table and property, because each class in one table has columns of its own. */
  private readonly byColumn = new Map<string, WeakMap<object, unknown>>();

  cameWithItsNumber(entity: object, column: NumberColumn): boolean {
    const seen = this.in(column).get(entity);
    return seen !== undefined && seen === imprintOf(entity, column);
  }

  /** Notes what the entity holds now. */
  note(entity: object, column: NumberColumn): void {
    this.in(column).set(entity, imprintOf(entity, column));
  }

  /** Gives a function that takes back what is noted of the entity from now on. */
  undoing(entity: object, column: NumberColumn): () => void {
    const all = this.in(column);
    const seen = all.get(entity);
    return () => void all.set(entity, seen);
  }

  /** Once the entity has been written with another number, its first one may be chosen again. */
  forgetIfChanged(entity: object, column: NumberColumn): void {
    if (!this.cameWithItsNumber(entity, column)) this.in(column).delete(entity);
  }

  forget(column: NumberColumn): void {
    this.byColumn.delete(column.path);
  }

  private in({ path }: NumberColumn): WeakMap<object, unknown> {
    const known = this.byColumn.get(path);
    if (known) return known;
    const all = new WeakMap<object, unknown>();
    this.byColumn.set(path, all);
    return all;
  }
}

/** What stands for the entity's number. A transformer's object may be changed in place, so its text does. */
export function imprintOf(entity: object, column: NumberColumn): unknown {
  try {
    const held: unknown = column.metadata.getEntityValue(entity) ?? undefined;
    return typeof held === 'object' ? column.textOf(entity) : held;
  } catch {
    // A getter may throw if the number was not selected, and that must not fail a load.
    return undefined;
  }
}
