import type { Moment } from '../../format/dates/calendar';
import type { DateColumn } from '../../series/columns/date-column';
import type { NumberColumn } from '../../series/columns/number-column';
import type { Ending, JournalEntry } from '../../session/journal';
import type { EarlierNote, SeenNumbers } from '../../session/runtime/seen-numbers';
import { appended } from '../../support/collections';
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
  private edits: Edit[] | undefined;
  private earlierNotes: EarlierNote[] | undefined;
  private generatedKeys: { entity: object; column: Column }[] | undefined;

  constructor(private readonly seenNumbers: SeenNumbers) {}

  get isEmpty(): boolean {
    return !this.edits?.length && !this.earlierNotes?.length;
  }

  /** Sets on the cell's entity what its column should hold. */
  setOnEntity(cell: Cell): void {
    const { entity, column } = cell;
    this.setValueOnEntity(cell);
    const before: unknown = column.getEntityValue(entity);
    if (staysUnset(cell, column, before, cell.text) || isFrozen(column, entity)) return;
    if (!cell.isSetOn(entity)) {
      try {
        cell.writeTo(entity);
      } finally {
        this.note(entity, column, before);
      }
    }
    if (!cell.waiting) this.noteSeen(cell);
  }

  /** A waiting cell shows no value, since its row may hold a placeholder. */
  private setValueOnEntity(cell: Cell): void {
    const {
      entity,
      series: { valueColumn },
    } = cell;
    if (!valueColumn) return;
    const column = valueColumn.metadata;
    const value = cell.waiting ? undefined : cell.bareValue;
    const before: unknown = column.getEntityValue(entity);
    const isShown =
      value === undefined
        ? before === null
        : before !== undefined && before !== null && valueColumn.textOf(entity) === value;
    if (isShown || isValueUnread(cell, column) || staysUnset(cell, column, before, value)) return;
    this.set(entity, column, value === undefined ? null : valueColumn.toProperty(value));
  }

  clearOnEntity({ columns, entity }: Cell): void {
    for (const column of columns) this.set(entity, column, undefined);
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
  expectMerge({ entity, wanted, series, bareValue }: Cell): void {
    this.expectReturned(entity, series.column, wanted?.text);
    if (series.valueColumn) this.expectReturned(entity, series.valueColumn, bareValue);
  }

  /** After a rollback another row may get the entity's key, and saving the entity again would overwrite that row. */
  expectGeneratedKey({ entity, series: { autoIncrementKey } }: Cell): void {
    if (!autoIncrementKey || autoIncrementKey.getEntityValue(entity) !== undefined) return;
    this.generatedKeys = appended(this.generatedKeys, { entity, column: autoIncrementKey });
  }

  undo(ending: Ending): void {
    // If the row may have been stored after all, its key is the only way to find out.
    if (ending !== 'unknown') this.forgetGeneratedKeys();
    this.restore();
  }

  /** Gives the entities back as they came, except for what the caller has set since. */
  restore(): void {
    for (const note of takeLatestFirst(this.earlierNotes)) note.restore();
    for (const { entity, column, before, after, returned } of takeLatestFirst(this.edits)) {
      const isOurs = (value: unknown) =>
        Object.is(value ?? null, after ?? null) ||
        (!!returned && returned.column.textOf(entity) === returned.text);
      restoreIf(isOurs, entity, column, before);
    }
  }

  private expectReturned(entity: object, column: NumberColumn, text: string | undefined): void {
    const value: unknown = column.metadata.getEntityValue(entity);
    const returned = text === undefined ? undefined : { text, column };
    this.add({ entity, column: column.metadata, before: value, after: value, returned });
  }

  private forgetGeneratedKeys(): void {
    for (const { entity, column } of this.generatedKeys?.splice(0) ?? [])
      restoreIf((value) => value !== undefined, entity, column, undefined);
  }

  private noteSeen({ entity, series: { column } }: Cell): void {
    const earlier = this.seenNumbers.noteIfChanged(entity, column);
    if (earlier) this.earlierNotes = appended(this.earlierNotes, earlier);
  }

  private note(entity: object, column: Column, before: unknown): void {
    this.add({ entity, column, before, after: column.getEntityValue(entity) });
  }

  private add(edit: Edit): void {
    this.edits = appended(this.edits, edit);
  }
}

const takeLatestFirst = <Item>(items: Item[] = []) => items.splice(0).reverse();

/** TypeORM itself sets NULL on a new entity, and a save must not reveal a number that `select: false` hides. */
function staysUnset(
  { origin, stage }: Cell,
  column: Column,
  value: unknown,
  text: string | undefined,
): boolean {
  if (origin === 'insert') return value === undefined && text === undefined;
  return origin === 'update' && (value ?? null) === null && stage.is === 'kept' && !column.isSelect;
}

/** `save()` does not load a column with `select: false`, so the library cannot know what that keeps. */
function isValueUnread({ origin, stage, lockedRow }: Cell, column: Column): boolean {
  return origin === 'update' && stage.is === 'kept' && !lockedRow && !column.isSelect;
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
