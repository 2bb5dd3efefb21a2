import { isSkipped } from '../../issuing/model/request';
import type { ScopeValue } from '../../series/columns/scope-field';
import type { ScopeTexts } from '../../store/keys';
import { addOnce } from '../../support/collections';
import { restartToLoadRules, type CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { checkSupplied, decide, givenNumber } from './decide';
import { planUpdates } from './plan-update';
import { foretell, isCascaded, isSettled, needsStoredParents, type Intent } from './scope';

/**
 * The later rows of a call whose scopes can be told now. They take their numbers with the first
 * statement, so that a call takes its counters at once, and numbers its rows in the order given.
 */
export function planAhead({ call }: ChangeSet, own: Intent[]): Intent[] {
  if (call.reach === 'none' || call.unsent.size === own.length) return own;
  const scopes = new Map(own);
  const intents: Intent[] = [];
  const unknown = [...call.delayed];
  for (const cell of call.unsent) {
    let scope = scopes.get(cell);
    if (!scope && (cell.stage.is !== 'open' || unknown.includes(cell.series.name))) continue;
    scope ??= foretell(cell);
    if (isSettled(scope) || scopes.has(cell)) intents.push([cell, scope]);
    else addOnce(unknown, cell.series.name);
    scopes.delete(cell);
    // After the first statement, a search of all rows for each new parent would add up.
    if (call.reach === 'next' && unknown.length > 0 && scopes.size === 0) break;
  }
  call.reach = 'next';
  return intents;
}

/** Gives each row its stage. It gives a promise only for updates, whose stored rows are read first. */
export function plan(changes: ChangeSet, intents: Intent[]): Promise<void> | undefined {
  const inserts = intents.filter(([{ origin }]) => origin === 'insert');
  const ruled = inserts.filter(
    ([{ series }, scope]) => series.declaration.perScope && isSettled(scope),
  );
  restartToLoadRules(
    changes.call.rules,
    ruled
      .filter(([cell]) => !changes.defers(cell.series) && !isSkipped(cell.series, cell))
      .map(([{ series }, scope]) => ({ series, scope: scope as ScopeTexts })),
  );
  for (const [cell, scope] of inserts) planInsert(changes, cell, scope);
  if (inserts.length === intents.length) return undefined;
  return planUpdates(
    changes,
    intents.filter(([{ origin }]) => origin === 'update'),
  );
}

function planInsert(changes: ChangeSet, cell: CallCell, scope: ScopeValue[]): void {
  const { series, entity, call } = cell;
  const given = givenNumber(changes.task, series, entity);
  checkSupplied(series, given);
  const isLate =
    !isSettled(scope) ||
    (given === undefined && call.delayed.includes(series.name)) ||
    (needsStoredParents(cell) && isCascaded(cell, scope));
  if (!isLate && !changes.defers(series)) {
    return decide(changes, cell, {
      stored: undefined,
      given,
      hasMoved: false,
      mustWait: false,
      scope: scope,
    });
  }
  if (given !== undefined && !series.declaration.perScope) call.requests.read(series, cell, given);
  if (given === undefined && isSkipped(series, cell)) return cell.keep(undefined);
  cell.wait({ given });
  if (!changes.defers(series)) addOnce(call.delayed, series.name);
}
