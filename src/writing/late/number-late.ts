import { parentUnnumbered, upsertHitsAnother } from '../../errors/refused-writes';
import { releaseAfterFailure } from '../../issuing/counters/release';
import { issue } from '../../issuing/issue';
import type { Request } from '../../issuing/model/request';
import { isSkipped } from '../../issuing/model/request-builder';
import { markCountersUnverified, markUnverifiedIfCommitFails } from '../../issuing/recovery';
import { findUniqueConflict } from '../../issuing/stored/unique-conflict';
import { forScope, inScope } from '../../series/error-scope';
import { markTablesStale } from '../../series/introspect';
import { NumberedTable } from '../../series/table/numbered-table';
import { isSameContents, writeNumbers, type NumberChange } from '../../series/table/write-numbers';
import type { Task } from '../../session/task';
import { groupBy } from '../../support/collections';
import { unissuedRequestsOf, wantedRequestsOf, type Cell } from '../model/cell';
import type { ChangeSet } from '../model/change-set';
import { restartToLoadRules } from '../model/load-rules';
import { splitAliases } from './aliases';
import { decideFromRow, type DecidedRow } from './decide-from-row';
import { rereadGeneratedColumns } from './generated-columns';
import { updateInline } from './inline-update';
import { loadParents } from './load-parents';
import { locate, type Located } from './locate';
import type { Committing } from './one-trip';

// Some rows cannot have their number in their own statement: the database or a parent decides their
// scope, or the series numbers at the commit. Such a row is stored first, with NULL or a
// placeholder. Its entity may no longer tell the truth about it. So it is read from the table, gets
// its number by an UPDATE, and is checked once more.

interface LateOptions {
  /** The caller has had the connection since the rows were written, and may have changed or deleted them. */
  mayHaveChanged?: boolean;
  /** The COMMIT that follows, if a row's UPDATE may take it along. */
  committing?: Committing | undefined;
}

/** Numbers waiting cells. A cell that still waits afterwards is left to the commit. */
export async function numberLate(
  changes: ChangeSet,
  cells: readonly Cell[],
  { mayHaveChanged = false, committing }: LateOptions = {},
): Promise<void> {
  const followsUpsert = cells.some(({ mayBeAbsent }) => mayBeAbsent);
  const located = await locate(changes, cells, mayHaveChanged);
  const { distinct, aliases } = splitAliases(located, mayHaveChanged);
  const scopes = distinct.flatMap(({ cell: { series }, row: { scope, oddScope } }) =>
    oddScope || changes.defers(series) ? [] : { series, scope },
  );
  restartToLoadRules(changes.call.rules, scopes);

  // A row that prints its parent's number must go after that parent, so this may take several
  // rounds.
  let remaining = distinct;
  while (remaining.length > 0) {
    const ready = await selectReady(changes.task, remaining, mayHaveChanged);
    if (ready.size === 0) return leaveToCommit(changes, remaining);
    await numberRows(changes, [...ready], followsUpsert, committing);
    remaining = remaining.filter((one) => !ready.has(one));
  }

  for (const { cell, original } of aliases) {
    if (original.waiting) continue;
    cell.keep(original);
    changes.edits.setOnEntity(cell);
  }
}

/** Prefers rows whose parents are numbered. Failing those, it takes all that do not print a missing number. */
async function selectReady(
  task: Task,
  located: Located[],
  mayHaveChanged: boolean,
): Promise<Set<Located>> {
  const unnumbered = await loadParents(task, located, mayHaveChanged);
  const complete = located.filter(({ cell }) => !unnumbered.has(cell));
  if (complete.length > 0) return new Set(complete);
  return new Set(
    located.filter(
      ({ cell }) => unnumbered.get(cell) !== 'printed' || isSkipped(cell.series, cell),
    ),
  );
}

function leaveToCommit(changes: ChangeSet, located: Located[]): void {
  for (const { cell, row } of located) {
    if (!changes.canDefer) throw parentUnnumbered(cell.series.subject);
    cell.wait({ awaitsParent: false, stale: row.text });
  }
}

async function numberRows(
  changes: ChangeSet,
  located: Located[],
  followsUpsert: boolean,
  committing: Committing | undefined,
): Promise<void> {
  const { task, edits } = changes;
  const decided = located
    .map((one) =>
      forScope({ series: one.cell.series, scope: one.row.scope }, () =>
        decideFromRow(changes, one),
      ),
    )
    .filter(({ cell }) => !cell.waiting);
  const cells = decided.map(({ cell }) => cell);
  const wanted = wantedRequestsOf(cells);
  try {
    if (!(await updateInline(task, decided, committing))) await issueAndUpdate(task, decided);
  } catch (error) {
    markCountersUnverified(task, wanted, error);
    markTablesStale(task.db, cells, error);
    throw followsUpsert ? await explainUpsertFailure(task, wanted, error) : error;
  }
  markUnverifiedIfCommitFails(task, wanted);

  await rereadGeneratedColumns(
    changes,
    decided.filter(({ cell }) => cell.wanted),
  );
  for (const one of decided) {
    edits.setOnEntity(one.cell);
    const stamp = stampOf(one);
    if (stamp) edits.setDate(one.cell.entity, stamp.column, stamp.moment);
  }
}

async function issueAndUpdate(task: Task, decided: DecidedRow[]): Promise<void> {
  const allocations = await issue(task, unissuedRequestsOf(decided.map(({ cell }) => cell)));
  try {
    for (const [series, some] of groupBy(decided, ({ cell }) => cell.series)) {
      const table = new NumberedTable(task.db, series);
      const changed = some.filter(({ cell, row }) => !isSameContents(table, row, cell));
      await writeNumbers(table, changed.map(numberChangeOf));
    }
  } catch (error) {
    // The caller of assign() may catch this error and go on.
    await releaseAfterFailure(task, allocations, error);
    throw error;
  }
}

function numberChangeOf(decided: DecidedRow): NumberChange {
  const { cell, row } = decided;
  const stamp = stampOf(decided);
  return {
    key: row.key,
    from: row,
    to: cell,
    date: stamp?.column.toStored(stamp.moment),
  };
}

/** The date to store with the number, if the library stamps the row. */
function stampOf({ cell: { wanted }, isStamped }: DecidedRow) {
  const column = wanted?.series.dateColumn;
  const moment = wanted?.layout.moment;
  return isStamped && column && moment ? { column, moment } : undefined;
}

/** An upsert whose number is taken gets the same error, whether that shows before its INSERT or only now. */
async function explainUpsertFailure(
  { db }: Task,
  wanted: Request[],
  error: unknown,
): Promise<unknown> {
  const printed = wanted.filter(({ text }) => text !== undefined);
  const conflict = await findUniqueConflict(db, printed, true).catch(() => undefined);
  return conflict
    ? inScope(upsertHitsAnother(conflict.series.subject, conflict.text), conflict)
    : error;
}
