import type { Moment } from '../../format/dates/calendar';
import type { DateColumn } from '../../series/columns/date-column';
import type { NumberColumn } from '../../series/columns/number-column';
import type { Ending, JournalEntry } from '../../session/journal';
import type { SeenNumbers } from '../../session/runtime/seen-numbers';
import type { Column } from '../../typeorm/compat';
import { isFrozen, setUnlessFrozen } from '../../typeorm/frozen';
import type { Cell } from './cell';

interface Change {
  entity: object;
  column: Column;
  before: unknown;
  after: unknown;
  /** A number that TypeORM may have put there since, in a value of its own. */
  returned?: { text: string; column: NumberColumn };
}

/**
 * What one step has set on its entities, so that a rollback can take it off again. A transaction keeps
 * this for each of its steps, so it holds no more than that takes.
 */
export class EntityEdits implements JournalEntry {
  private readonly changes: Change[] = [];
  private readonly seenUndoings: (() => void)[] = [];
  private keyless: [entity: object, key: Column][] | undefined;

  constructor(private readonly seenNumbers: SeenNumbers) {}

  get isEmpty(): boolean {
    return this.changes.length === 0 && this.seenUndoings.length === 0;
  }

  /** Sets what the row's column should hold on its entity. */
  setOnEntity(cell: Cell): void {
    const { entity, column, stage } = cell;
    const before: unknown = column.getEntityValue(entity);
    if (staysUnset(cell, before) || isFrozen(column, entity)) return;
    if (!cell.isShownBy(entity)) {
      try {
        cell.writeTo(entity);
      } finally {
        this.note(entity, column, before);
      }
    }
    if (stage.is !== 'waiting') this.noteSeen(cell);
  }

  /** TypeORM sets NULL for a number that is left out, or the one that its INSERT returns. A rollback takes that back too. */
  expectMerge({ column, entity, fresh, series }: Cell): void {
    const held: unknown = column.getEntityValue(entity);
    const returned =
      fresh?.text === undefined ? undefined : { text: fresh.text, column: series.column };
    this.changes.push({ entity, column, before: held, after: held, returned });
  }

  clearOnEntity({ column, entity }: Cell): void {
    this.set(entity, column, undefined);
  }

  set(entity: object, column: Column, value: unknown): void {
    const before: unknown = column.getEntityValue(entity);
    setUnlessFrozen(column, entity, value);
    this.note(entity, column, before);
  }

  stamp(entity: object, column: DateColumn, moment: Moment): void {
    this.set(entity, column.metadata, column.toProperty(moment));
  }

  /** After a rollback another row may get the entity's key, and saving it again would overwrite that row. */
  expectGeneratedKey(cell: Cell): void {
    const { countedKey } = cell.series;
    if (!countedKey || countedKey.getEntityValue(cell.entity) !== undefined) return;
    this.keyless ??= [];
    this.keyless.push([cell.entity, countedKey]);
  }

  undo(ending: Ending): void {
    if (ending !== 'unknown') this.forgetGeneratedKeys();
    this.takeBack();
  }

  private forgetGeneratedKeys(): void {
    for (const [entity, key] of this.keyless?.splice(0) ?? [])
      restore(entity, key, (held) => held !== undefined, undefined);
  }

  /** Gives the entities back as they came, except for what the caller has set since. */
  takeBack(): void {
    for (const undo of this.seenUndoings.splice(0).reverse()) undo();
    for (const { entity, column, before, after, returned } of this.changes.splice(0).reverse()) {
      const isOurs = (held: unknown) =>
        Object.is(held ?? null, after ?? null) ||
        (!!returned && returned.column.textOf(entity) === returned.text);
      restore(entity, column, isOurs, before);
    }
  }

  private noteSeen({ entity, series: { column } }: Cell): void {
    if (this.seenNumbers.cameWithItsNumber(entity, column)) return;
    this.seenUndoings.push(this.seenNumbers.undoing(entity, column));
    this.seenNumbers.note(entity, column);
  }

  private note(entity: object, column: Column, before: unknown): void {
    this.changes.push({ entity, column, before, after: column.getEntityValue(entity) });
  }
}

/** TypeORM itself sets NULL on a new entity, and a save shows no number that `select: false` hides. */
function staysUnset({ origin, text, stage, column }: Cell, held: unknown): boolean {
  if (origin === 'insert') return held === undefined && text === undefined;
  return origin === 'update' && (held ?? null) === null && stage.is === 'kept' && !column.isSelect;
}

/** One entity whose accessor throws must not keep the others from being restored, nor hide why the transaction ended. */
function restore(
  entity: object,
  column: Column,
  isOurs: (held: unknown) => boolean,
  before: unknown,
): void {
  try {
    if (isOurs(column.getEntityValue(entity))) setUnlessFrozen(column, entity, before);
  } catch {
    // The entity keeps what it shows.
  }
}
