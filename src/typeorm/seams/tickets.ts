import type { EntityMetadata, ValueTransformer } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { nextMicrotask } from '../../support/timers';
import { entitiesBeside, type Column } from '../compat';
import { wrapMethod } from './wrap';

// `save()` sends copies of its entities. A ticket stands in a copy's number column, and leads back.

/** The tickets of one call. TypeORM reads them all in one go, right after the call's hooks. */
class Issue {
  readonly places: [Map<object, Ticket>, object][] = [];
  isRead = false;

  close(): void {
    for (const [tickets, entity] of this.places.splice(0)) tickets.delete(entity);
  }
}

const BEARER = Symbol('typeorm-numbering.bearer');
const TICKETS = Symbol('typeorm-numbering.tickets');

/** A function, which TypeORM would call for its SQL. So a ticket that nobody collects fails its statement. */
type Ticket = (() => never) & { [BEARER]: unknown; issue: Issue };
type Ticketed = Column & { [TICKETS]?: Map<object, Ticket> };

const isTicket = (value: unknown): value is Ticket =>
  typeof value === 'function' && BEARER in value;

export interface Bearer {
  readonly entity: object;
  readonly column: Column;
}

/**
 * Seam "tickets": TypeORM reads each value that it writes through the column's `getEntityValue()`.
 * Returns the first bearer whose entity holds a ticket already, and then gives out none.
 */
export function handOut<One extends Bearer>(bearers: readonly One[]): One | undefined {
  const issue = new Issue();
  for (const bearer of bearers) {
    const { column, entity } = bearer;
    const tickets = (column as Ticketed)[TICKETS] ?? prepare(column);
    const earlier = tickets.get(entity)?.issue;
    // An earlier call that has not read its tickets by now has failed, or reads them next.
    if (earlier && !earlier.isRead) {
      issue.close();
      void nextMicrotask().then(() => earlier.close());
      return bearer;
    }
    earlier?.close();
    const ticket = (() => {
      throw seamBroken(column.propertyPath, 'builders');
    }) as Ticket;
    [ticket[BEARER], ticket.issue] = [bearer, issue];
    tickets.set(entity, ticket);
    issue.places.push([tickets, entity]);
  }
  return undefined;
}

/** Takes the tickets out of a statement's values, and gives each one's bearer with those values. */
export function collect<One extends Bearer>(
  metadata: EntityMetadata,
  all: object[],
): [One, object][] {
  const columns = metadata.columns.filter((column) => TICKETS in column);
  const found: [Ticket, object][] = [];
  for (const values of all) {
    for (const column of columns) {
      const ticket: unknown = column.getEntityValue(values);
      if (isTicket(ticket)) found.push([ticket, values]);
    }
  }
  return found.map(([ticket, values]) => {
    const bearer = ticket[BEARER] as One;
    ticket.issue.close();
    if (values !== bearer.entity) bearer.column.setEntityValue(values, undefined);
    return [bearer, values];
  });
}

function prepare(column: Ticketed): Map<object, Ticket> {
  const tickets = (column[TICKETS] = new Map<object, Ticket>());
  let isReferredTo = false;
  wrapMethod(column, 'getEntityValue', (read, entity, transform): unknown => {
    const ticket = tickets.size > 0 && !isReferredTo && tickets.get(entity);
    if (!ticket) return read(entity, transform);
    const { issue } = ticket;
    if (!issue.isRead) void nextMicrotask().then(() => issue.close());
    issue.isRead = true;
    return ticket;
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
  if (column.transformer) column.transformer = [column.transformer].flat().map(passingTickets);
  return tickets;
}

function passingTickets(transformer: ValueTransformer): ValueTransformer {
  return {
    from: (value): unknown => transformer.from(value),
    to: (value): unknown => (isTicket(value) ? value : transformer.to(value)),
  };
}
