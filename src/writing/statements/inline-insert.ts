import type { QueryResult } from 'typeorm';
import { lowerCounter, type Allocation } from '../../issuing/counters/release';
import { mayMoveInline, planInlineMove } from '../../issuing/inline-move';
import { attachRuns } from '../../issuing/issue';
import { print } from '../../issuing/model/print';
import type { Request, RunRequest } from '../../issuing/model/request';
import { forgetTables, introspect } from '../../series/introspect';
import { TableSql } from '../../series/table/table-sql';
import type { Task } from '../../session/task';
import { driverErrorOf } from '../../store/database';
import {
  NOT_WRITTEN,
  countAndWrite,
  type InlineResult,
} from '../../store/dialects/postgres-inline';
import { explained } from '../../store/own-table';
import type { Bind } from '../../store/sql';
import { insertedValues } from '../../typeorm/inserted-values';
import type { Statement } from '../../typeorm/statement';
import type { Located } from '../late/locate';
import type { CallCell } from '../model/call';
import type { ChangeSet } from '../model/change-set';
import { UnitOfWork } from '../unit-of-work';
import type { Sent } from '../write-statement';

// The fast path. On PostgreSQL, one row's counter moves inside the row's own statement. Where that
// finds no counter to move, it has changed nothing, and the general step follows.

export function insertInOneStatement(
  changes: ChangeSet<CallCell>,
  statement: Statement,
  sent: Sent[],
): Promise<QueryResult | undefined> | undefined {
  const [[cell, values]] = sent as [Sent];
  const request = cell.fresh;
  const isAlone = cell.call.unsent.size === 1 && statement.values.length === 1 && statement.isPlain;
  if (
    !isAlone ||
    !request ||
    request.run ||
    !mayMoveInline(changes.task, request) ||
    changes.stampFor(cell)
  )
    return undefined;
  const others = insertedValues(statement, cell.column);
  if (!others) return undefined;

  const { task, call } = changes;
  const table = new TableSql(task.db, cell.series);
  const { quote } = task.db.dialect;
  const names = [...others.map(([name]) => name), cell.series.column.quotedName];
  const insert = (number: string, bind: Bind) =>
    `INSERT INTO ${table.quotedTable} (${names.join(', ')}) ` +
    `SELECT ${[...others.map(([, value]) => bind(value)), number].join(', ')} FROM numbering_counted`;
  const returning = statement.reloaded.map(({ databaseName }) => quote(databaseName));

  return countAndSend(task, request, insert, returning).then((outcome) => {
    if (!outcome) return undefined;
    const { returned, allocation } = outcome;
    if (returned) cell.writeTo(values);
    else UnitOfWork.of(statement.runner).reservations.note(task, call, [allocation]);
    cell.mayBeAbsent = !returned;
    const records = returned && returning.length > 0 ? [returned] : [];
    return { raw: records, records, affected: returned ? 1 : 0 };
  });
}

/** For the one row that waits for a commit. False if the general step must number it. */
export async function updateInOneStatement(
  { task }: ChangeSet,
  settled: Located[],
): Promise<boolean> {
  const [[cell, stored] = [], other] = settled;
  const request = cell?.fresh;
  if (!request || !stored || other || request.storedIn || !mayMoveInline(task, request))
    return false;
  const table = new TableSql(task.db, cell.series);
  // A later trigger could still undo the UPDATE, and only the general step reads the row again.
  if (table.shape?.triggers !== 'none') return false;
  const update = (number: string, bind: Bind) =>
    `UPDATE ${table.quotedTable} SET ${cell.series.column.quotedName} = ${number} ` +
    `FROM numbering_counted WHERE ${table.hasKey(stored.key)(bind)}`;
  const outcome = await countAndSend(task, request, update, []);
  if (!outcome || outcome.returned) return outcome !== undefined;
  await lowerCounter(task.db, outcome.allocation);
  request.run = undefined;
  return false;
}

async function countAndSend(
  task: Task,
  wanted: Request,
  write: (number: string, bind: Bind) => string,
  returning: string[],
) {
  const { db, runtime, transaction } = task;
  const placing = attachRuns(task, [wanted]);
  if (placing) await placing;
  const request = wanted as RunRequest;
  const { run, series } = request;
  const move = await planInlineMove(task, request);
  wanted.run = move && run;
  if (!move) return undefined;

  // Outside a transaction, a number that no row took could not be given back in time.
  const mustWrite = !transaction.isOpen;
  const places = transaction.counterCtids;
  const wishes = { returning, mustWrite, ctid: places && { known: places.get(run.id) } };
  places?.delete(run.id);
  let rows: InlineResult[] = [];
  try {
    rows = await runtime.busyCounters.during([run.id], () =>
      db.rows<InlineResult>((bind) =>
        countAndWrite(db.tables, move, (number) => write(number, bind), wishes, bind),
      ),
    );
  } catch (error) {
    if (!mustWrite || driverErrorOf(error).code !== NOT_WRITTEN)
      throw explained(db, series.subject, 'counter', error);
    forgetTables(db, series);
    await introspect(task, [series]);
  }
  if (!rows[0]) return (wanted.run = undefined);

  const { numbering_value, numbering_previous, numbering_written, numbering_place, ...returned } =
    rows[0];
  if (numbering_place) places?.set(run.id, numbering_place);
  const value = (request.value = run.lastValue = BigInt(numbering_value));
  request.text = print(request, value);
  // A trigger or a policy that the catalog did not show has dropped the row.
  if (!numbering_written) forgetTables(db, series);
  const allocation: Allocation = {
    run,
    requests: [request],
    before: BigInt(numbering_previous),
    after: { value },
  };
  return { allocation, returned: numbering_written ? returned : undefined };
}
