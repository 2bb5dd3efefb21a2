import { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import { LIMITS } from '../../format/limits';
import { knowsPeriods } from '../../series/read-number';
import { sourceOf, type TableSeries } from '../../series/series';
import { NumberedTable } from '../../series/table/numbered-table';
import type { Session } from '../../session/session';
import { allOf } from '../../store/sql';
import { chunks } from '../../support/collections';
import { sync } from '../counters/sync';
import { rulesOf } from '../reading/sample';
import type { BackfillProgress } from '../types';
import { backfillBatch } from './backfill-batch';
import { readKeysInOrder, readOrder } from './order';

/** Keys fetched at a time. Without an index on the order, each fetch sorts the table. */
const WINDOW = 100_000;

export async function backfill(
  session: Session,
  named: TableSeries,
  given: unknown,
  dryRun = false,
): Promise<BackfillProgress> {
  const series = sourceOf(named);
  const options = new OptionReader(series.subject, given, invalidArgument);
  const order =
    readOrder(options, series) ??
    (series.declaration.chronological && series.dateColumn ? [series.dateColumn.metadata] : []);
  const batchSize = options.whole('batchSize', 1, LIMITS.count) ?? 1_000;
  const onProgress = options.callback('onProgress');
  options.refuseOthers('backfill');

  const table = new NumberedTable(session.db, series);
  const progress = { numbered: 0, skipped: 0, total: await countEmpty(table) };
  if (progress.total === 0) return progress;
  const { transaction } = session;
  // One pass now spares each new counter its own search of a table that may have no index yet.
  const canSync = !series.former && series.sources.every(knowsPeriods);
  const batch = { isSynced: canSync, dryRun, rules: rulesOf(session) };
  // A rollback during the sync, or after it, may undo it.
  const watch = () => transaction.onEnd({ undo: () => (batch.isSynced = false) });
  watch();
  if (canSync && !dryRun) await sync(session, series);
  watch();

  // Numbered rows drop out of the search; the others are stepped over.
  for (let passed = 0, numberedBefore = 0; ;) {
    const keys = await readKeysInOrder(
      table,
      isEmpty(table),
      order,
      `LIMIT ${WINDOW} OFFSET ${passed}`,
    );
    for (const some of chunks(keys, batchSize)) {
      const { numbered, skipped } = await backfillBatch(session, series, some, batch);
      progress.numbered += numbered;
      progress.skipped += skipped;
      await onProgress?.({ ...progress });
    }
    const mayHaveMissed = passed > 0 && progress.numbered > numberedBefore && !dryRun;
    passed = progress.skipped + (dryRun ? progress.numbered : 0);
    if (keys.length === WINDOW) continue;
    // A skipped row that a live write has numbered since would have made the step too long.
    if (!mayHaveMissed || (await countEmpty(table)) === progress.skipped)
      return { ...progress, ...batch.rules.report };
    [passed, progress.skipped, numberedBefore] = [0, 0, progress.numbered];
  }
}

const isEmpty = (table: NumberedTable) => allOf(table.ofItsTypes(), table.lacksNumber());

async function countEmpty(table: NumberedTable): Promise<number> {
  const [row] = await table.db.rows(
    (bind) => `SELECT COUNT(*) AS total FROM ${table.quotedTable} WHERE ${isEmpty(table)(bind)}`,
  );
  return Number(row?.total);
}
