import type { QueryResult } from 'typeorm';
import { issueInline } from '../../issuing/inline';
import { mayMoveInline } from '../../issuing/inline-move';
import { TableSql } from '../../series/table/table-sql';
import { INLINE_VALUE } from '../../store/dialects/postgres-inline';
import type { Bind } from '../../store/sql';
import { insertedValues } from '../../typeorm/inserted-values';
import type { StatementChanges } from '../model/statement-changes';
import { stampFor } from './stamp-date';

/**
 * On PostgreSQL, writes a call's only row with one statement, which moves the counter too. It takes
 * the columns and values from TypeORM's own INSERT. Returns `undefined` if it has written nothing.
 */
export async function insertInline(changes: StatementChanges): Promise<QueryResult | undefined> {
  const { task, call, statement } = changes;
  const [{ cell, values }] = changes.carried;
  const request = cell.wanted;
  const isAlone = call.unsent.size === 1 && statement.values.length === 1 && statement.isPlain;
  if (!isAlone || !request || request.isIssued) return undefined;
  if (!mayMoveInline(task, request.series) || stampFor(cell)) return undefined;
  const others = insertedValues(statement, cell.columns);
  if (!others) return undefined;

  const { quotedTable } = new TableSql(task.db, cell.series);
  const { column, valueColumn } = cell.series;
  const names = [...others.map(([name]) => name), column.quotedName];
  if (valueColumn) names.push(valueColumn.quotedName);
  const insert = (number: string, bind: Bind) => {
    const selected = [...others.map(([, value]) => bind(value)), number];
    if (valueColumn) selected.push(INLINE_VALUE);
    return `INSERT INTO ${quotedTable} (${names.join(', ')}) SELECT ${selected.join(', ')} FROM numbering_counted`;
  };
  const returning = statement.reloaded.map(({ databaseName }) =>
    task.db.dialect.quote(databaseName),
  );
  const outcome = await issueInline(task, request, insert, { returning });
  if (!outcome) return undefined;

  const { returned, allocation } = outcome;
  cell.mayBeAbsent = !returned;
  if (!returned) {
    // A trigger or a policy has dropped the row, so `closeGaps` must release its number.

    changes.reservations.add(task, call, [allocation]);
    return { raw: [], records: [], affected: 0 };
  }
  cell.writeTo(values);
  cell.writeValueTo(values);
  const records = returning.length > 0 ? [returned] : [];
  return { raw: records, records, affected: 1 };
}
