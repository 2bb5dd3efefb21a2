import { OptionReader } from '../../decorators/option-reader';
import { invalidArgument, needsForce, notCounted, unknownPeriod } from '../../errors/admin-errors';
import { dropCached } from '../../issuing/counters/cache';
import { mergeLegacyCounters } from '../../issuing/counters/legacy-keys';
import { lockAtLeast } from '../../issuing/counters/raise';
import { appendHistory, followRules } from '../../issuing/counters/rule-change';
import { historyOf } from '../../issuing/history/history-rows';
import { HistoryReader } from '../../issuing/history/reader';
import type { Run } from '../../issuing/model/run';
import type { NumberColumn } from '../../series/columns/number-column';
import { knowsPeriods } from '../../series/read-number';
import { countingOf, describeKey, staticStart, tableSeriesOf } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable } from '../../series/table/numbered-table';
import { TableSql } from '../../series/table/table-sql';
import {
  NO_NUMBER,
  isSameText,
  writeNumbers,
  type Contents,
} from '../../series/table/write-numbers';
import type { Session } from '../../session/session';
import type { Task } from '../../session/task';
import { replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { groupBy, type NonEmpty } from '../../support/collections';
import { MAX_INT64, clampToCounter, higher } from '../../support/integers';
import { valueAt } from '../../support/property-path';
import { inSavepoint, inTransaction } from '../in-transaction';
import { resolveSampleRun, type Sample } from '../reading/sample';
import type { RenumberResult } from '../types';
import { readFirstRows } from './first-rows';
import { readOrder } from './order';
import { readMembers, type NewOrder } from './renumber-members';
import { planMoves, type RenumberPlan, type RowMove } from './renumber-plan';

// `renumber()` rewrites many rows beside live saves. A save in between would get a number from the
// old count, and a failure halfway would leave duplicates. So it locks the run's counter first, and
// does all its writes in one transaction or savepoint.

/** Up to here, rows that can move one by one do so, which needs no NULL and no placeholder. */
const MOST_MOVED_IN_TURN = 1_000;

/** Gives the rows of one run new numbers, from its start. */
export async function renumber(
  session: Session,
  sample: Sample,
  given: unknown,
  dryRun = false,
): Promise<RenumberResult> {
  refuseOptionsAsSample(sample);
  const order = readOptions(new TableSql(session.db, tableSeriesOf(sample.series)), given, dryRun);
  const run = await resolveSampleRun(session.db, sample);
  if (dryRun) {
    const histories = await new HistoryReader(session).read([run]);
    const members = await readMembers(session, run, histories, order, 'none');
    return resultOf(await planMoves(session.db, sample, run, members, historyOf(run, histories)));
  }

  return inTransaction(session, (isOwn) => {
    const work = async () => {
      const plan = await session.runTask({ subject: run.series.subject }, (task) =>
        rewrite(task, sample, run, order, isOwn),
      );
      await runOnNumbered(session.db, plan.moves.filter(changesText));
      return resultOf(plan);
    };
    return isOwn ? work() : inSavepoint(session.db, 'renumber', work);
  });
}

/** A series without a scope needs no sample, so its caller may take the options for the first argument. */
function refuseOptionsAsSample({ series, view }: Sample): void {
  const isProperty = 'order' in tableSeriesOf(series).metadata.propertiesMap;
  if (!isProperty && Array.isArray(valueAt(view.entity, 'order')))
    throw invalidArgument(
      series.subject,
      'order is in the sample',
      'Write renumber({}, { order })',
    );
}

function readOptions(table: TableSql, given: unknown, dryRun: boolean): NewOrder {
  const { series } = table;
  const { subject, values, sources, declaration } = series;
  const options = new OptionReader(subject, given, invalidArgument);
  const columns = readOrder(options, series);
  const first = readFirstRows(options, table);
  const force = options.flag('force');
  options.refuseOthers('renumber');
  if (values.type === 'random') throw notCounted(subject);
  if (!force && !dryRun && (declaration.isUniqueNumber || values.cache))
    throw needsForce(subject, !declaration.isUniqueNumber);
  const undated = sources.find((source) => !knowsPeriods(source));
  if (undated) throw unknownPeriod(undated.subject);
  if (sources.some(({ column }) => column.metadata.isPrimary))
    throw invalidArgument(
      subject,
      'it is part of the primary key',
      'Give the table a key of its own',
    );
  if (columns && new Set(sources.map(({ columnPath }) => columnPath)).size > 1)
    throw invalidArgument(
      subject,
      'orderBy cannot sort the several tables of its generator',
      'Leave orderBy out',
    );
  return { columns, first };
}

/** The counter comes first: while it is locked, no save adds to the run. */
async function rewrite(task: Task, sample: Sample, run: Run, order: NewOrder, isOwn: boolean) {
  const { db } = task;
  const { series } = run;
  await task.begin();
  await mergeLegacyCounters(task, [run]);
  const histories = await followRules(task, [run]);
  const floor = clampToCounter((staticStart(series) ?? -MAX_INT64) - countingOf(series).step);
  const [found] = await lockAtLeast(task, [{ run, value: floor }]);
  const members = await readMembers(task, run, histories, order, isOwn ? 'rows' : 'latest');
  const plan = await planMoves(db, sample, run, members, historyOf(run, histories));
  for (const [, some] of groupBy(plan.moves, ({ source }) => source.columnPath))
    await writeMoves(task, some);
  await replaceCounter(db, run.id, higher(found, floor), plan.last);
  await appendHistory(task, run, histories, plan.events);
  dropCached(task, run.id);
  return plan;
}

/** A unique index checks each row at once. So a row whose number another is about to get is parked first. */
async function writeMoves({ db, placeholders }: Task, moves: NonEmpty<RowMove>): Promise<void> {
  const [{ source }] = moves;
  const table = new NumberedTable(db, { ...source, discriminators: undefined });
  const indexByNewContent = new Map(
    moves.flatMap(({ to }, at) => foldedContents(to).map((one) => [one, at])),
  );
  const isInTheWay = ({ from }: RowMove, at: number) =>
    foldedContents(from).some((one) => {
      const takenAt = indexByNewContent.get(one);
      return takenAt !== undefined && (takenAt < at || moves.length > MOST_MOVED_IN_TURN);
    });

  const taken: { column: NumberColumn; text: string }[] = [];
  const park = (column: NumberColumn | undefined) => {
    if (!column || column.isNullable) return undefined;
    const text = placeholders.take({ column });
    taken.push({ column, text });
    return text;
  };
  const parked = new Set(moves.filter(isInTheWay));
  const parkings = Array.from(parked, (move) => ({
    ...move,
    to: { text: park(source.column), bareValue: park(table.valueColumn) },
  }));
  try {
    await writeNumbers(table, parkings);
    await writeNumbers(
      table,
      moves.map((move) => (parked.has(move) ? { ...move, from: NO_NUMBER } : move)),
    );
  } finally {
    for (const { column, text } of taken) placeholders.release({ column }, text);
  }
}

/** A unique index on the number may ignore case, and there may be one on the value column too. */
function foldedContents({ text, bareValue }: Contents): string[] {
  return [text && `text ${text.trim().toLowerCase()}`, bareValue && `value ${bareValue}`].flatMap(
    (one) => one ?? [],
  );
}

/** A move that keeps its text only mends a value column. */
const changesText = ({ from, to }: RowMove) => !isSameText(from.text, to.text);

async function runOnNumbered(db: Database, moves: RowMove[]): Promise<void> {
  for (const [source, some] of groupBy(moves, (move) => move.source)) {
    const { onNumbered } = source.declaration;
    const entities = onNumbered
      ? await loadEntities(
          new NumberedTable(db, source),
          some.map(({ key }) => key),
        )
      : [];
    for (const entity of entities) if (entity) await onNumbered?.(entity, db.runner.manager);
  }
}

function resultOf({ moves, total }: RenumberPlan): RenumberResult {
  const changes = moves.filter(changesText).map(({ source, key, from, to }) => ({
    entity: source.metadata.name,
    key: describeKey(source, key),
    from: from.text ?? '',
    to: to.text ?? '',
  }));
  return { renumbered: changes.length, total, changes };
}
