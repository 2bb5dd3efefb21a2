import { scopeUnknownOutsideTransaction } from '../errors/refused-writes';
import { isSkipped } from '../issuing/request';
import { UNSETTLED, type ScopeColumn, type ScopeValue } from '../series/scope-field';
import { addOnce } from '../support/collections';
import type { Eventually } from '../support/eventually';
import { hasOtherHooks } from '../typeorm/calls';
import type { Call } from './call';
import { checkSupplied, decide, givenNumber } from './decide';
import type { Row } from './row';
import type { Write } from './write';

/** `delayed` lists the generators in which an earlier row waits. Gives a promise only for `perScope`. */
export function planInsert(
  write: Write,
  call: Call,
  row: Row,
  delayed: string[],
): Eventually<void> {
  const { series, entity } = row;
  const given = givenNumber(write, series, entity);
  checkSupplied(series, given);
  write.changes.expectGeneratedKey(row);

  const scope = series.scope.map((field) => settledValue(write, call, row, field));
  const mustWait = write.defers(series) || (given === undefined && delayed.includes(series.name));
  if (isSettled(scope) && !mustWait)
    return decide(write, row, { stored: undefined, given, scope, hasMoved: false });

  if (given !== undefined) {
    if (!series.declaration.perScope) write.requests.read(series, row, given);
    row.wait({ given });
  } else if (isSkipped(series, row)) row.keep(undefined);
  else if (write.inTransaction) {
    row.wait({ placeholder: write.takePlaceholder(series) });
    if (!write.defers(series)) addOnce(delayed, series.name);
  }
  // With no transaction, a crash would leave a placeholder behind; NULL is at least not wrong.
  else if (series.column.metadata.isNullable) row.wait({});
  else throw scopeUnknownOutsideTransaction(series.subject);
}

function isSettled(scope: ScopeValue[]): scope is (string | null)[] {
  return !scope.includes(UNSETTLED);
}

/** Whether a parent or a trigger may yet give the row this part of its scope. */
export function isLeftOpen(field: ScopeColumn, entity: object): boolean {
  const { relationMetadata } = field.column;
  const isParents = field.parentCanSet && relationMetadata?.getEntityValue(entity) === undefined;
  return (isParents || field.mayBeFilled) && !field.read(entity);
}

function settledValue(
  { inTransaction }: Write,
  call: Call,
  { series, entity }: Row,
  field: ScopeColumn,
): ScopeValue {
  const own = call.ownValue(field, entity);
  for (const listed of call.listedValues(field, entity)) if (listed !== own) return UNSETTLED;
  if (own !== undefined && own !== null) return own;

  const assumed = own === null ? null : field.fallback();
  const mayBeSetLater =
    isLeftOpen(field, entity) ||
    (own === undefined && hasOtherHooks(call.dataSource, series.metadata, 'beforeInsert'));
  const cannotBeStored = assumed === null && !field.isNullable;
  return mayBeSetLater && (inTransaction || cannotBeStored) ? UNSETTLED : assumed;
}
