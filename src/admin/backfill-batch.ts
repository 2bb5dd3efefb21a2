import { NumberingError } from '../errors/numbering-error';
import { show } from '../errors/wording';
import { issue } from '../issuing/issue';
import { RequestBuilder, isSkipped, type Request } from '../issuing/request';
import { loadEntities } from '../series/load-entities';
import type { NumberedTable, StoredRow } from '../series/numbered-table';
import { unkept } from '../series/scope-field';
import { needsEntity, needsMoment } from '../series/series';
import { NO_FILLS } from '../series/view';
import { writeNumbers } from '../series/write-numbers';
import type { Session } from '../session/session';
import { inTransaction, inTurn } from './in-transaction';
import { rulesOf } from './sample';

interface BatchOptions {
  /** It turns false when a rollback undoes the sync, so read it late. */
  isSynced: boolean;
  dryRun: boolean;
}

/** Numbers those of these rows that still have no number, in the order of the keys. */
export async function backfillBatch(
  session: Session,
  table: NumberedTable,
  keys: unknown[][],
  options: BatchOptions,
) {
  const { dryRun } = options;
  const work = async () => {
    const found = await table.findByKeys(keys, { lock: !dryRun });
    const rows = found.filter((row): row is StoredRow => !!row && row.text === undefined);
    const wanted = await requestsFor(session, table, rows);
    if (!dryRun) {
      await issue(
        session,
        wanted.map(({ request }) => request),
        options,
      );
      const changes = wanted.map(({ key, request }) => ({
        key,
        from: undefined,
        to: request.text,
      }));
      await writeNumbers(table, changes).catch((error: unknown) => {
        session.transaction.spoil(table.series.subject, error);
        throw error;
      });
    }
    return { numbered: wanted.length, skipped: rows.length - wanted.length };
  };
  return dryRun
    ? work()
    : inTransaction(session, () => inTurn(session, table.series.subject, work));
}

async function requestsFor(session: Session, table: NumberedTable, rows: StoredRow[]) {
  const base = table.series;
  const requests = new RequestBuilder(session.runtime.settings.now, session);
  const rules = rulesOf(session);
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
      const series = base.declaration.perScope ? await rules.ask(base, scope) : base;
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
