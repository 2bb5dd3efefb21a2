import type { EntityMetadata, ValueTransformer } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { zip } from '../../support/collections';
import { nextMicrotask } from '../../support/timers';
import { entitiesBeside, type Column } from '../compat';
import type { Statement } from '../statement';
import { wrapMethod } from './wrap';

// `save()` sends copies of its entities. A sentinel stands in a copy's number column, and leads back.

/** The sentinels of one call. TypeORM reads them all in one go, right after the call's hooks. */
class SentinelBatch {
  readonly attached: [Map<object, Sentinel>, object][] = [];
  isRead = false;

  close(): void {
    for (const [sentinels, entity] of this.attached.splice(0)) sentinels.delete(entity);
  }
}

const BEARERS = Symbol('typeorm-numbering.bearers');
const SENTINELS = Symbol('typeorm-numbering.sentinels');

/** A function, which TypeORM would call for its SQL. So a sentinel that nobody collects fails its statement. */
type Sentinel = (() => never) & { [BEARERS]: Bearer[]; batch: SentinelBatch };
type SentinelColumn = Column & { [SENTINELS]?: Map<object, Sentinel> };

const isSentinel = (value: unknown): value is Sentinel =>
  typeof value === 'function' && BEARERS in value;

export interface Bearer {
  readonly entity: object;
  readonly column: Column;
  /** TypeORM updates a stored entity once for each time that a call names it. */
  readonly origin: 'insert' | 'update' | 'stored';
}

/**
 * Seam "tickets": TypeORM reads each value that it writes through the column's `getEntityValue()`.
 * Returns the first bearer whose entity holds a sentinel already, and then gives out none.
 */
export function attachSentinels<One extends Bearer>(bearers: readonly One[]): One | undefined {
  const batch = new SentinelBatch();
  for (const bearer of bearers) {
    const { column, entity } = bearer;
    const sentinels = (column as SentinelColumn)[SENTINELS] ?? prepare(column);
    const held = sentinels.get(entity);
    const earlier = held?.batch;
    if (held && earlier === batch && bearer.origin === 'update') {
      held[BEARERS].push(bearer);
      continue;
    }
    // An earlier call that has not read its sentinels by now has failed, or reads them next.
    if (earlier && !earlier.isRead) {
      batch.close();
      void nextMicrotask().then(() => earlier.close());
      return bearer;
    }
    earlier?.close();
    const sentinel = (() => {
      throw seamBroken(column.propertyPath, 'builders');
    }) as Sentinel;
    sentinel[BEARERS] = [bearer];
    sentinel.batch = batch;
    sentinels.set(entity, sentinel);
    batch.attached.push([sentinels, entity]);
  }
  return undefined;
}

/** Whether these values are a copy that `save()` has made of a numbered entity. */
export function holdsSentinel({ columns }: EntityMetadata, values: object | undefined): boolean {
  return (
    !!values &&
    columns.some((column) => SENTINELS in column && isSentinel(column.getEntityValue(values)))
  );
}

/** Takes the sentinels out of a statement, and gives each one's bearer with the values of its row. */
export function collectSentinels<One extends Bearer>(statement: Statement): [One, object][] {
  const columns = statement.metadata.columns.filter((column) => SENTINELS in column);
  const found: [Sentinel, Column, object, object][] = [];
  for (const [given, values] of zip(statement.given, statement.values)) {
    for (const column of columns) {
      const sentinel: unknown = column.getEntityValue(given);
      if (isSentinel(sentinel)) found.push([sentinel, column, given, values]);
    }
  }
  return found.map(([sentinel, column, given, values]) => {
    const bearers = sentinel[BEARERS];
    const bearer = (bearers.length > 1 ? bearers.shift() : bearers[0]) as One;
    sentinel.batch.close();
    if (given !== bearer.entity) column.setEntityValue(values, undefined);
    return [bearer, values];
  });
}

function prepare(column: SentinelColumn): Map<object, Sentinel> {
  const sentinels = (column[SENTINELS] = new Map<object, Sentinel>());
  let isReferredTo = false;
  wrapMethod(column, 'getEntityValue', (read, entity, transform): unknown => {
    const sentinel = sentinels.size > 0 && !isReferredTo && sentinels.get(entity);
    if (!sentinel) return read(entity, transform);
    const { batch } = sentinel;
    if (!batch.isRead) void nextMicrotask().then(() => batch.close());
    batch.isRead = true;
    return sentinel;
  });
  // A foreign key to the number reads it through this column too.
  const others = entitiesBeside(column.entityMetadata).flatMap(({ columns }) => columns);
  for (const key of others.filter(({ referencedColumn }) => referencedColumn === column)) {
    wrapMethod(key, 'getEntityValue', (read, entity, transform): unknown => {
      isReferredTo = true;
      try {
        return read(entity, transform);
      } finally {
        isReferredTo = false;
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
