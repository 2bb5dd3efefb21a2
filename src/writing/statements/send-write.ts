import type { QueryResult } from 'typeorm';
import { giveBackInsertId, givingBack } from '../../store/dialects/mysql-insert-id';
import type { StatementChanges } from '../model/statement-changes';

// On MySQL, the move of a counter may have borrowed `LAST_INSERT_ID()`. The row's own statement can
// give it back at no cost. But that sets the insert id of its answer too, and TypeORM takes a new
// row's key from there. So it does that only where its insert id would be 0.

/** Sends TypeORM's statement, once the numbers are in its values. */
export function sendWrite(changes: StatementChanges): Promise<QueryResult> {
  const { task, statement } = changes;
  return task.db.owesInsertId ? sendAndGiveBack(changes) : statement.send(task.db.runner);
}

async function sendAndGiveBack(changes: StatementChanges): Promise<QueryResult> {
  const { statement, task, carried } = changes;
  const { db } = task;
  const way = wayToGiveBack(changes);
  if (way === 'beforehand') await giveBackInsertId(db);
  if (way === 'in a value') statement.wrapFirstValue(carried[0].cell.column, givingBack);

  const result = await statement.send(db.runner);
  const answer = result.raw as { insertId: number | string };
  if (way === 'by a new key' && Number(answer.insertId) !== 0) db.owesInsertId = false;
  if (way === 'in a value' && result.affected) {
    db.owesInsertId = false;
    answer.insertId = 0;
  }
  return result;
}

function wayToGiveBack({ statement, task, carried }: StatementChanges) {
  const [{ cell }] = carried;
  const shape = task.db.schema.shapes.get(cell.series.metadata);
  // The caller's own SQL may read it, and the catalog does not tell the insert id of an upsert or a view.
  if (!shape || shape.isView || statement.isUpsert || statement.hasCallersSql) return 'beforehand';

  const key = statement.isInsert ? shape.autoIncrement : undefined;
  if (key === undefined) return statement.setsFirstValue(cell.column) ? 'in a value' : 'beforehand';
  // A new key takes its place, as it would without the library. A trigger could read it earlier.
  return shape.triggers === 'none' && statement.leavesToDefault(key)
    ? 'by a new key'
    : 'beforehand';
}
