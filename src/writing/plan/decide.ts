import { columnNotUpdatable } from '../../errors/refused-writes';
import { scopeChangeRejected, suppliedRejected } from '../../errors/write-errors';
import type { Moment } from '../../format/dates/calendar';
import type { Context } from '../../issuing/model/context';
import { isSkipped } from '../../issuing/model/request';
import { resolveRuns } from '../../issuing/model/run';
import type { TableSeries } from '../../series/series';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import { restartToLoadRules } from '../model/call';
import type { Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';

export interface Situation {
  /** The number that the row has had so far. */
  stored: string | undefined;
  given: string | undefined;
  scope: ScopeTexts;
  hasMoved: boolean;
  /** A new number can be taken only after the row is written. */
  mustWait: boolean;
  /** Stands in for the entity's own date. Asked only if the row needs a new number. */
  date?: ((series: TableSeries) => Moment | 'clock' | undefined) | undefined;
}

/** The number that the caller has set, if the series takes one. A placeholder is none. */
export function givenNumber(
  { placeholders }: Pick<Context, 'placeholders'>,
  series: TableSeries,
  entity: object,
): string | undefined {
  if (series.declaration.supplied === 'replace') return undefined;
  const text = series.column.read(entity);
  return placeholders.has(series, text) ? undefined : text;
}

export function checkSupplied(
  { subject, declaration }: TableSeries,
  given: string | undefined,
): void {
  if (given !== undefined && declaration.supplied === 'reject')
    throw suppliedRejected(subject, given);
}

/** The rules for every write. */
export function decide(changes: ChangeSet, cell: Cell, situation: Situation): void {
  const { stored, given, scope, hasMoved } = situation;
  const { series } = cell;
  const { onScopeChange } = series.declaration;
  const hasOwn = given === undefined && stored !== undefined;
  if (hasOwn && !hasMoved) return cell.keep(stored);
  if (hasOwn && onScopeChange === 'reject') throw scopeChangeRejected(series.subject, stored);

  const text = hasOwn && onScopeChange === 'renumber' ? undefined : (given ?? stored);
  if (text === undefined) {
    if (isSkipped(series, cell)) return cell.keep(undefined);
    if (cell.origin === 'update' && !series.column.canChange)
      throw columnNotUpdatable(series.subject);
    if (situation.mustWait) return cell.wait({});
  }
  const { requests, rules } = changes.call;
  if (series.declaration.perScope) restartToLoadRules(changes.call.rules, [{ series, scope }]);
  const ruled = rules.of(series, scope);
  cell.issue(
    text === undefined
      ? requests.wanted(ruled, cell, scope, situation.date?.(ruled))
      : requests.supplied(ruled, cell, scope, text),
  );
}

export const isSameScope = (a: readonly unknown[], b: readonly unknown[] | undefined): boolean =>
  b !== undefined && a.every((text, at) => text === b[at]);

/** A change of spelling that the column ignores is no move. */
export async function differ(
  db: Database,
  series: TableSeries,
  a: ScopeTexts,
  b: ScopeTexts,
): Promise<boolean> {
  if (isSameScope(a, b)) return false;
  const [from, to] = await resolveRuns(
    db,
    [a, b].map((scope) => ({ series, scope, period: '' })),
  );
  return from?.id !== to?.id;
}
