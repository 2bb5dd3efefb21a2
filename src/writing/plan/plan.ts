import { isSkipped } from '../../issuing/model/request';
import type { ScopeValue } from '../../series/columns/scope-field';
import type { ScopeTexts } from '../../store/keys';
import { addOnce } from '../../support/collections';
import { pauseForRules, type CallRow } from '../model/call';
import type { Write } from '../model/change-set';
import { checkSupplied, decide, givenNumber } from './decide';
import { planUpdates } from './plan-update';
import { foretell, isCascaded, isSettled, needsStoredParents, type Intent } from './scope';

/**
 * The later rows of a call whose scopes can be told now. They take their numbers with the first
 * statement, so that a call takes its counters at once, and numbers its rows in the order given.
 */
export function planAhead({ call }: Write, own: Intent[]): Intent[] {
  if (call.reach === 'none' || call.unsent.size === own.length) return own;
  const scopes = new Map(own);
  const intents: Intent[] = [];
  const unknown = [...call.delayed];
  for (const row of call.unsent) {
    let scope = scopes.get(row);
    if (!scope && (row.stage.is !== 'open' || unknown.includes(row.series.name))) continue;
    scope ??= foretell(row);
    if (isSettled(scope) || scopes.has(row)) intents.push([row, scope]);
    else addOnce(unknown, row.series.name);
    scopes.delete(row);
    // After the first statement, a search of all rows for each new parent would add up.
    if (call.reach === 'next' && unknown.length > 0 && scopes.size === 0) break;
  }
  call.reach = 'next';
  return intents;
}

/** Gives each row its stage. It gives a promise only for updates, whose stored rows are read first. */
export function plan(write: Write, intents: Intent[]): Promise<void> | undefined {
  const inserts = intents.filter(([{ origin }]) => origin === 'insert');
  const ruled = inserts.filter(
    ([{ series }, scope]) => series.declaration.perScope && isSettled(scope),
  );
  pauseForRules(
    write.call.rules,
    ruled
      .filter(([row]) => !write.defers(row.series) && !isSkipped(row.series, row))
      .map(([{ series }, scope]) => ({ series, scope: scope as ScopeTexts })),
  );
  for (const [row, scope] of inserts) planInsert(write, row, scope);
  if (inserts.length === intents.length) return undefined;
  return planUpdates(
    write,
    intents.filter(([{ origin }]) => origin === 'update'),
  );
}

function planInsert(write: Write, row: CallRow, scope: ScopeValue[]): void {
  const { series, entity, call } = row;
  const given = givenNumber(write.step, series, entity);
  checkSupplied(series, given);
  const isLate =
    !isSettled(scope) ||
    (given === undefined && call.delayed.includes(series.name)) ||
    (needsStoredParents(row) && isCascaded(row, scope));
  if (!isLate && !write.defers(series)) {
    return decide(write, row, {
      stored: undefined,
      given,
      hasMoved: false,
      mustWait: false,
      scope: scope,
    });
  }
  if (given !== undefined && !series.declaration.perScope) call.requests.read(series, row, given);
  if (given === undefined && isSkipped(series, row)) return row.keep(undefined);
  row.wait({ given });
  if (!write.defers(series)) addOnce(call.delayed, series.name);
}
