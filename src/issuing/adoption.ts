import { isoDay, startOfPeriod, type Moment } from '../format/calendar';
import { DAYS_IN } from '../format/reset';
import { knowsPeriods } from '../series/read-number';
import type { TableSeries } from '../series/series';
import { allOf, anyOf, type TableSql } from '../series/table-sql';
import type { Session } from '../session/session';
import type { Sql } from '../store/database';
import { chunks, groupBy } from '../support/collections';
import { higher } from '../support/integers';
import type { Run } from './run';
import { StoredNumbers, type StoredNumber } from './stored-numbers';

const SCOPES_PER_STATEMENT = 1_000;

/** The highest value that the tables already hold for each run, by id. */
export async function highestStored(session: Session, runs: Run[]): Promise<Map<string, bigint>> {
  const highest = new Map<string, bigint>();
  const wanted = new Set(runs.map((run) => run.id));
  const note = (numbers: StoredNumber[]) => {
    for (const { run, value } of numbers) {
      if (typeof value === 'bigint' && wanted.has(run.id))
        highest.set(run.id, higher(highest.get(run.id), value));
    }
  };

  for (const alike of groupBy(runs, (run) => `${run.period} ${run.series.name}`).values()) {
    const { series, period } = alike[0];
    const start =
      series.reset && startOfPeriod(period, series.reset, series.format.options.fiscalYearStart);
    for (const source of series.sources.filter(knowsPeriods)) {
      const stored = new StoredNumbers(session, source, start?.year ?? 0);
      const { table } = stored;
      for (const some of chunks(alike, SCOPES_PER_STATEMENT)) {
        const inScopes = allOf(
          table.inScopes(some.map((run) => run.scope)),
          notPlaceholder(session, table),
        );
        if (holdsBareIntegers(source)) {
          note(await stored.place(await table.maxima(inScopes)));
          continue;
        }
        const condition = allOf(
          inScopes,
          looksLikeNumber(table, start),
          start && datedNear(table, start),
        );
        for await (const page of stored.pages(condition)) note(page);
      }
    }
  }
  return highest;
}

function holdsBareIntegers({ column, format, reset }: TableSeries): boolean {
  return !!column.range && format.parts.length === 1 && !format.options.checkDigit && !reset;
}

function notPlaceholder({ placeholders }: Session, { series, quotedNumber }: TableSql): Sql {
  const ranges = placeholders.filter(({ columnPath }) => columnPath === series.columnPath);
  return allOf(
    ...ranges.map(
      ({ lowest, highest }): Sql =>
        (bind) =>
          `${quotedNumber} NOT BETWEEN ${bind(String(lowest))} AND ${bind(String(highest))}`,
    ),
  );
}

/** Narrows the search to the period's own texts, so that a new period reads next to nothing. */
function looksLikeNumber(
  { series, quotedNumber }: TableSql,
  moment: Moment | undefined,
): Sql | undefined {
  const { column, format, reset } = series;
  if (column.range || column.isUuid) return undefined;
  const { pieces, digitFollowsFirstPiece } = format.outline(reset && moment && { reset, moment });
  const pattern = pieces.map((piece) => piece.replace(/[!%_]/g, '!$&')).join('%');
  const like: Sql = (bind) => `${quotedNumber} LIKE ${bind(`${pattern.trimEnd()}%`)} ESCAPE '!'`;
  const [prefix] = pieces;
  if (!prefix || !digitFollowsFirstPiece) return like;

  // LIKE uses no index under a linguistic collation. Some of those put letters after digits, some before.
  const upTo =
    (end: string): Sql =>
    (bind) =>
      `${quotedNumber} BETWEEN ${bind(prefix)} AND ${bind(prefix + end)}`;
  return allOf(like, anyOf(upTo('9'.repeat(64)), upTo('zzz')));
}

/** A day wider on each side than the period, which covers every zone. */
function datedNear(table: TableSql, start: Moment): Sql | undefined {
  const { reset, format, dateColumn } = table.series;
  if (!reset || !dateColumn || format.tellsPeriod(reset)) return undefined;
  const [from, to] = [-1, DAYS_IN[reset] + 2].map((days) =>
    dateColumn.toParameter(isoDay(start.plus({ days }))),
  );
  if (from === undefined) return undefined;
  return (bind) => `${table.name(dateColumn.metadata)} BETWEEN ${bind(from)} AND ${bind(to)}`;
}
