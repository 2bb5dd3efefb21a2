import { types } from 'node:util';
import type { QueryResult } from 'typeorm';
import {
  giveBackInsertId,
  givingBackInValue,
  givingBackInWhere,
  sendGivingBack,
} from '../../store/dialects/mysql-insert-id';
import type { StatementChanges } from '../model/statement-changes';

// On MySQL, the move of a counter may have borrowed `LAST_INSERT_ID()`. The application's own SQL
// and its triggers must never read the borrowed value, and TypeORM must get the insert id that it
// takes a new row's key from. So the row's statement gives the id back only where both are sure.
// Otherwise a statement of its own does that first.

/** All words that TypeORM itself puts into a plain INSERT or UPDATE of an entity. */
const OWN_WORD = /^(INSERT|INTO|VALUES|DEFAULT|NULL|UPDATE|SET|CURRENT_TIMESTAMP|WHERE|IN|AND)$/;

/** Sends TypeORM's statement, once the numbers are in its values. */
export function sendWrite(changes: StatementChanges): Promise<QueryResult> {
  const { task, statement } = changes;
  return task.db.owesInsertId ? sendAndGiveBack(changes) : statement.send(task.db.runner);
}

async function sendAndGiveBack(changes: StatementChanges): Promise<QueryResult> {
  const { db } = changes.task;
  const [sql, parameters] = changes.statement.toSql();
  const isPlain = holdsOnlyValues(sql, parameters);
  const changed = isPlain && givingBack(changes, sql);
  if (changed) return sendGivingBack(db, changed, parameters);

  if (!isPlain || !isReplacedByKey(changes)) await giveBackInsertId(db);
  const result = await db.query(sql, parameters);
  // Under NO_AUTO_VALUE_ON_ZERO, the server may have stored 0 and made no key.
  if (Number((result.raw as { insertId: unknown }).insertId) !== 0) db.owesInsertId = false;
  return result;
}

/** It reads the finished SQL, because a transformer or a raw value of the driver may bring SQL too. */
function holdsOnlyValues(sql: string, parameters: unknown[]): boolean {
  const words = sql.replaceAll(/`[^`]*`/g, '').match(/[a-z_]+/gi) ?? [];
  const isValue = (one: unknown) =>
    typeof one !== 'object' || one === null || types.isDate(one) || Buffer.isBuffer(one);
  return words.every((word) => OWN_WORD.test(word)) && parameters.every(isValue);
}

/** The statement with the giving back in it, if its insert id would be 0. */
function givingBack({ statement, task, carried }: StatementChanges, sql: string) {
  if (!statement.isInsert) return sql.includes(' WHERE ') ? givingBackInWhere(sql) : undefined;
  const shape = task.db.schema.shapes.get(statement.metadata);
  const { column } = carried[0].cell.series;
  // The catalog does not show a view's key.
  const hasNoKey = shape && !shape.isView && shape.autoIncrement === undefined;
  return hasNoKey && !column.metadata.transformer
    ? givingBackInValue(sql, column.quotedName)
    : undefined;
}

/** A new key takes the borrowed value's place, but only after the triggers have run. */
function isReplacedByKey({ statement, task }: StatementChanges): boolean {
  const shape = task.db.schema.shapes.get(statement.metadata);
  if (!statement.isInsert || shape?.autoIncrement === undefined) return false;
  return shape.triggers === 'none' && statement.leavesToDefault(shape.autoIncrement);
}
