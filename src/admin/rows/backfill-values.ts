import { HistoryReader } from '../../issuing/history/reader';
import { StoredNumbers } from '../../issuing/stored/stored-numbers';
import type { ScopeRules } from '../../series/binding/scope-rules';
import type { TableSeries } from '../../series/series';
import { writeNumbers } from '../../series/table/write-numbers';
import type { Session } from '../../session/session';
import type { Task } from '../../session/task';
import { allOf } from '../../store/sql';
import { chunks } from '../../support/collections';
import { restartToLoadRules } from '../../writing/model/load-rules';
import { inTransaction } from '../in-transaction';
import { Scan } from '../reading/scan';
import { findWrongValues } from '../reading/wrong-values';

interface FillOptions {
  batchSize: number;
  dryRun: boolean;
  rules: ScopeRules;
}

/** Makes each row's value column agree with its number. After each batch, it yields how many rows that changed. */
export async function* backfillValues(
  session: Session,
  series: TableSeries,
  { batchSize, dryRun, rules }: FillOptions,
): AsyncGenerator<number> {
  const reader = new Scan(session, series, { rules }).readerOf(series);
  for await (const page of reader.table.readPages(allOf(), { mayBeFew: false })) {
    const wrong = await findWrongValues(session, reader, rules, page);
    const keys = wrong.map(({ row }) => row.key);
    for (const some of chunks(keys, batchSize))
      yield dryRun ? some.length : await fillBatch(session, series, rules, some);
  }
}

/** A live write may have changed a number since it was read, so the rows are locked and read again. */
function fillBatch(
  session: Session,
  series: TableSeries,
  rules: ScopeRules,
  keys: unknown[][],
): Promise<number> {
  const fill = async (task: Task) => {
    const { year } = task.clock.momentFor(series);
    const reader = new StoredNumbers(task.db, series, year, {
      rules,
      histories: new HistoryReader(task),
    });
    const found = await reader.table.findByKeys(keys, { lock: true });
    const rows = found.filter((row) => row !== undefined);
    restartToLoadRules(
      rules,
      rows.flatMap(({ scope, oddScope }) => (oddScope ? [] : { series, scope })),
    );
    const wrong = await findWrongValues(task, reader, rules, rows);
    await writeNumbers(
      reader.table,
      wrong.map(({ row, expected }) => ({
        key: row.key,
        from: row,
        to: { text: row.text, bareValue: expected },
      })),
    );
    return wrong.length;
  };
  return inTransaction(session, () => session.runTask({ subject: series.subject }, fill));
}
