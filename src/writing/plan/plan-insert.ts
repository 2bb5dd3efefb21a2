import { isSkipped } from '../../issuing/model/request-builder';
import { forScope } from '../../series/error-scope';
import { addOnce } from '../../support/collections';
import type { ChangeSet } from '../model/change-set';
import { restartToLoadRules } from '../model/load-rules';
import { decide, givenNumber, refuseIfSupplied } from './decide';
import { isComplete, waitsForStoredParent, type Destination } from './scope';

export function planInserts(changes: ChangeSet, destinations: Destination[]): void {
  const perScope = destinations.filter(({ cell }) => cell.series.declaration.perScope);
  const needingRules = perScope.flatMap(({ cell, scope }) => {
    const { series } = cell;
    if (!isComplete(scope) || changes.defers(series) || isSkipped(series, cell)) return [];
    return { series, scope };
  });
  restartToLoadRules(changes.call.rules, needingRules);
  for (const destination of destinations) {
    const { cell, scope } = destination;
    const plan = () => planInsert(changes, destination);
    if (isComplete(scope)) forScope({ series: cell.series, scope }, plan);
    else plan();
  }
}

function planInsert(changes: ChangeSet, { cell, scope }: Destination): void {
  const { series, entity, call } = cell;
  const given = givenNumber(changes.task, series, entity);
  refuseIfSupplied(series, given);

  const followsWaitingCell = given === undefined && call.delayedGenerators.includes(series.name);
  const canDecideNow =
    isComplete(scope) &&
    !followsWaitingCell &&
    !waitsForStoredParent(cell, scope) &&
    !changes.defers(series);
  if (canDecideNow)
    return decide(changes, cell, {
      storedText: undefined,
      given,
      scope,
      hasMoved: false,
      mustWait: false,
    });

  // Reading a supplied number refuses one beyond the maximum, and that is better done before the
  // INSERT.
  if (given !== undefined && !series.declaration.perScope) call.requests.read(series, cell, given);
  if (given === undefined && isSkipped(series, cell)) return cell.keep(undefined);
  cell.wait({ given });
  if (!changes.defers(series)) addOnce(call.delayedGenerators, series.name);
}
