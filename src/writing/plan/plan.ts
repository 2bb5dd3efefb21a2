import { introspect, isIntrospected } from '../../series/introspect';
import type { TableSeries } from '../../series/series';
import { addOnce } from '../../support/collections';
import type { Statement } from '../../typeorm/statement';
import type { Call, CallCell } from '../model/call';
import type { CarriedCell, StatementChanges } from '../model/statement-changes';
import { planInserts } from './plan-insert';
import { planUpdates } from './plan-update';
import {
  isSameScope,
  isSettled,
  predictScope,
  respellDates,
  scopeOfUpdate,
  settleInsertScope,
  type Destination,
} from './scope';

// Planning gives each cell its stage: it keeps what it has, asks for a number, or waits. Planning
// takes no number, so a refusal leaves no gap.
//
// A call may send several statements. If each locked its own counters, two calls that save the same
// scopes in opposite orders could deadlock. So the first statement also plans the cells of the later
// ones, from their predicted scopes. If a statement then shows another scope, the numbers are
// released and planned again.

export interface Plan {
  /** The cells whose numbers are to be taken now. */
  cells: readonly CallCell[];
  /** Cells of later statements may have been planned too. */
  isAhead: boolean;
}

export async function planNumbers(changes: StatementChanges): Promise<Plan> {
  const { task, call, cells } = changes;
  const unknownTables = seriesToIntrospect(changes);
  if (unknownTables.length > 0) await introspect(task, unknownTables);

  const own = changes.carried.map((carried) => prepareDestination(carried, changes.statement));
  if (!own.every(isAsPredicted)) {
    await changes.reservations.release(task);
    for (const destination of own) if (!isAsPredicted(destination)) destination.cell.reopen();
  }

  const open = own.filter(({ cell }) => cell.stage.is === 'open');
  // An earlier statement of the call has planned them all.
  if (open.length === 0) return { cells, isAhead: false };
  const hasLaterCells = call.lookahead !== 'none' && call.unsent.size !== open.length;
  // A task's own transaction ends with its statement, so it cannot hold numbers for later ones.
  const isAhead = hasLaterCells && task.inCallerTransaction;
  const destinations = isAhead ? planAhead(call, open) : open;
  for (const { cell, scope } of destinations) cell.predictedScope = scope;

  planInserts(
    changes,
    destinations.filter(({ cell }) => cell.origin === 'insert'),
  );
  const updates = destinations.filter(({ cell }) => cell.origin === 'update');
  if (updates.length > 0) await planUpdates(changes, updates);

  if (!isAhead) return { cells, isAhead };
  return { cells: [...new Set([...destinations.map(({ cell }) => cell), ...cells])], isAhead };
}

function seriesToIntrospect({ task, call, cells }: StatementChanges): TableSeries[] {
  const all: TableSeries[] = [];
  for (const { series } of call.lookahead === 'all' ? call.unsent : cells) addOnce(all, series);
  return all.filter((series) => !isIntrospected(task.db, series));
}

function prepareDestination(carried: CarriedCell, statement: Statement): Destination {
  const { cell, values } = carried;
  if (!statement.isDirect) cell.sentValues = values;
  respellDates(cell.series, cell.entity);
  respellDates(cell.series, values);
  if (!statement.isInsert) return { cell, scope: scopeOfUpdate(carried) };

  const scope = settleInsertScope(carried, statement);
  // A new parent's key shows here for the first time, and tells the scope of its other children
  // too.
  if (cell.call.unsent.size > 1) cell.call.parents.noteKeys(cell.series.scope, cell.entity, scope);
  return { cell, scope };
}

function isAsPredicted({ cell, scope }: Destination): boolean {
  return cell.stage.is === 'open' || isSameScope(scope, cell.predictedScope);
}

/** Returns the statement's own cells, and the later ones whose scopes can be told now, in the call's order. */
function planAhead(call: Call, own: Destination[]): Destination[] {
  const ownToCome = new Map(own.map((destination) => [destination.cell, destination]));
  const destinations: Destination[] = [];
  // Once a cell's scope is unknown, the later cells of its generator must not overtake it.
  const blocked = [...call.delayedGenerators];
  for (const cell of call.unsent) {
    const ownDestination = ownToCome.get(cell);
    if (ownDestination) {
      destinations.push(ownDestination);
      ownToCome.delete(cell);
    } else if (cell.stage.is === 'open' && !blocked.includes(cell.series.name)) {
      const scope = predictScope(cell);
      if (isSettled(scope)) destinations.push({ cell, scope });
      else addOnce(blocked, cell.series.name);
    }
    // Only the first statement looks at all cells. To do so for each new parent would take
    // quadratic time.
    if (call.lookahead === 'next' && blocked.length > 0 && ownToCome.size === 0) break;
  }
  call.lookahead = 'next';
  return destinations;
}
