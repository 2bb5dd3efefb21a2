import { isSkipped } from '../../issuing/model/request-builder';
import { forScope } from '../../series/error-scope';
import { NO_NUMBER } from '../../series/table/write-numbers';
import { addOnce } from '../../support/collections';
import type { CallCell } from '../model/call';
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
  const given = givenNumber(call, series, entity);
  refuseIfSupplied(call, series, given);

  const followsWaitingCell = given === undefined && call.delayedGenerators.includes(series.name);
  const canDecideNow =
    isComplete(scope) &&
    !followsWaitingCell &&
    !waitsForStoredParent(cell, scope) &&
    !changes.defers(series);
  if (canDecideNow)
    return decide(changes, cell, {
      stored: NO_NUMBER,
      given,
      scope,
      hasMoved: false,
      mustWait: false,
    });

  if (given === undefined && isSkipped(series, cell)) return cell.keep(NO_NUMBER);
  cell.wait({ given, bareValue: readGiven(cell, given) });
  if (!changes.defers(series)) addOnce(call.delayedGenerators, series.name);
}

/**
 * Returns the bare value of a supplied number that waits, if it can be read without its scope.
 * Reading refuses one beyond the maximum, and that is better done before the INSERT.
 */
function readGiven(cell: CallCell, given: string | undefined): string | undefined {
  const { series, call } = cell;
  if (given === undefined || series.declaration.perScope) return undefined;
  const { value } = call.requests.read(series, cell, given);
  return series.valueColumn && value?.toString();
}
