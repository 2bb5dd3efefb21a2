import { OptionReader } from '../../decorators/option-reader';
import { importInterrupted, invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { LIMITS } from '../../format/limits';
import type { TableSeries } from '../../series/series';
import { NumberedTable } from '../../series/table/numbered-table';
import type { Runtime } from '../../session/runtime/runtime';
import type { Session } from '../../session/session';
import { chunks, groupBy, zip } from '../../support/collections';
import { isPromise } from '../../support/objects';
import { withSubscriber } from '../../typeorm/compat';
import { inSaveQueue } from '../../writing/queue-saves';
import { NumberingSubscriber } from '../../writing/subscriber';
import { UnitOfWork } from '../../writing/unit-of-work';
import { hasTransaction, inSavepoint } from '../in-transaction';
import { planBatches, type Batch } from './batches';
import { findNewKeys, refuseRepeatedKeys, refuseTakenKeys } from './keys';

// An import saves rows that bring their numbers along. If a row without one came first, it could get
// a number that a later row brings. So those rows are saved last. A row may also bring one number and
// need another, of a second series or in a row that it cascades to. That one is numbered late.

const ROWS_PER_BATCH = 500;
/** A statement takes only so many parameters. */
const MOST_PARAMETERS = 30_000;

export async function importRows(
  session: Session,
  series: TableSeries,
  given: unknown,
  givenOptions: unknown,
): Promise<object[]> {
  const { subject, column } = series;
  const options = new OptionReader(subject, givenOptions, invalidArgument);
  const batchSize = options.whole('batchSize', 1, LIMITS.count) ?? defaultBatchSize(series);
  const onProgress = options.callback('onProgress');
  options.refuseOthers('import');
  const rows = readRows(series, given);
  const byNumber = groupBy(rows, (row) => column.read(row) !== undefined);
  const ordered = [true, false].flatMap((hasNumber) => [
    ...chunks(byNumber.get(hasNumber) ?? [], batchSize),
  ]);
  const batches = planBatches(session.runtime.catalog, series, ordered);
  refuseRepeatedKeys(new NumberedTable(session.db, series), rows);
  if (rows.length === 0) return rows;

  const work = () =>
    saveBatches(session, series, batches, (saved) => onProgress?.({ saved, total: rows.length }));
  await withNumberingSubscriber(session.runtime, () => atomically(session, work));
  return rows;
}

async function saveBatches(
  session: Session,
  { subject, metadata }: TableSeries,
  batches: Batch[],
  report: (saved: number) => unknown,
): Promise<void> {
  const { runner, runtime, transaction, db } = session;
  // If other code ended the transaction between two batches, the later ones would be stored for good.
  let hasEnded = false;
  const noteEnd = () => {
    hasEnded = true;
  };
  if (transaction.isOpen) transaction.onEnd({ undo: noteEnd, commit: noteEnd });
  await db.lockBeforeReading();
  const newKeys = await findNewKeys(db, batches);
  let saved = 0;
  for (const [batch, keys] of zip(batches, newKeys)) {
    if (saved > 0) await refuseTakenKeys(db, subject, keys);
    for (const row of batch.rows) runtime.importedRows.set(row, batch);
    try {
      await runner.manager.save(metadata.target, batch.rows, { transaction: false });
    } finally {
      for (const row of batch.rows) runtime.importedRows.delete(row);
    }
    saved += batch.rows.length;
    await report(saved);
    if (hasEnded) throw importInterrupted(subject);
  }
  await UnitOfWork.of(runner).finishImport();
}

function defaultBatchSize({ metadata }: TableSeries): number {
  return Math.min(ROWS_PER_BATCH, Math.floor(MOST_PARAMETERS / metadata.columns.length));
}

function readRows({ subject }: TableSeries, given: unknown): object[] {
  if (!Array.isArray(given))
    throw invalidArgument(subject, `the rows are ${show(given)}`, 'Pass an array of entities');
  const rows = new Set<object>();
  for (const [at, row] of (given as unknown[]).entries()) {
    if (typeof row !== 'object' || row === null || Array.isArray(row) || isPromise(row))
      throw invalidArgument(
        subject,
        `the row at index ${at} is ${show(row)}`,
        'Pass an entity for each row',
      );
    if (rows.has(row))
      throw invalidArgument(
        subject,
        `the row at index ${at} is an object that came before`,
        'Pass a separate object for each row',
      );
    rows.add(row);
  }
  return [...rows];
}

/**
 * Unlike `inTransaction`, this does not try again after a deadlock. A rollback leaves their keys on
 * the unnumbered entities that the rows cascade to, and saving those again could overwrite other rows.
 */
function atomically(session: Session, work: () => Promise<void>): Promise<void> {
  const inOne = () =>
    hasTransaction(session)
      ? inSavepoint(session.db, 'import', work)
      : session.runner.manager.transaction(work);
  return inSaveQueue(session, inOne, { savesInside: true });
}

/** `migration:run` switches all subscribers off, and the rows would then be stored unseen. */
function withNumberingSubscriber(runtime: Runtime, work: () => Promise<void>): Promise<void> {
  return runtime.pickSubscriber()
    ? work()
    : withSubscriber(runtime.dataSource, new NumberingSubscriber(), work);
}
