import type { TableSeries } from '../series/series';
import type { Database } from '../store/database';
import { quoteTable } from '../store/sql';
import type { Column } from '../typeorm/compat';
import { insertedIds, returnedRows } from '../typeorm/runner';
import type { Statement } from '../typeorm/statement';
import type { CallWrite } from './call-write';
import type { Row } from './row';

// Which of a call's rows a statement holds.

const quoted = ({ dialect }: Database, { databaseName }: Column) => dialect.quote(databaseName);

/** `null` for NULL, and `undefined` for an expression. */
export function textsIn(
  db: Database,
  statement: Statement,
  column: Column,
): (string | null | undefined)[] {
  return statement
    .cellsOf(quoted(db, column))
    .map(({ value }) => (value === null || value === undefined ? value : `${value as string}`));
}

/** The types of one table get an INSERT each. */
export function writesTo(db: Database, statement: Statement, { metadata }: TableSeries): boolean {
  if (statement.table !== quoteTable(db.dialect, metadata)) return false;
  const { discriminatorColumn, discriminatorValue } = metadata;
  const [type] = discriminatorColumn ? textsIn(db, statement, discriminatorColumn) : [];
  return typeof type !== 'string' || type === String(discriminatorValue);
}

export function writesTableOf({ session, series }: CallWrite, statement: Statement): boolean {
  return series.some((one) => writesTo(session.db, statement, one));
}

/** Whether the statement writes one of the call's own numbers or placeholders. */
export function carriesNumberOf(write: CallWrite, statement: Statement): boolean {
  const { db } = write.session;
  return write.series.some((series) => {
    if (!writesTo(db, statement, series)) return false;
    const texts = new Set(textsIn(db, statement, series.column.metadata));
    return (
      texts.size > 0 &&
      write.rows.some(
        (row) =>
          row.series === series &&
          (row.origin === 'insert') === statement.isInsert &&
          row.text !== undefined &&
          texts.has(row.text),
      )
    );
  });
}

/** The same, or it is of the kind and table of a new row, or of one with no number to know it by. */
export function mayHoldRowOf(write: CallWrite, statement: Statement): boolean {
  const mayBeIn = ({ origin, stage, text, series }: Row) =>
    (statement.isInsert
      ? origin === 'insert'
      : origin === 'update' && stage.is === 'waiting' && text === undefined) &&
    writesTo(write.session.db, statement, series);
  return write.rows.some(mayBeIn) || carriesNumberOf(write, statement);
}

/**
 * Follows the waiting rows into a statement that is about to be sent. Returns what notes their keys
 * once it has succeeded.
 */
export function followWaitingRows(write: CallWrite, statement: Statement, hasRivals: boolean) {
  const { db } = write.session;
  const notes = write.series
    .filter((series) => writesTo(db, statement, series))
    .flatMap((series) => {
      const rows = waitingIn(write, statement, series, hasRivals);
      if (!rows.some(Boolean)) return [];
      // TypeORM has taken the placeholders, and other hooks should not find them on the entities.
      write.hidePlaceholders(rows);
      return statement.isInsert && !statement.mayConflict
        ? followKeys(write, statement, series, rows)
        : [];
    });
  return notes.length > 0 ? (result: unknown) => notes.forEach((note) => note(result)) : undefined;
}

/** By their place in the statement. */
function waitingIn(
  write: CallWrite,
  statement: Statement,
  series: TableSeries,
  hasRivals: boolean,
) {
  const texts = textsIn(write.session.db, statement, series.column.metadata);
  // A row without a mark is known only by its place, and only if the statement holds the whole call.
  const all =
    hasRivals || write.inTransaction ? [] : write.rows.filter((row) => row.series === series);
  const isWhole = statement.isInsert && all.length === texts.length;
  return texts.map((text, at) => {
    if (typeof text === 'string') return write.rowWithPlaceholder(series, text);
    return isWhole && all[at]?.stage.is === 'waiting' ? all[at] : undefined;
  });
}

function followKeys(
  write: CallWrite,
  statement: Statement,
  series: TableSeries,
  rows: (Row | undefined)[],
) {
  const { db, runner } = write.session;
  const { metadata, countedKey, column } = series;
  const sources = metadata.primaryColumns.map((part) => {
    const sent = statement.cellsOf(quoted(db, part)).map(({ value }) => value ?? undefined);
    if (sent.length > 0 && !sent.includes(undefined)) return () => sent;
    if (part.isGenerated && statement.returns(quoted(db, part)))
      return (result: unknown) =>
        returnedRows(result, rows.length).map((row) => row[part.databaseName]);
    const isReported =
      db.dialect.flavor === 'sqlite' || (db.dialect.flavor === 'mysql' && rows.length === 1);
    const isCounted = part === countedKey && sent.every((value) => value === undefined);
    return isReported && isCounted
      ? (result: unknown) => insertedIds(runner, result, rows.length)
      : undefined;
  });
  if (sources.includes(undefined)) return [];

  // Its key will find a row that waits for the commit, so it can hold NULL meanwhile.
  if (write.defers(series) && column.metadata.isNullable) {
    statement.cellsOf(column.quotedName).forEach((cell, at) => {
      const row = rows[at];
      if (row?.stage.is === 'waiting' && statement.clear(cell))
        row.wait({ ...row.stage, placeholder: undefined });
    });
  }
  return (result: unknown) => {
    const parts = sources.map((source) => source?.(result) ?? []);
    rows.forEach((row, at) => {
      const key = parts.map((values) => values[at]);
      if (row && !key.includes(undefined)) row.key = key;
    });
  };
}
