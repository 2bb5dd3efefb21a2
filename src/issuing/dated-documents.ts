import type { Moment } from '../format/dates/calendar';
import type { TableSeries } from '../series/series';
import { idOfRow } from '../series/table/numbered-table';
import { datedIn, spanOf, type Span } from '../series/table/period-sql';
import type { TableSql } from '../series/table/table-sql';
import type { Task } from '../session/task';
import type { Database } from '../store/database';
import { allOf, type Sql } from '../store/sql';
import { HistoryReader } from './history/reader';
import type { Run } from './model/run';
import { StoredNumbers, type StoredNumber } from './stored/stored-numbers';

/** A numbered row of a chronological series. */
export interface DatedDocument {
  /** Absent if the series cannot read the number. */
  value: bigint | undefined;
  text: string | undefined;
  moment: Moment;
  /** The `idOfRow` of its row. */
  storedIn: string | undefined;
}

interface Search {
  /** Documents that are getting new dates, and whose stored dates do not count. */
  except: DatedDocument[];
  /** Spares the database the documents that are dated no later than this. */
  after?: Moment;
  seesPastSnapshot: boolean;
}

/** Reads the stored documents of a run. A document may come twice. */
export async function* readDocuments(
  task: Task,
  run: Run,
  { except, after, seesPastSnapshot }: Search,
): AsyncGenerator<DatedDocument> {
  const { db, placeholders } = task;
  const span = spanOf(run.series, run.period);
  const nearYear = (after ?? span?.start)?.year ?? 0;
  const excepted = new Set(except.map(({ storedIn }) => storedIn));
  const histories = new HistoryReader(task);
  for (const source of run.series.sources) {
    const reader = new StoredNumbers(db, source, nearYear, { histories });
    const condition = conditionFor(reader.table, run, span, after);
    for (const lockClause of locksFor(db, seesPastSnapshot)) {
      for await (const page of reader.readPages(condition, lockClause)) {
        const members = page.filter(
          (number) => isInRun(number, run) && !placeholders.has(source, number.row.text),
        );
        const documents = members.flatMap((number) => documentOf(source, number) ?? []);
        yield* documents.filter(({ storedIn }) => !excepted.has(storedIn));
      }
    }
  }
}

const isInRun = ({ run, heir }: StoredNumber, { id }: Run) => run.id === id || heir?.id === id;

function conditionFor(
  table: TableSql,
  run: Run,
  span: Span | undefined,
  after: Moment | undefined,
): Sql {
  const { dateColumn } = table.series;
  const isLater: Sql | undefined =
    after && dateColumn?.isTemporal
      ? (bind) => `${table.name(dateColumn.metadata)} > ${bind(dateColumn.toStored(after))}`
      : undefined;
  return allOf(table.inScopes([run.scope]), isLater, span && datedIn(table, span));
}

/**
 * Returns the ending of each SELECT to send. Whoever has locked a row may be waiting for this very
 * counter. So where the server can skip locked rows, those are read from the snapshot.
 */
function locksFor({ dialect, server }: Database, seesPastSnapshot: boolean): string[] {
  if (!seesPastSnapshot || !dialect.pastSnapshotClause) return [''];
  return server?.skipLocked ? ['', server.skipLocked] : [dialect.pastSnapshotClause];
}

/** A stored date that can be read in two ways counts as the earlier one. */
function documentOf(
  source: TableSeries,
  { row, value, text }: StoredNumber,
): DatedDocument | undefined {
  const moments = source.dateColumn?.momentsIn(row.date);
  if (typeof moments !== 'object') return undefined;
  const [moment] = moments.toSorted((a, b) => Number(a) - Number(b));
  const counted = typeof value === 'bigint' ? value : undefined;
  return moment && { value: counted, text, moment, storedIn: idOfRow(source, row) };
}
