import type { EntityMetadata, ValueTransformer } from 'typeorm';
import { seamBroken } from '../../errors/setup-errors';
import { zip } from '../../support/collections';
import { nextMicrotask } from '../../support/timers';
import { entitiesBeside, type Column } from '../compat';
import type { Statement } from '../statement';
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

const BEARERS = Symbol('typeorm-numbering.bearers');
const TICKETS = Symbol('typeorm-numbering.tickets');

/** A function, which TypeORM would call for its SQL. So a ticket that nobody collects fails its statement. */
type Ticket = (() => never) & { [BEARERS]: Bearer[]; issue: Issue };
type Ticketed = Column & { [TICKETS]?: Map<object, Ticket> };

const isTicket = (value: unknown): value is Ticket =>
  typeof value === 'function' && BEARERS in value;

export interface Bearer {
  readonly entity: object;
  readonly column: Column;
  /** TypeORM updates a stored entity once for each time that a call names it. */
  readonly origin: 'insert' | 'update' | 'stored';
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
    const held = tickets.get(entity);
    const earlier = held?.issue;
    if (held && earlier === issue && bearer.origin === 'update') {
      held[BEARERS].push(bearer);
      continue;
    }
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
    ticket[BEARERS] = [bearer];
    ticket.issue = issue;
    tickets.set(entity, ticket);
    issue.places.push([tickets, entity]);
  }
  return undefined;
}

/** Whether these values are a copy that `save()` has made of a numbered entity. */
export function holdsTicket({ columns }: EntityMetadata, values: object | undefined): boolean {
  return (
    !!values &&
    columns.some((column) => TICKETS in column && isTicket(column.getEntityValue(values)))
  );
}

/** Takes the tickets out of a statement, and gives each one's bearer with the values of its row. */
export function collect<One extends Bearer>(statement: Statement): [One, object][] {
  const columns = statement.metadata.columns.filter((column) => TICKETS in column);
  const found: [Ticket, Column, object, object][] = [];
  for (const [given, values] of zip(statement.given, statement.values)) {
    for (const column of columns) {
      const ticket: unknown = column.getEntityValue(given);
      if (isTicket(ticket)) found.push([ticket, column, given, values]);
    }
  }
  return found.map(([ticket, column, given, values]) => {
    const bearers = ticket[BEARERS];
    const bearer = (bearers.length > 1 ? bearers.shift() : bearers[0]) as One;
    ticket.issue.close();
    if (given !== bearer.entity) column.setEntityValue(values, undefined);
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
