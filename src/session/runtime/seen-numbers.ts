import type { NumberColumn } from '../../series/columns/number-column';
import { getOrCreate } from '../../support/collections';

// An application may save an old copy of an entity, whose row has got another number since. That
// looks just like a number that the caller has set, and would overwrite the newer one. So the
// library notes the number that each entity came with, when it was last loaded or saved.

/** What was noted of an entity before its latest note. */
export class EarlierNote {
  constructor(
    private readonly notes: WeakMap<object, unknown>,
    private readonly entity: object,
    private readonly seen: unknown,
  ) {}

  restore(): void {
    this.notes.set(this.entity, this.seen);
  }
}

export class SeenNumbers {
  /** The key is the table and the property, because each class in one table has columns of its own. */
  private readonly byColumn = new Map<string, WeakMap<object, unknown>>();

  cameWithItsNumber(entity: object, column: NumberColumn): boolean {
    const seen = this.in(column).get(entity);
    return seen !== undefined && seen === imprintOf(entity, column);
  }

  /** Notes what the entity holds now. */
  note(entity: object, column: NumberColumn): void {
    this.in(column).set(entity, imprintOf(entity, column));
  }

  /** As `note`, unless the entity came with its number. Returns the note that it has replaced. */
  noteIfChanged(entity: object, column: NumberColumn): EarlierNote | undefined {
    const notes = this.in(column);
    const seen = notes.get(entity);
    const imprint = imprintOf(entity, column);
    if (seen !== undefined && seen === imprint) return undefined;
    notes.set(entity, imprint);
    return new EarlierNote(notes, entity, seen);
  }

  /** Once the entity has been written with another number, its first one may be chosen again. */
  forgetIfChanged(entity: object, column: NumberColumn): void {
    if (!this.cameWithItsNumber(entity, column)) this.in(column).delete(entity);
  }

  forget(column: NumberColumn): void {
    this.byColumn.delete(column.propertyId);
  }

  private in({ propertyId }: NumberColumn): WeakMap<object, unknown> {
    return getOrCreate(this.byColumn, propertyId, () => new WeakMap());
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
