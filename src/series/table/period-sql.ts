import { isoDay, startOfPeriod, type Moment } from '../../format/dates/calendar';
import { DAYS_IN, type Reset } from '../../format/dates/reset';
import type { Outline } from '../../format/format';
import { allOf, anyOf, between, type Sql } from '../../store/sql';
import { inFullWidth } from '../../support/spelling';
import type { Series } from '../series';
import type { TableSql } from './table-sql';

// These conditions only spare the reader rows that cannot belong to a period. It still reads the
// rest.

/** The time from `start` until the next reset of this kind. */
export interface Span {
  reset: Reset;
  start: Moment;
}

/**
 * The rows that may be numbered in the span. With `byIndex`, an index on the number finds them, at
 * the price of some rare spellings.
 */
export function mayBeIn(table: TableSql, span: Span, byIndex: boolean): Sql | undefined {
  const { format, declaration, reset, column } = table.series;
  const conditions = [format, ...declaration.formerFormats].map((one) => {
    if (!reset || !one.tellsPeriod(reset)) return datedIn(table, span);
    if (column.range || column.isUuid) return undefined;
    const outline = one.outline(span.reset, span.start);
    return allOf(holdsDigits(table, outline), byIndex ? beginsAlike(table, outline) : undefined);
  });
  return conditions.includes(undefined) ? undefined : anyOf(...conditions);
}

export function datedIn(table: TableSql, { reset, start }: Span): Sql | undefined {
  const { dateColumn } = table.series;
  if (!dateColumn?.isTemporal) return undefined;
  return table.nearDays(
    dateColumn.metadata,
    isoDay(start),
    isoDay(start.plus({ days: DAYS_IN[reset] })),
  );
}

function holdsDigits(table: TableSql, { digits }: Outline): Sql | undefined {
  if (digits.length === 0) return undefined;
  const text = `REPLACE(${table.db.dialect.asExactText(table.quotedNumber)}, ' ', '')`;
  const pattern = `%${digits.join('%')}%`;
  const patterns = [pattern, inFullWidth(pattern, /\d/g)];
  return anyOf(
    ...patterns.slice(0, isUnicode(table) ? 2 : 1).map(
      (one): Sql =>
        (bind) =>
          `${text} LIKE ${bind(one)}`,
    ),
  );
}

/** LIKE uses no index under a linguistic collation, so each usual spelling gets a range. */
function beginsAlike(table: TableSql, { prefix }: Outline): Sql | undefined {
  if (!prefix) return undefined;
  const lower = prefix.toLowerCase();
  const spellings = [
    prefix,
    prefix.trimStart(),
    lower,
    prefix.toUpperCase(),
    prefix.charAt(0) + lower.slice(1),
  ];
  // Some collations put letters after digits, and some before.
  const ends = ['9'.repeat(64), 'zzz'];
  if (isUnicode(table)) {
    spellings.push(inFullWidth(prefix, /\d/g), inFullWidth(prefix));
    ends.push(inFullWidth('999'));
  }
  const ranges = [...new Set(spellings)].flatMap((one) =>
    ends.map((end) => between(table.quotedNumber, one, one + end)),
  );
  return anyOf(...ranges, between(table.quotedNumber, '\t', ' zzz'));
}

/** Comparing a column with a character that it cannot hold is an error. */
function isUnicode({ shape, series }: TableSql): boolean {
  return shape?.columns.get(series.column.metadata.databaseName)?.isUnicode ?? true;
}

export function spanOf({ reset, format }: Series, period: string): Span | undefined {
  return reset && { reset, start: startOfPeriod(period, reset, format.options.fiscalYearStart) };
}

/** Every row that may belong to the span, by its number in any spelling or by its date. */
export function touches(table: TableSql, span: Span | undefined): Sql | undefined {
  const numbered = span && mayBeIn(table, span, false);
  if (!span || !numbered || table.series.dateColumn?.isTemporal === false) return undefined;
  return anyOf(numbered, datedIn(table, span));
}
