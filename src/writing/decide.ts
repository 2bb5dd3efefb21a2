import { columnNotUpdatable } from '../errors/refused-writes';
import { scopeChangeRejected, suppliedRejected } from '../errors/write-errors';
import type { Moment } from '../format/calendar';
import { isSkipped } from '../issuing/request';
import { runsOf } from '../issuing/run';
import type { TableSeries } from '../series/series';
import type { Database } from '../store/database';
import type { ScopeTexts } from '../store/keys';
import type { Row } from './row';
import type { Write } from './write';

export interface Situation {
  /** The number that the row has had so far. */
  stored: string | undefined;
  given: string | undefined;
  scope: ScopeTexts;
  hasMoved: boolean;
  /** Stands in for the entity's own date. Asked only if the row needs a new number. */
  date?: ((series: TableSeries) => Moment | 'clock' | undefined) | undefined;
}

/** The number that the caller has set, if the series takes one. A placeholder is none. */
export function givenNumber(
  { session }: Write,
  series: TableSeries,
  entity: object,
): string | undefined {
  if (series.declaration.supplied === 'replace') return undefined;
  const text = series.column.read(entity);
  return session.holdsPlaceholder(series, text) ? undefined : text;
}

export function checkSupplied(
  { subject, declaration }: TableSeries,
  given: string | undefined,
): void {
  if (given !== undefined && declaration.supplied === 'reject')
    throw suppliedRejected(subject, given);
}

/** Whether `decide` will need the scope's rule. */
export function needsRule(write: Write, row: Row, { stored, given, hasMoved }: Situation): boolean {
  if (!row.series.declaration.perScope) return false;
  if (
    given !== undefined ||
    (stored !== undefined && row.series.declaration.onScopeChange === 'keep')
  )
    return given !== undefined || hasMoved;
  return (
    (stored === undefined || hasMoved) && !write.defers(row.series) && !isSkipped(row.series, row)
  );
}

/** The rules for every write. A row that is left waiting wants its number at the commit. */
export function decide(write: Write, row: Row, situation: Situation): void {
  const { stored, given, scope, hasMoved } = situation;
  const { series } = row;
  const { onScopeChange } = series.declaration;
  let text = given ?? stored;

  if (given === undefined && stored !== undefined) {
    if (!hasMoved) return row.keep(stored, scope);
    if (onScopeChange === 'reject') throw scopeChangeRejected(series.subject, stored);
    if (onScopeChange === 'renumber') text = undefined;
  }
  if (text !== undefined)
    return row.issue(write.requests.supplied(write.ruled(series, scope), row, scope, text));
  if (isSkipped(series, row)) return row.keep(undefined, scope);
  if (row.origin === 'update' && !series.column.canChange) throw columnNotUpdatable(series.subject);
  if (write.defers(series)) return row.wait({});
  const ruled = write.ruled(series, scope);
  row.issue(write.requests.wanted(ruled, row, scope, situation.date?.(ruled)));
}

/** A change of spelling that the column ignores is no move. */
export async function differ(
  db: Database,
  series: TableSeries,
  a: ScopeTexts,
  b: ScopeTexts,
): Promise<boolean> {
  if (a.every((text, at) => text === b[at])) return false;
  const [from, to] = await runsOf(
    db,
    [a, b].map((scope) => ({ series, scope, period: '' })),
  );
  return from?.id !== to?.id;
}
