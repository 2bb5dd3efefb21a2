import type { EntityMetadata } from 'typeorm';
import type { Callback, Counting, Declaration, Drawing } from '../decorators/declaration';
import type { Subject } from '../errors/subject';
import type { Reset } from '../format/dates/reset';
import type { Format } from '../format/format';
import { numberOrDigits } from '../support/integers';
import { required } from '../support/required';
import type { Column } from '../typeorm/compat';
import type { DateColumn } from './columns/date-column';
import type { NumberColumn } from './columns/number-column';
import type { ScopeColumn } from './columns/scope-column';
import type { ScopeField } from './columns/scope-field';
import type { ValueColumn } from './columns/value-column';

export type SequentialValues = Counting & { start: bigint | Callback };

/** A declaration with a DataSource's settings filled in. */
export interface Series {
  /** How messages name it, such as `Invoice.number`. */
  subject: Subject;
  /** The generator: series with one name share their counters and claims. */
  name: string;
  declaration: Declaration;
  format: Format;
  /** Every `{property}` that any of its formats may print. */
  fieldPaths: readonly string[];
  values: SequentialValues | Drawing;
  /** Whether its rows take their numbers at the commit. */
  waitsForCommit: boolean;
  reset: Reset | undefined;
  timeZone: string;
  scope: readonly ScopeField[];
  metadata?: EntityMetadata;
  column?: NumberColumn;
  /** The integer column that keeps each number's bare value. */
  valueColumn?: ValueColumn | undefined;
  dateColumn?: DateColumn | undefined;
  /** Every table that holds numbers of this generator. */
  sources: readonly TableSeries[];
  /** The generator that it shared by mistake with a namesake in another database. */
  former?: { name: string; isInUse: boolean };
  /** Another series, the scope or the key depends on its date column, so a stamped date must not move. */
  sharesDate?: boolean;
  /** This is one scope's version of a series with `perScope`, so its rule may change at any time. */
  isRuled?: boolean;
}

/** A series that fills a column. */
export interface TableSeries extends Series {
  metadata: EntityMetadata;
  scope: readonly ScopeColumn[];
  column: NumberColumn;
  /** Equal for series that fill one column of one table. */
  columnPath: string;
  /** The part of the primary key that the database counts up, if any. */
  autoIncrementKey: Column | undefined;
  /** Where only some types of a shared table follow the declaration: their discriminators. */
  discriminators?: string[] | undefined;
}

export function hasTable(series: Series): series is TableSeries {
  return series.metadata !== undefined;
}

/** Call this only for a series that came from an entity. */
export function tableSeriesOf(series: Series): TableSeries {
  return required(hasTable(series) ? series : undefined, "a series' table");
}

/** Call this only for a sequential series. */
export function countingOf({ values }: Series): SequentialValues {
  return required(values.type === 'sequential' ? values : undefined, "a series' counting");
}

/** The most characters that a number may have, by its declaration and by its column. */
export function maxLengthOf({ declaration, column }: Series): number {
  return Math.min(declaration.maxLength ?? Infinity, column?.length ?? Infinity);
}

/** The first value, unless a callback decides that or the series is random. */
export function staticStart({ values }: Series): bigint | undefined {
  return values.type === 'sequential' && typeof values.start === 'bigint'
    ? values.start
    : undefined;
}

/** Whether numbering a row runs the user's code or reads properties beyond scope and date. */
export function readsEntity({ declaration, fieldPaths, values }: Series): boolean {
  const source = values.type === 'sequential' ? values.start : values.from;
  return typeof source === 'function' || !!declaration.skip || fieldPaths.length > 0;
}

export function needsMoment(series: Series): boolean {
  const { reset, format, declaration, dateColumn } = series;
  if (reset !== undefined || format.dateParts.length > 0 || declaration.chronological) return true;
  // A getter may read the date, which the database would fill in too late.
  return dateColumn !== undefined && printsGetter(series) && dateColumn.defaultsToNow;
}

/** Whether a field is neither a column of the entity nor a parent's. */
function printsGetter({ format, metadata }: Series): boolean {
  return format.fieldPaths.some(
    (path) =>
      !metadata?.findColumnWithPropertyPath(path) &&
      !metadata?.relations.some(({ propertyPath }) => path.startsWith(`${propertyPath}.`)),
  );
}

/** A scope as people read it: `{ questionId: 5 }`. */
export function describeScope(
  { scope }: Series,
  texts: readonly (string | null)[],
): Record<string, unknown> {
  return Object.fromEntries(
    scope.map(({ name, codec }, at) => {
      const text = texts[at] ?? null;
      return [name, text !== null && codec.toReport ? codec.toReport(text) : text];
    }),
  );
}

/** A primary key as people read it: `{ id: 5 }`. */
export function describeKey(
  { metadata }: TableSeries,
  key: readonly unknown[],
): Record<string, unknown> {
  return Object.fromEntries(
    metadata.primaryColumns.map((column, at) => {
      const part = key[at];
      const isInteger = column.type === Number || /int|^year$/.test(String(column.type));
      if (ArrayBuffer.isView(part))
        return [column.propertyPath, Buffer.from(part as Uint8Array).toString('hex')];
      return [
        column.propertyPath,
        isInteger && typeof part === 'string' ? numberOrDigits(part) : part,
      ];
    }),
  );
}

export function parentCanSetScope({ scope }: TableSeries): boolean {
  return scope.some((field) => field.parentCanSet);
}

/** The one of a generator's sources that reads the series' own rows. */
export function sourceOf(series: TableSeries): TableSeries {
  const isOwn = ({ declaration, columnPath }: TableSeries) =>
    declaration === series.declaration && columnPath === series.columnPath;
  return series.sources.find(isOwn) ?? series;
}

/** Whether a row must be loaded as an entity before it can be numbered. */
export function mustLoadEntity(series: Series): boolean {
  return readsEntity(series) || (series.declaration.date !== undefined && !series.dateColumn);
}
