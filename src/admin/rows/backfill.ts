import { OptionReader } from '../../decorators/option-reader';
import { invalidArgument } from '../../errors/admin-errors';
import { LIMITS } from '../../format/limits';
import type { ScopeRules } from '../../series/binding/scope-rules';
import { knowsPeriods } from '../../series/read-number';
import { sourceOf, type TableSeries } from '../../series/series';
import { NumberedTable } from '../../series/table/numbered-table';
import type { Session } from '../../session/session';
import { allOf } from '../../store/sql';
import { chunks } from '../../support/collections';
import type { Column } from '../../typeorm/compat';
import { sync } from '../counters/sync';
import { rulesOf } from '../reading/sample';
import type { BackfillProgress } from '../types';
import { backfillBatch, type BatchOptions } from './backfill-batch';
import { backfillValues } from './backfill-values';
import { readKeysInOrder, readOrder } from './order';

/** Keys fetched at a time. Without an index on the order, each fetch sorts the table. */
const WINDOW = 100_000;

interface BackfillSettings {
  order: Column[];
  batchSize: number;
  onProgress: ((progress: BackfillProgress) => unknown) | undefined;
}

export async function backfill(
  session: Session,
  named: TableSeries,
  given: unknown,
  dryRun = false,
): Promise<BackfillProgress> {
  const series = sourceOf(named);
  const settings = readOptions(series, given);
  const table = new NumberedTable(session.db, series);
  const progress: BackfillProgress = { numbered: 0, skipped: 0, total: await countEmpty(table) };
  const rules = rulesOf(session);
  if (table.valueColumn) {
    progress.filled = 0;
    for await (const filled of backfillValues(session, series, { ...settings, dryRun, rules })) {
      progress.filled += filled;
      await settings.onProgress?.({ ...progress });
    }
  }
  if (progress.total === 0) return { ...progress, ...rules.report };

  const batch = await prepareBatches(session, series, rules, dryRun);
  for (;;) {
    const mayHaveMissed = await numberAllOnce(session, table, settings, batch, progress);
    if (!mayHaveMissed || (await countEmpty(table)) === progress.skipped)
      return { ...progress, ...rules.report };
    progress.skipped = 0;
  }
}

function readOptions(series: TableSeries, given: unknown): BackfillSettings {
  const { subject, declaration, dateColumn } = series;
  const options = new OptionReader(subject, given, invalidArgument);
  const byDate = declaration.chronological && dateColumn ? [dateColumn.metadata] : [];
  const order = readOrder(options, series) ?? byDate;
  const batchSize = options.whole('batchSize', 1, LIMITS.count) ?? 1_000;
  const onProgress = options.callback('onProgress');
  options.refuseOthers('backfill');
  return { order, batchSize, onProgress };
}

/** One `sync()` now spares each new counter its own search of a table that may have no index yet. */
async function prepareBatches(
  session: Session,
  series: TableSeries,
  rules: ScopeRules,
  dryRun: boolean,
): Promise<BatchOptions> {
  const canSync = !series.former && series.sources.every(knowsPeriods);
  const batch = { isSynced: canSync, dryRun, rules };
  const distrustSync = {
    undo() {
      batch.isSynced = false;
    },
  };
  // A rollback during the sync, or after it, may undo it.
  session.transaction.onEnd(distrustSync);
  if (canSync && !dryRun) await sync(session, series);
  session.transaction.onEnd(distrustSync);
  return batch;
}

/**
 * Goes through the unnumbered rows, a window at a time. Numbered rows drop out of the search, and
 * an offset passes the others. If a live write numbers one of those meanwhile, the offset passes a
 * row too many. Returns whether that may have happened.
 */
async function numberAllOnce(
  session: Session,
  table: NumberedTable,
  { order, batchSize, onProgress }: BackfillSettings,
  batch: BatchOptions,
  progress: BackfillProgress,
): Promise<boolean> {
  const numberedBefore = progress.numbered;
  for (;;) {
    const offset = progress.skipped + (batch.dryRun ? progress.numbered : 0);
    const keys = await readKeysInOrder(
      table,
      isEmpty(table),
      order,
      `LIMIT ${WINDOW} OFFSET ${offset}`,
    );
    for (const some of chunks(keys, batchSize)) {
      const { numbered, skipped } = await backfillBatch(session, table.series, some, batch);
      progress.numbered += numbered;
      progress.skipped += skipped;
      await onProgress?.({ ...progress });
    }
    if (keys.length < WINDOW)
      return offset > 0 && progress.numbered > numberedBefore && !batch.dryRun;
  }
}

const isEmpty = (table: NumberedTable) => allOf(table.ofItsTypes(), table.lacksNumber());

async function countEmpty(table: NumberedTable): Promise<number> {
  const [row] = await table.db.rows(
    (bind) => `SELECT COUNT(*) AS total FROM ${table.quotedTable} WHERE ${isEmpty(table)(bind)}`,
  );
  return Number(row?.total);
}
