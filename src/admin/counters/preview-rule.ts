import { invalidArgument } from '../../errors/admin-errors';
import { heldByAnother } from '../../errors/write-errors';
import { requireLatest } from '../../issuing/chronology';
import { assignValues } from '../../issuing/counters/standing';
import { print } from '../../issuing/model/print';
import type { Run } from '../../issuing/model/run';
import { findUniqueConflict } from '../../issuing/stored/unique-conflict';
import type { ScopeRules } from '../../series/binding/scope-rules';
import type { Series } from '../../series/series';
import type { Session } from '../../session/session';
import { requestFor, resolveSampleRun, rulesOf, type Sample } from '../reading/sample';
import { asProperty } from './next';
import { readStanding } from './read-standing';

// A settings form must learn what a rule would do before it stores that rule. A bad one would stop
// the saves of its scope. So this makes the checks of a save, on what the tables hold now.

/** Returns the rules in which the series has this one, whatever its `perScope` would return. */
export function rulesWith(session: Session, series: Series, rule: unknown): ScopeRules {
  const { perScope } = series.declaration;
  if (!perScope)
    throw invalidArgument(
      series.subject,
      'it has no perScope, so no scope can have a rule of its own',
      'Use peek(), or previewNumber() for other options',
    );
  return rulesOf(session).assuming(perScope.ruleFor, rule);
}

/** The number that the next save of the sample would get. */
export async function previewNext(session: Session, sample: Sample): Promise<unknown> {
  const { series } = sample;
  const run = await resolveSampleRun(session.db, sample);
  let next = await findNext(session, sample, run, { withTable: false });
  // If a row is ahead of its counter, a save raises the counter past that row.
  if (next.isTaken) next = await findNext(session, sample, run, { withTable: true });
  if (next.isTaken) throw heldByAnother(series.subject, next.text);
  return asProperty(series, next.text);
}

async function findNext(
  session: Session,
  sample: Sample,
  run: Run,
  options: { withTable: boolean },
) {
  const { subject, declaration } = sample.series;
  const request = { ...requestFor(sample), run };
  const { last } = await assignValues(session.db, await readStanding(session, run, options), [
    request,
  ]);
  if (declaration.chronological)
    await session.runTask({ subject }, (task) => requireLatest(task, [request], [], undefined));
  const text = print(request, last);
  const isTaken = (await findUniqueConflict(session.db, [{ ...request, text }])) !== undefined;
  return { text, isTaken };
}
