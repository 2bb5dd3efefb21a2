import { OptionReader } from '../../decorators/option-reader';
import { invalidArgument, needsForce, notCounted, unknownPeriod } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { dropReserved } from '../../issuing/counters/cache';
import { mergeLegacyCounters } from '../../issuing/counters/legacy-keys';
import { liftCounters } from '../../issuing/counters/raise';
import { appendHistory, followRules } from '../../issuing/counters/rule-change';
import { historyOf, type Histories } from '../../issuing/history/history-rows';
import { HistoryReader } from '../../issuing/history/reader';
import type { Run } from '../../issuing/model/run';
import { StoredNumbers, type StoredNumber } from '../../issuing/stored/stored-numbers';
import { PRESENT_ERA } from '../../series/history/history';
import { knowsPeriods } from '../../series/read-number';
import {
  countingOf,
  describeKey,
  needsEntity,
  staticStart,
  type TableSeries,
} from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, idOfKey } from '../../series/table/numbered-table';
import { spanOf, touches } from '../../series/table/period-sql';
import { writeNumbers } from '../../series/table/write-numbers';
import type { Session } from '../../session/session';
import type { Task } from '../../session/task';
import { replaceCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { allOf } from '../../store/sql';
import { ascending, groupBy } from '../../support/collections';
import { MAX_INT64, clampToCounter, higher } from '../../support/integers';
import type { Column } from '../../typeorm/compat';
import { inTransaction } from '../in-transaction';
import { resolveSampleRun, type Sample } from '../reading/sample';
import type { RenumberResult } from '../types';
import { readKeysInOrder, readOrder } from './order';
import { planMoves, type Member, type RenumberPlan, type RowMove } from './renumber-plan';

/** Up to here, rows that can move one by one do so, which needs no NULL and no placeholder. */
const MOST_MOVED_IN_TURN = 1_000;

/** Gives the rows of one run new numbers, from its start. */
export async function renumber(
  session: Session,
  sample: Sample,
  given: unknown,
  dryRun = false,
): Promise<RenumberResult> {
  const order = readOptions(sample.series as TableSeries, given, dryRun);
  const run = await resolveSampleRun(session.db, sample);
  if (dryRun) {
    const histories = await new HistoryReader(session).read([run]);
    const members = await readMembers(session, run, histories, order, 'none');
    return resultOf(await planMoves(session.db, sample, run, members, historyOf(run, histories)));
  }

  return inTransaction(session, (isOwn) =>
    atomically(session.db, isOwn, async () => {
      const plan = await session.runTask({ subject: run.series.subject }, (task) =>
        rewrite(task, sample, run, order, isOwn),
      );
      await announce(session.db, plan.moves);
      return resultOf(plan);
    }),
  );
}

function readOptions(series: TableSeries, given: unknown, dryRun: boolean): Column[] | undefined {
  const { subject, values, sources, declaration } = series;
  const options = new OptionReader(subject, given, invalidArgument);
  const order = readOrder(options, series);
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
  if (order && new Set(sources.map(({ columnPath }) => columnPath)).size > 1)
    throw invalidArgument(
      subject,
      'orderBy cannot sort the several tables of its generator',
      'Leave orderBy out',
    );
  return order;
}

/** In the caller's transaction, a failure that is caught must not leave the run half done. */
async function atomically<Result>(
  db: Database,
  isOwn: boolean,
  work: () => Promise<Result>,
): Promise<Result> {
  if (isOwn) return work();
  await db.query('SAVEPOINT numbering_renumber', []);
  try {
    const result = await work();
    await db.query('RELEASE SAVEPOINT numbering_renumber', []);
    return result;
  } catch (error) {
    await db.query('ROLLBACK TO SAVEPOINT numbering_renumber', []).catch(() => undefined);
    throw error;
  }
}

/** The counter comes first: while it is locked, no save adds to the run. */
async function rewrite(
  task: Task,
  sample: Sample,
  run: Run,
  order: Column[] | undefined,
  isOwn: boolean,
) {
  const { db } = task;
  const { series } = run;
  await task.begin();
  await mergeLegacyCounters(task, [run]);
  const histories = await followRules(task, [run]);
  const floor = clampToCounter((staticStart(series) ?? -MAX_INT64) - countingOf(series).step);
  const [found] = await liftCounters(task, [{ run, value: floor }]);
  const members = await readMembers(task, run, histories, order, isOwn ? 'rows' : 'latest');
  const plan = await planMoves(db, sample, run, members, historyOf(run, histories));
  for (const [, some] of groupBy(plan.moves, ({ source }) => source.columnPath))
    await write(task, some);
  await replaceCounter(db, run.id, higher(found, floor), plan.last);
  await appendHistory(task, run, histories, plan.events);
  dropReserved(task, run.id);
  return plan;
}

/** In their new order. `latest` also sees past a snapshot that the caller's transaction may have. */
async function readMembers(
  { db, placeholders }: Pick<Session, 'db' | 'placeholders'>,
  run: Run,
  histories: Histories,
  order: Column[] | undefined,
  lock: 'none' | 'rows' | 'latest',
) {
  const span = spanOf(run.series, run.period);
  const members: Member[] = [];
  const ranks = new Map<string, number>();
  for (const source of run.series.sources) {
    const stored = new StoredNumbers(db, source, span?.start.year ?? 0, {
      histories,
    });
    const { table } = stored;
    const where = allOf(
      table.inScopes([run.scope]),
      historyOf(run, histories)?.hasPast ? undefined : touches(table, span),
    );
    const isMember = ({ run: { id }, period, text }: StoredNumber) =>
      id === run.id && period !== undefined && !placeholders.has(source, text);
    for await (const page of stored.readPages(
      where,
      lock === 'latest' ? db.dialect.latestRows : '',
    )) {
      let numbers = page.filter(isMember);
      if (lock !== 'none') {
        // A row may have been deleted or moved before it could be locked.
        const rows = await table.findByKeys(
          numbers.map(({ row }) => row.key),
          { lock: true },
        );
        numbers = (await stored.parseRows(rows.filter((row) => row !== undefined))).filter(
          isMember,
        );
      }
      const entities = needsEntity(source)
        ? await loadEntities(
            table,
            numbers.map(({ row }) => row.key),
          )
        : [];
      numbers.forEach((number, at) => members.push({ ...number, source, entity: entities[at] }));
    }
    const keys =
      order &&
      (await readKeysInOrder(table, where, order, lock === 'latest' ? db.dialect.latestRows : ''));
    keys?.forEach((key, at) => ranks.set(idOfKey(key), at));
  }
  const rankOf = ({ row, value }: Member) =>
    (order ? ranks.get(idOfKey(row.key)) : (value as bigint | undefined)) ?? MAX_INT64;
  const unread = members.find(({ value }) => value === undefined);
  if (unread && !order && members.some(({ value }) => value !== undefined))
    throw invalidArgument(
      run.series.subject,
      `${show(unread.text)} cannot be read, so its place in the run is not known`,
      'Add its format to formerFormats, or give orderBy',
    );
  // Values do not tell the order of rows from before and after a restart, but their rules do.
  const hasRestart =
    !order && members.some(({ stretch }) => stretch && stretch.era !== PRESENT_ERA);
  const ageOf = ({ stretch }: Member) =>
    hasRestart && stretch ? stretch.order : Number.MAX_SAFE_INTEGER;
  return members.sort((a, b) => ageOf(a) - ageOf(b) || ascending(rankOf(a), rankOf(b)));
}

/** A row whose number another is about to get steps aside first, for the unique index's sake. */
async function write(
  { db, placeholders }: Pick<Session, 'db' | 'placeholders'>,
  moves: RowMove[],
): Promise<void> {
  const { source } = moves[0] as RowMove;
  const table = new NumberedTable(db, { ...source, discriminators: undefined });
  const takers = new Map(moves.map(({ to }, at) => [to?.toLowerCase(), at]));
  const isInTheWay = ({ from }: RowMove, at: number) =>
    (takers.get(from?.trim().toLowerCase()) ?? Infinity) <
    (moves.length > MOST_MOVED_IN_TURN ? Infinity : at);
  const aside = moves.filter(isInTheWay).map((move) => {
    const to = source.column.metadata.isNullable ? undefined : placeholders.take(source);
    return { move, step: { ...move, to } };
  });
  try {
    await writeNumbers(
      table,
      aside.map(({ step }) => step),
    );
    const parked = new Set(aside.map(({ move }) => move));
    await writeNumbers(
      table,
      moves.map((move) => (parked.has(move) ? { ...move, from: undefined } : move)),
    );
  } finally {
    for (const { step } of aside) if (step.to) placeholders.release(source, step.to);
  }
}

async function announce(db: Database, moves: RowMove[]): Promise<void> {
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
  const changes = moves.map(({ source, key, from = '', to = '' }) => ({
    entity: source.metadata.name,
    key: describeKey(source, key),
    from,
    to,
  }));
  return { renumbered: changes.length, total, changes };
}
