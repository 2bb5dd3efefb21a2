import { NumberingError } from '../errors/numbering-error';
import { namesIn } from '../errors/subject';
import type { ScopeTexts } from '../store/keys';
import { describeScope, type Series } from './series';

// Most errors arise in a column or a format, which knows its series but not the row's scope. So the
// code that works on one scope catches them, and adds that scope here.

interface Scoped {
  series: Series;
  scope: ScopeTexts;
}

/** Returns the error. If it is about this series and tells no scope yet, it gets this one. */
export function inScope(error: unknown, { series, scope }: Scoped): unknown {
  if (!(error instanceof NumberingError) || error.scope) return error;
  // A callback may pass on the error of another series.
  const { entity, property } = namesIn(series.subject);
  if (error.entity !== entity || error.property !== property) return error;
  return Object.assign(error, { scope: describeScope(series, scope) });
}

/** Runs synchronous work on one scope, so that its errors tell that scope. */
export function forScope<Result>(scoped: Scoped, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw inScope(error, scoped);
  }
}

/** As `forScope`, for work that is asynchronous. */
export async function forScopeAsync<Result>(
  scoped: Scoped,
  work: () => Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw inScope(error, scoped);
  }
}
