import { columnNotUpdatable } from '../../errors/refused-writes';
import { scopeChangeRejected, suppliedRejected } from '../../errors/write-errors';
import type { Moment } from '../../format/dates/calendar';
import { isSkipped } from '../../issuing/model/request-builder';
import type { TableSeries } from '../../series/series';
import { NO_NUMBER, type Contents } from '../../series/table/write-numbers';
import type { ScopeTexts } from '../../store/keys';
import { CallCell, type Call } from '../model/call';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import { restartToLoadRules } from '../model/load-rules';
import { showPrintedParents } from './show-parents';

export interface Situation {
  /** The number that the row has had so far. */
  stored: Contents;
  /** The number that the caller has set. */
  given: string | undefined;
  scope: ScopeTexts;
  hasMoved: boolean;
  /** A new number can be taken only after the row is written. */
  mustWait: boolean;
  /** Stands in for the entity's own date. It is asked only if the cell needs a new number. */
  date?: ((series: TableSeries) => Moment | 'clock' | undefined) | undefined;
}

/** The rules for every write: whether a cell keeps its number, asks for one, or waits. */
export function decide(changes: ChangeSet, cell: Cell, situation: Situation): void {
  const { stored, given, hasMoved } = situation;
  const storedText = stored.text;
  const { subject, declaration } = cell.series;
  if (given !== undefined) return askForSupplied(changes.call, cell, situation, given);
  if (storedText === undefined) return askForNew(changes.call, cell, situation);
  if (!hasMoved) return cell.keep(stored);

  if (declaration.onScopeChange === 'reject') throw scopeChangeRejected(subject, storedText);
  if (declaration.onScopeChange === 'renumber') return askForNew(changes.call, cell, situation);
  // The row brings its number along, and its new run must not issue that again.
  askForSupplied(changes.call, cell, situation, storedText);
}

function askForNew(call: Call, cell: Cell, { scope, mustWait, date }: Situation): void {
  const { series } = cell;
  if (isSkipped(series, cell)) return cell.keep(NO_NUMBER);
  if (cell.origin === 'update' && !series.column.canChange)
    throw columnNotUpdatable(series.subject);
  if (mustWait) return cell.wait();
  if (call.importBatch?.generatorsToCome.has(series.name)) return cell.wait({ awaitsImport: true });
  const ruled = seriesInScope(call, series, scope);
  // A cell that is numbered late has got its parents from its stored row.
  if (cell instanceof CallCell && ruled.format.fieldPaths.length > 0)
    showPrintedParents(cell, ruled.format.fieldPaths);
  cell.askFor(call.requests.wanted(ruled, cell, scope, date?.(ruled)));
}

function askForSupplied(call: Call, cell: Cell, { scope }: Situation, text: string): void {
  const ruled = seriesInScope(call, cell.series, scope);
  // Only its fields can tell where the value of such a number begins.
  if (cell instanceof CallCell && ruled.format.canRunTogether)
    showPrintedParents(cell, ruled.format.fieldPaths);
  cell.askFor(call.requests.supplied(ruled, cell, scope, text));
}

function seriesInScope({ rules }: Call, series: TableSeries, scope: ScopeTexts): TableSeries {
  if (series.declaration.perScope) restartToLoadRules(rules, [{ series, scope }]);
  return rules.of(series, scope);
}

/** The number that the caller has set, if the series takes one. A placeholder is none. */
export function givenNumber(call: Call, series: TableSeries, entity: object): string | undefined {
  if (call.suppliedIn(series) === 'replace') return undefined;
  const text = series.column.read(entity);
  return call.session.placeholders.has(series, text) ? undefined : text;
}

export function refuseIfSupplied(call: Call, series: TableSeries, given: string | undefined): void {
  if (given !== undefined && call.suppliedIn(series) === 'reject')
    throw suppliedRejected(series.subject, given);
}
