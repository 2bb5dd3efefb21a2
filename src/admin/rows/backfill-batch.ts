import { NumberingError } from '../../errors/numbering-error';
import { namesIn } from '../../errors/subject';
import { show } from '../../errors/wording';
import { issue } from '../../issuing/issue';
import { bareValueOf, type Request } from '../../issuing/model/request';
import { RequestBuilder, isSkipped } from '../../issuing/model/request-builder';
import type { ScopeRules } from '../../series/binding/scope-rules';
import { scopeNotStorable } from '../../series/columns/scope-field';
import { inScope } from '../../series/error-scope';
import { NO_OVERLAY } from '../../series/overlay';
import { mustLoadEntity, needsMoment, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { NO_NUMBER, writeNumbers } from '../../series/table/write-numbers';
import type { Session } from '../../session/session';
import type { Task } from '../../session/task';
import { restartToLoadRules } from '../../writing/model/load-rules';
import { inTransaction } from '../in-transaction';

export interface BatchOptions {
  /** This turns false when a rollback undoes the sync, so it must be read as late as possible. */
  isSynced: boolean;
  dryRun: boolean;
  rules: ScopeRules;
}

/** Numbers those of these rows that still have no number, in the order of the keys. */
export function backfillBatch(
  session: Session,
  series: TableSeries,
  keys: unknown[][],
  options: BatchOptions,
) {
  const { dryRun, rules } = options;
  const { subject } = series;
  const work = async (task: Task) => {
    const table = new NumberedTable(task.db, series);
    const found = await table.findByKeys(keys, { lock: !dryRun });
    const rows = found.filter((row): row is StoredRow => !!row && row.text === undefined);
    restartToLoadRules(
      rules,
      rows.flatMap(({ scope, oddScope }) => (oddScope ? [] : { series, scope })),
    );
    const wanted = await buildRequests(task, table, rows, rules);
    if (!dryRun) {
      await issue(
        task,
        wanted.map(({ request }) => request),
        options,
      );
      const changes = wanted.map(({ key, request }) => ({
        key,
        from: NO_NUMBER,
        to: { text: request.text, bareValue: bareValueOf(request) },
      }));
      await task.transaction.orRollbackOnly(subject, () => writeNumbers(table, changes));
    }
    return { numbered: wanted.length, skipped: rows.length - wanted.length };
  };
  return dryRun
    ? session.runTask({ subject }, work)
    : inTransaction(session, () => session.runTask({ subject }, work));
}

async function buildRequests(
  task: Task,
  table: NumberedTable,
  rows: StoredRow[],
  rules: ScopeRules,
) {
  const base = table.series;
  const requests = new RequestBuilder(task.runtime.settings.now, task);
  const entities = mustLoadEntity(base)
    ? await loadEntities(
        table,
        rows.map(({ key }) => key),
      )
    : rows.map(() => ({}));
  const wanted: { key: unknown[]; request: Request }[] = [];

  for (const [at, { key, scope, oddScope, date }] of rows.entries()) {
    const entity = entities[at];
    const view = entity && { entity, overlay: NO_OVERLAY };
    try {
      if (!view || isSkipped(base, view)) continue;
      if (oddScope) throw scopeNotStorable(base.subject, oddScope.name, oddScope.value);
      if (rules.faultOf(base, scope) !== undefined) continue;
      const series = rules.of(base, scope);
      const moment = needsMoment(series) ? series.dateColumn?.fromStored(date) : undefined;
      wanted.push({ key, request: requests.wanted(series, view, scope, moment) });
    } catch (error) {
      if (!(error instanceof NumberingError)) throw error;
      const message = `${error.message} The row's key is ${key.map(show).join(', ')}.`;
      const withKey = Object.assign(new NumberingError(error.code, message), namesIn(base.subject));
      throw oddScope ? withKey : inScope(withKey, { series: base, scope });
    }
  }
  return wanted;
}
