import type { EntityMetadata, ValueTransformer } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { zip } from '../../support/collections';
import { nextMicrotask } from '../../support/timers';
import { entitiesBeside, type Column } from '../compat';
import type { Statement } from '../statement';
import { wrapMethod } from './wrap';

// `save()` sends copies of its entities, and its statements do not say which copy is whose. A guess
// by position could give a row another's number. So while TypeORM copies an entity, its number
// column reads as a sentinel. That lands in the copy, and leads from the statement back to the
// entity's cell.

/** What this seam needs to know of a cell. */
export interface SentinelCell {
  readonly entity: object;
  readonly column: Column;
  /** TypeORM updates a stored entity once for each time that a call names it. */
  readonly origin: 'insert' | 'update' | 'stored';
}

/** The sentinels of one call. TypeORM reads them all in one go, right after the call's hooks. */
class SentinelBatch {
  readonly attached: { sentinels: Map<object, Sentinel>; entity: object }[] = [];
  isRead = false;

  /** TypeORM has read one of them, and will have read all by the next microtask. */
  markRead(): void {
    if (this.isRead) return;
    this.isRead = true;
    this.detachSoon();
  }

  detachSoon(): void {
    void nextMicrotask().then(() => this.detach());
  }

  /** From now on the entities' columns read as usual again. */
  detach(): void {
    if (this.attached.length === 0) return;
    for (const { sentinels, entity } of this.attached.splice(0)) sentinels.delete(entity);
  }
}

const CELLS = Symbol('typeorm-numbering.cells');
const SENTINELS = Symbol('typeorm-numbering.sentinels');

/** A function, which TypeORM would call for its SQL. So a sentinel that nobody collects fails its statement. */
type Sentinel = (() => never) & { [CELLS]: SentinelCell[]; batch: SentinelBatch };
type SentinelColumn = Column & { [SENTINELS]?: Map<object, Sentinel> };

const isSentinel = (value: unknown): value is Sentinel =>
  typeof value === 'function' && CELLS in value;

/**
 * Seam "sentinels": TypeORM reads each value that it writes through the column's
 * `getEntityValue()`. If a cell's entity has a sentinel already, this attaches none and returns
 * that cell.
 */
export function attachSentinels<One extends SentinelCell>(cells: readonly One[]): One | undefined {
  const batch = new SentinelBatch();
  for (const cell of cells) {
    const { entity } = cell;
    const sentinels = ensureWrapped(cell.column);
    const existing = sentinels.get(entity);
    if (existing?.batch === batch && cell.origin === 'update') {
      existing[CELLS].push(cell);
      continue;
    }
    // An earlier call that has not read its sentinels by now has failed, or reads them next.
    const earlier = existing?.batch;
    if (earlier && !earlier.isRead) {
      batch.detach();
      earlier.detachSoon();
      return cell;
    }
    earlier?.detach();
    sentinels.set(entity, createSentinel(cell, batch));
    batch.attached.push({ sentinels, entity });
  }
  return undefined;
}

function createSentinel(cell: SentinelCell, batch: SentinelBatch): Sentinel {
  const sentinel = (() => {
    throw seamBroken(cell.column.propertyPath, 'builders');
  }) as Sentinel;
  sentinel[CELLS] = [cell];
  sentinel.batch = batch;
  return sentinel;
}

/** Whether these values are a copy that `save()` has made of a numbered entity. */
export function holdsSentinel({ columns }: EntityMetadata, values: object | undefined): boolean {
  return (
    !!values &&
    columns.some((column) => SENTINELS in column && isSentinel(column.getEntityValue(values)))
  );
}

/** Takes the sentinels out of a statement, and returns each one's cell with the values of its row. */
export function collectSentinels<One extends SentinelCell>(
  statement: Statement,
): { cell: One; values: object }[] {
  const columns = statement.metadata.columns.filter((column) => SENTINELS in column);
  // All are read first, because the entities of a direct `insert()` show none once the batch is
  // detached.
  const found: { sentinel: Sentinel; column: Column; given: object; values: object }[] = [];
  for (const [given, values] of zip(statement.given, statement.values)) {
    for (const column of columns) {
      const sentinel: unknown = column.getEntityValue(given);
      if (isSentinel(sentinel)) found.push({ sentinel, column, given, values });
    }
  }
  return found.map(({ sentinel, column, given, values }) => {
    const cells = sentinel[CELLS];
    const cell = (cells.length > 1 ? cells.shift() : cells[0]) as One;
    sentinel.batch.detach();
    if (given !== cell.entity) column.setEntityValue(values, undefined);
    return { cell, values };
  });
}

function ensureWrapped(column: SentinelColumn): Map<object, Sentinel> {
  column[SENTINELS] ??= wrapColumn(column);
  return column[SENTINELS];
}

/** Makes the column read as a sentinel for each entity in the map that it returns. */
function wrapColumn(column: Column): Map<object, Sentinel> {
  const sentinels = new Map<object, Sentinel>();
  let isReadForForeignKey = false;
  wrapMethod(column, 'getEntityValue', (read, entity, transform): unknown => {
    const sentinel = sentinels.size > 0 && !isReadForForeignKey && sentinels.get(entity);
    if (!sentinel) return read(entity, transform);
    sentinel.batch.markRead();
    return sentinel;
  });
  // A foreign key to the number reads it through this column too, and must get the real value.
  const others = entitiesBeside(column.entityMetadata).flatMap(({ columns }) => columns);
  for (const key of others.filter(({ referencedColumn }) => referencedColumn === column)) {
    wrapMethod(key, 'getEntityValue', (read, entity, transform): unknown => {
      isReadForForeignKey = true;
      try {
        return read(entity, transform);
      } finally {
        isReadForForeignKey = false;
      }
    });
  }
  if (column.transformer) column.transformer = [column.transformer].flat().map(passingSentinels);
  return sentinels;
}

function passingSentinels(transformer: ValueTransformer): ValueTransformer {
  return {
    from: (value): unknown => transformer.from(value),
    to: (value): unknown => (isSentinel(value) ? value : transformer.to(value)),
  };
}
