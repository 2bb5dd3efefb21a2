import { invalidArgument, scopeNotGiven } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import type { Moment } from '../../format/dates/calendar';
import type { FieldTexts } from '../../format/parts';
import type { Request } from '../../issuing/model/request';
import { RequestBuilder } from '../../issuing/model/request-builder';
import { resolveRun, type Run } from '../../issuing/model/run';
import { ScopeRules } from '../../series/binding/scope-rules';
import { UNSETTLED } from '../../series/columns/scope-field';
import { inScope } from '../../series/error-scope';
import { fieldsInView, printedRelations } from '../../series/fields';
import { NO_OVERLAY, datedBy, overlayFor, type EntityView } from '../../series/overlay';
import { periodAt } from '../../series/read-number';
import { hasTable, needsMoment, type Series } from '../../series/series';
import type { Session } from '../../session/session';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import { valueAt } from '../../support/property-path';
import { PrintedParents, unloadedParents } from '../../writing/model/printed-parents';

/** What names a run: a partial entity, or the command line's scope and date. */
export interface Sample {
  /** The series under the rule of the sample's scope. */
  series: Series;
  scope: ScopeTexts;
  view: EntityView;
  /** Absent where the clock decides. */
  date: Moment | undefined;
  requests: RequestBuilder;
}

export const rulesOf = ({ runner, runtime }: Pick<Session, 'runner' | 'runtime'>) =>
  new ScopeRules(runner.manager, runtime.settings);

/** Reads a sample and runs work on it. An error of that work tells the sample's scope. */
export async function withSample<Result>(
  session: Session,
  base: Series,
  given: unknown,
  work: (sample: Sample) => Promise<Result>,
  rules = rulesOf(session),
): Promise<Result> {
  const view = viewOfSample(base, given);
  const scope = scopeOfSample(base, view);
  try {
    const series = await rules.ask(base, scope);
    await loadParentsOfSample(session, series, view);
    const requests = new RequestBuilder(session.runtime.settings.now, session);
    return await work({
      series,
      scope,
      view,
      requests,
      date: dateOfSample(requests, series, view),
    });
  } catch (error) {
    throw inScope(error, { series: base, scope });
  }
}

export async function loadParentsOfSample(
  session: Session,
  series: Series,
  view: EntityView,
): Promise<void> {
  const child = { ...view, series };
  const links = unloadedParents(child, series.fieldPaths);
  const parents = new PrintedParents();
  await parents.load(session.db, links);
  for (const link of links) parents.layOver(session, child, link);
  view.overlay = child.overlay;
}

export function scopeOfSample({ subject, scope }: Series, { entity }: EntityView): ScopeTexts {
  return scope.map((field) => {
    const own = field.read(entity);
    const value = own === undefined ? field.fallback() : own;
    if (value !== UNSETTLED && (value !== null || own === null || field.isNullable)) return value;
    throw scopeNotGiven(subject, field.name);
  });
}

export function viewOfSample(series: Series, entity: unknown = {}): EntityView {
  if (typeof entity !== 'object' || entity === null)
    throw invalidArgument(series.subject, `the sample is ${show(entity)}`, 'Pass a partial entity');
  const overlay = hasTable(series) ? overlayFor(series, entity) : NO_OVERLAY;
  const needsOverlay = overlay.length > 0 || printedRelations(series, series.fieldPaths).length > 0;
  if (!needsOverlay || Object.isExtensible(entity)) return { entity, overlay };
  return viewOfSample(series, Object.create(entity));
}

export function dateOfSample(
  requests: RequestBuilder,
  series: Series,
  view: EntityView,
): Moment | undefined {
  const { date } = series.declaration;
  const isDated = date !== undefined && valueAt(view.entity, date) !== undefined;
  return isDated && needsMoment(series) ? requests.dateOf(series, view) : undefined;
}

export function requestFor({ requests, series, view, scope, date }: Sample): Request {
  return requests.wanted(series, view, scope, date ?? 'clock');
}

/** The fields that the sample gives. Without a date of its own, it is dated now. */
export function fieldsOfSample({ view, date, requests }: Sample, series: Series): FieldTexts {
  const dated =
    date || !needsMoment(series) ? view : datedBy(requests.clock.momentFor(series), series, view);
  return fieldsInView(series, series.format.fieldPaths, dated);
}

export function resolveSampleRun(
  db: Database,
  { series, scope, date, requests }: Sample,
): Promise<Run> {
  return resolveRun(db, {
    series,
    scope,
    period: periodAt(series, () => date ?? requests.clock.momentFor(series)),
  });
}
