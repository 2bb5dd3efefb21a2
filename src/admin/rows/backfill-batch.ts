import { NumberingError } from '../../errors/numbering-error';
import { show } from '../../errors/wording';
import { issue } from '../../issuing/issue';
import { RequestBuilder, isSkipped, type Request } from '../../issuing/model/request';
import type { Rules } from '../../series/binding/scope-rules';
import { unkept } from '../../series/columns/scope-field';
import { NO_FILLS } from '../../series/overlay';
import { needsEntity, needsMoment, type TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { writeNumbers } from '../../series/table/write-numbers';
import type { Session } from '../../session/session';
import type { Step } from '../../session/task';
import { pauseForRules } from '../../writing/model/call';
import { inTransaction } from '../in-transaction';

interface BatchOptions {
  /** It turns false when a rollback undoes the sync, so read it late. */
  isSynced: boolean;
  dryRun: boolean;
  rules: Rules;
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
  const work = async (step: Step) => {
    const table = new NumberedTable(step.db, series);
    const found = await table.findByKeys(keys, { lock: !dryRun });
    const rows = found.filter((row): row is StoredRow => !!row && row.text === undefined);
    pauseForRules(
      rules,
      rows.flatMap(({ scope, oddScope }) => (oddScope ? [] : { series, scope })),
    );
    const wanted = await requestsFor(step, table, rows, rules);
    if (!dryRun) {
      await issue(
        step,
        wanted.map(({ request }) => request),
        options,
      );
      const changes = wanted.map(({ key, request }) => ({
        key,
        from: undefined,
        to: request.text,
      }));
      await writeNumbers(table, changes).catch((error: unknown) => {
        step.transaction.spoil(subject, error);
        throw error;
      });
    }
    return { numbered: wanted.length, skipped: rows.length - wanted.length };
  };
  return dryRun
    ? session.step({ subject }, work)
    : inTransaction(session, () => session.step({ subject }, work));
}

async function requestsFor(step: Step, table: NumberedTable, rows: StoredRow[], rules: Rules) {
  const base = table.series;
  const requests = new RequestBuilder(step.runtime.settings.now, step);
  const entities = needsEntity(base)
    ? await loadEntities(
        table,
        rows.map(({ key }) => key),
      )
    : rows.map(() => ({}));
  const wanted: { key: unknown[]; request: Request }[] = [];

  for (const [at, { key, scope, oddScope, date }] of rows.entries()) {
    const entity = entities[at];
    const view = entity && { entity, fills: NO_FILLS };
    try {
      if (!view || isSkipped(base, view)) continue;
      if (oddScope) throw unkept(base.subject, oddScope.name, oddScope.value);
      if (rules.faultOf(base, scope) !== undefined) continue;
      const series = rules.of(base, scope);
      const moment = needsMoment(series) ? series.dateColumn?.fromStored(date) : undefined;
      wanted.push({ key, request: requests.wanted(series, view, scope, moment) });
    } catch (error) {
      if (!(error instanceof NumberingError)) throw error;
      throw new NumberingError(
        error.code,
        `${error.message} The row's key is ${key.map(show).join(', ')}.`,
      );
    }
  }
  return wanted;
}
