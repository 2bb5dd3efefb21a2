import type { Moment } from '../../format/dates/calendar';
import type { DateColumn } from '../../series/columns/date-column';
import type { NumberColumn } from '../../series/columns/number-column';
import type { Ending, JournalEntry } from '../../session/journal';
import type { SeenNumbers } from '../../session/runtime/seen-numbers';
import type { Column } from '../../typeorm/compat';
import { isFrozen, setUnlessFrozen } from '../../typeorm/frozen';
import type { Cell } from './cell';

// The library sets numbers and dates on the caller's entities. After a rollback another row will
// get such a number, and an entity that still showed it could be printed or saved again. So each
// edit is noted here, and a rollback takes it back.
//
// A transaction keeps these edits for each of its writes. They are apart from their change set so
// that it keeps no call, task or statement alive.

interface Edit {
  entity: object;
  column: Column;
  before: unknown;
  after: unknown;
  /** A number that TypeORM may have put there since, in a value of its own. */
  returned?: { text: string; column: NumberColumn };
}

export class EntityEdits implements JournalEntry {
  private readonly edits: Edit[] = [];
  private readonly seenNumberUndos: (() => void)[] = [];
  private generatedKeys: { entity: object; column: Column }[] | undefined;

  constructor(private readonly seenNumbers: SeenNumbers) {}

  get isEmpty(): boolean {
    return this.edits.length === 0 && this.seenNumberUndos.length === 0;
  }

  /** Sets on the cell's entity what its column should hold. */
  setOnEntity(cell: Cell): void {
    const { entity, column } = cell;
    const before: unknown = column.getEntityValue(entity);
    if (staysUnset(cell, before) || isFrozen(column, entity)) return;
    if (!cell.isSetOn(entity)) {
      try {
        cell.writeTo(entity);
      } finally {
        this.note(entity, column, before);
      }
    }
    if (!cell.waiting) this.noteSeen(cell);
  }

  clearOnEntity({ column, entity }: Cell): void {
    this.set(entity, column, undefined);
  }

  set(entity: object, column: Column, value: unknown): void {
    const before: unknown = column.getEntityValue(entity);
    setUnlessFrozen(column, entity, value);
    this.note(entity, column, before);
  }

  setDate(entity: object, column: DateColumn, moment: Moment): void {
    this.set(entity, column.metadata, column.toProperty(moment));
  }

  /** After an INSERT, TypeORM itself sets the number that came back, or NULL. A rollback takes that back too. */
  expectMerge({ column, entity, wanted, series }: Cell): void {
    const value: unknown = column.getEntityValue(entity);
    const returned =
      wanted?.text === undefined ? undefined : { text: wanted.text, column: series.column };
    this.edits.push({ entity, column, before: value, after: value, returned });
  }

  /** After a rollback another row may get the entity's key, and saving the entity again would overwrite that row. */
  expectGeneratedKey({ entity, series: { autoIncrementKey } }: Cell): void {
    if (!autoIncrementKey || autoIncrementKey.getEntityValue(entity) !== undefined) return;
    this.generatedKeys ??= [];
    this.generatedKeys.push({ entity, column: autoIncrementKey });
  }

  undo(ending: Ending): void {
    // If the row may have been stored after all, its key is the only way to find out.
    if (ending !== 'unknown') this.forgetGeneratedKeys();
    this.restore();
  }

  /** Gives the entities back as they came, except for what the caller has set since. */
  restore(): void {
    for (const undo of this.seenNumberUndos.splice(0).reverse()) undo();
    for (const { entity, column, before, after, returned } of this.edits.splice(0).reverse()) {
      const isOurs = (value: unknown) =>
        Object.is(value ?? null, after ?? null) ||
        (!!returned && returned.column.textOf(entity) === returned.text);
      restoreIf(isOurs, entity, column, before);
    }
  }

  private forgetGeneratedKeys(): void {
    for (const { entity, column } of this.generatedKeys?.splice(0) ?? [])
      restoreIf((value) => value !== undefined, entity, column, undefined);
  }

  private noteSeen({ entity, series: { column } }: Cell): void {
    if (this.seenNumbers.cameWithItsNumber(entity, column)) return;
    this.seenNumberUndos.push(this.seenNumbers.undoing(entity, column));
    this.seenNumbers.note(entity, column);
  }

  private note(entity: object, column: Column, before: unknown): void {
    this.edits.push({ entity, column, before, after: column.getEntityValue(entity) });
  }
}

/** TypeORM itself sets NULL on a new entity, and a save must not reveal a number that `select: false` hides. */
function staysUnset({ origin, text, stage, column }: Cell, value: unknown): boolean {
  if (origin === 'insert') return value === undefined && text === undefined;
  return origin === 'update' && (value ?? null) === null && stage.is === 'kept' && !column.isSelect;
}

/**
 * One entity whose accessor throws must not keep the others from being restored, nor hide why the
 * transaction ended.
 */
function restoreIf(
  isOurs: (value: unknown) => boolean,
  entity: object,
  column: Column,
  before: unknown,
): void {
  try {
    if (isOurs(column.getEntityValue(entity))) setUnlessFrozen(column, entity, before);
  } catch {
    // The entity keeps what it shows.
  }
}
