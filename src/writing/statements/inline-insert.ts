import type { QueryResult } from 'typeorm';
import { giveBack, type Receipt } from '../../issuing/counters/release';
import { inlineMove, mayMoveInline } from '../../issuing/inline-move';
import { place } from '../../issuing/issue';
import { print } from '../../issuing/model/print';
import type { PlacedRequest, Request } from '../../issuing/model/request';
import { forgetTables, survey } from '../../series/introspect';
import { TableSql } from '../../series/table/table-sql';
import type { Step } from '../../session/task';
import { driverErrorOf } from '../../store/database';
import { NOT_WRITTEN, countAndWrite, type Counted } from '../../store/dialects/postgres-inline';
import { explained } from '../../store/own-table';
import type { Bind } from '../../store/sql';
import { insertedValues } from '../../typeorm/inserted-values';
import type { Statement } from '../../typeorm/statement';
import type { Located } from '../late/locate';
import type { CallRow } from '../model/call';
import type { Write } from '../model/change-set';
import { Writer } from '../unit-of-work';
import type { Sent } from '../write-statement';

// The fast path. On PostgreSQL, one row's counter moves inside the row's own statement. Where that
// finds no counter to move, it has changed nothing, and the general step follows.

export function insertInOneStatement(
  write: Write<CallRow>,
  statement: Statement,
  sent: Sent[],
): Promise<QueryResult | undefined> | undefined {
  const [[row, values]] = sent as [Sent];
  const request = row.fresh;
  const isAlone = row.call.unsent.size === 1 && statement.values.length === 1 && statement.isPlain;
  if (
    !isAlone ||
    !request ||
    request.run ||
    !mayMoveInline(write.step, request) ||
    write.stampFor(row)
  )
    return undefined;
  const others = insertedValues(statement, row.column);
  if (!others) return undefined;

  const { step, call } = write;
  const table = new TableSql(step.db, row.series);
  const { quote } = step.db.dialect;
  const names = [...others.map(([name]) => name), row.series.column.quotedName];
  const insert = (number: string, bind: Bind) =>
    `INSERT INTO ${table.quotedTable} (${names.join(', ')}) ` +
    `SELECT ${[...others.map(([, value]) => bind(value)), number].join(', ')} FROM numbering_counted`;
  const returning = statement.reloaded.map(({ databaseName }) => quote(databaseName));

  return countAndSend(step, request, insert, returning).then((outcome) => {
    if (!outcome) return undefined;
    const { returned, receipt } = outcome;
    if (returned) row.writeTo(values);
    else Writer.of(statement.runner).reservations.note(step, call, [receipt]);
    row.mayBeAbsent = !returned;
    const records = returned && returning.length > 0 ? [returned] : [];
    return { raw: records, records, affected: returned ? 1 : 0 };
  });
}

/** For the one row that waits for a commit. False if the general step must number it. */
export async function updateInOneStatement({ step }: Write, settled: Located[]): Promise<boolean> {
  const [[row, stored] = [], other] = settled;
  const request = row?.fresh;
  if (!request || !stored || other || request.storedIn || !mayMoveInline(step, request))
    return false;
  const table = new TableSql(step.db, row.series);
  // A later trigger could still undo the UPDATE, and only the general step reads the row again.
  if (table.shape?.triggers !== 'none') return false;
  const update = (number: string, bind: Bind) =>
    `UPDATE ${table.quotedTable} SET ${row.series.column.quotedName} = ${number} ` +
    `FROM numbering_counted WHERE ${table.hasKey(stored.key)(bind)}`;
  const outcome = await countAndSend(step, request, update, []);
  if (!outcome || outcome.returned) return outcome !== undefined;
  await giveBack(step.db, outcome.receipt);
  request.run = undefined;
  return false;
}

async function countAndSend(
  step: Step,
  wanted: Request,
  write: (number: string, bind: Bind) => string,
  returning: string[],
) {
  const { db, runtime, transaction } = step;
  const placing = place(step, [wanted]);
  if (placing) await placing;
  const request = wanted as PlacedRequest;
  const { run, series } = request;
  const move = await inlineMove(step, request);
  wanted.run = move && run;
  if (!move) return undefined;

  // Outside a transaction, a number that no row took could not be given back in time.
  const mustWrite = !transaction.isOpen;
  const places = transaction.counterPlaces;
  const wishes = { returning, mustWrite, place: places && { known: places.get(run.id) } };
  places?.delete(run.id);
  let rows: Counted[] = [];
  try {
    rows = await runtime.busyCounters.during([run.id], () =>
      db.rows<Counted>((bind) =>
        countAndWrite(db.tables, move, (number) => write(number, bind), wishes, bind),
      ),
    );
  } catch (error) {
    if (!mustWrite || driverErrorOf(error).code !== NOT_WRITTEN)
      throw explained(db, series.subject, 'counter', error);
    forgetTables(db, series);
    await survey(step, [series]);
  }
  if (!rows[0]) return (wanted.run = undefined);

  const { numbering_value, numbering_previous, numbering_written, numbering_place, ...returned } =
    rows[0];
  if (numbering_place) places?.set(run.id, numbering_place);
  const value = (request.value = run.lastValue = BigInt(numbering_value));
  request.text = print(request, value);
  // A trigger or a policy that the catalog did not show has dropped the row.
  if (!numbering_written) forgetTables(db, series);
  const receipt: Receipt = {
    run,
    requests: [request],
    before: BigInt(numbering_previous),
    after: { value },
  };
  return { receipt, returned: numbering_written ? returned : undefined };
}
