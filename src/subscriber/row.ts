import { columnNotUpdatable } from '../errors/refused-writes';
import { scopeChangeRejected, suppliedRejected } from '../errors/write-errors';
import { isSkipped, type Request, type RequestBuilder } from '../issuing/request';
import { runsOf } from '../issuing/run';
import type { TableSeries } from '../series/series';
import type { Session } from '../session/session';
import type { ScopeTexts } from '../store/keys';

/** One numbered property of one entity that is being written. */
export interface Row {
  series: TableSeries;
  entity: object;
  view: object;
  isNew: boolean;
  /** The number that it should end up with, as far as is known. */
  text?: string | undefined;
  /** The scope in which `text` is right. */
  scope?: ScopeTexts | undefined;
  request?: Request | undefined;
  /** Set when the row must be read back once it is written, to learn its scope. */
  later?: Later | undefined;
}

export interface Later {
  /** A number that the caller set. */
  given?: string | undefined;
  /** Stands in the column meanwhile. */
  placeholder?: string | undefined;
  /** The number was issued for a scope that the row may not have gone to. */
  wasGuess?: boolean;
}

export interface Facts {
  /** The number that the row has had so far. */
  stored: string | undefined;
  given: string | undefined;
  scope: ScopeTexts;
  hasMoved: boolean;
}

export function checkSupplied(
  { subject, declaration }: TableSeries,
  given: string | undefined,
): void {
  if (given !== undefined && declaration.supplied === 'reject')
    throw suppliedRejected(subject, given);
}

/** The rules for every write: sets the row's number, or the request that will give it one. */
export function decide(
  row: Row,
  requests: RequestBuilder,
  { stored, given, scope, hasMoved }: Facts,
): void {
  const { series, view } = row;
  const { onScopeChange } = series.declaration;
  row.scope = scope;
  row.request = undefined;
  row.text = given ?? stored;

  if (given === undefined && stored !== undefined) {
    if (!hasMoved) return;
    if (onScopeChange === 'reject') throw scopeChangeRejected(series.subject, stored);
    if (onScopeChange === 'renumber') row.text = undefined;
  }
  if (row.text !== undefined) row.request = requests.supplied(series, view, scope, row.text);
  else if (!isSkipped(series, view)) {
    if (!row.isNew && !series.column.canChange) throw columnNotUpdatable(series.subject);
    row.request = requests.wanted(series, view, scope);
  }
}

/** A change of spelling that the column ignores is no move. */
export async function differ(
  session: Session,
  series: TableSeries,
  a: ScopeTexts,
  b: ScopeTexts,
): Promise<boolean> {
  if (a.every((text, at) => text === b[at])) return false;
  const [from, to] = await runsOf(
    session,
    [a, b].map((scope) => ({ series, scope, period: '' })),
  );
  return from?.id !== to?.id;
}
