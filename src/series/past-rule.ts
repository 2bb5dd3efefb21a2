import { hash } from 'node:crypto';
import { isPeriod, startOfPeriod } from '../format/calendar';
import type { CheckDigit } from '../format/check-digits';
import { Format } from '../format/format';
import type { FieldTexts } from '../format/parts';
import { printedPeriod } from '../format/printed-period';
import type { Reset } from '../format/reset';
import { NumberReader, type ReadNumber } from './read-number';
import type { Counted, Series } from './series';

/** All that decides what a series prints and counts. It is part of the stored format. */
export interface StoredRule {
  /** One for each table of the generator. A function's check digits are known by their length. */
  formats: {
    format: string;
    former: string[];
    checkDigit: Extract<CheckDigit, string> | number | null;
  }[];
  reset: Reset | null;
  timeZone: string;
  fiscalYearStart: number;
  start: string;
  step: string;
  maximum: string | null;
}

/** `@AttrSequence` has no format and no reset, and a random series has claims. */
export const keepsHistory = ({ declaration, values }: Series): boolean =>
  declaration.isUniqueNumber && values.type === 'sequential';

const current = new WeakMap<Series, { rule: StoredRule; json: string; fingerprint: bigint }>();

/** The rule that a series has today. */
export function ruleOf(series: Series) {
  let found = current.get(series);
  if (found) return found;
  const { sources, reset = null } = series;
  const { start, step, maximum } = series.values as Counted;
  const all = (sources.length > 0 ? sources : [series]).map(formatsOf);
  const formats = [...new Map(all.map((one) => [JSON.stringify(one), one]))]
    .sort()
    .map(([, one]) => one);
  const { timeZone, format } = sources[0] ?? series;
  const rule: StoredRule = {
    ...{ formats, reset, timeZone, fiscalYearStart: format.options.fiscalYearStart },
    ...{ start: String(start), step: String(step), maximum: maximum?.toString() ?? null },
  };
  const json = JSON.stringify(rule);
  current.set(
    series,
    (found = { rule, json, fingerprint: BigInt(`0x${hash('sha256', json).slice(0, 10)}`) }),
  );
  return found;
}

function formatsOf({ format, declaration }: Series): StoredRule['formats'][number] {
  const { checkDigit = null } = format.options;
  return {
    format: format.source,
    former: declaration.formerFormats.map(({ source }) => source),
    checkDigit: typeof checkDigit === 'function' ? lengthOf(checkDigit) : checkDigit,
  };
}

function lengthOf(checkDigit: (text: string) => string): number {
  try {
    return checkDigit('1').length;
  } catch {
    return 1;
  }
}

export interface PastReading extends ReadNumber {
  value: bigint;
  format: string;
  /** The start of the finest period that it prints, where that is finer than its reset. */
  printedDate: string | undefined;
}

/** A rule that a series once had, which can read the numbers that were printed under it. */
export class PastRule {
  readonly json: string;
  readonly start: bigint;
  readonly step: bigint;
  private readonly readers = new WeakMap<
    Series,
    { series: Series; reader: NumberReader; cut: number }[]
  >();

  constructor(
    readonly stored: StoredRule,
    /** Settles the century of a two-digit year. */
    private readonly year: number,
  ) {
    this.json = JSON.stringify(stored);
    [this.start, this.step] = [BigInt(stored.start), BigInt(stored.step)];
  }

  /** Whether one of its counters could have this period. */
  hasPeriod(period: string): boolean {
    const { reset, fiscalYearStart } = this.stored;
    return reset ? isPeriod(period, reset, fiscalYearStart) : period === '';
  }

  printsLike({ stored }: PastRule): boolean {
    return stored.formats.some(({ format }) =>
      this.stored.formats.some((own) => own.format === format),
    );
  }

  /** Each way in which it can read a text of this series' table. */
  read(today: Series, text: string, fields: FieldTexts, date?: unknown): PastReading[] {
    return this.readersFor(today).flatMap(({ series: { format, reset }, reader, cut }) => {
      const number = reader.read(cut > 0 ? text.trimEnd().slice(0, -cut) : text, fields, date);
      const { value, facts = {} } = number;
      if (typeof value !== 'bigint') return [];
      const { fiscalYearStart } = format.options;
      const grain = format.grain;
      const printed =
        grain && grain !== reset
          ? printedPeriod(facts, grain, fiscalYearStart, this.year)
          : undefined;
      const printedDate =
        grain && printed && (startOfPeriod(printed, grain, fiscalYearStart).toISO() as string);
      return { ...number, value, reading: undefined, format: format.source, printedDate };
    });
  }

  /** The series as it was, for one of its formats. */
  seriesFor(today: Series): Series {
    const all = this.readersFor(today);
    return (
      (all.find(({ series }) => series.format.source === today.format.source) ?? all[0])?.series ??
      today
    );
  }

  private readersFor(today: Series) {
    let readers = this.readers.get(today);
    if (readers) return readers;
    const { formats, reset, timeZone, fiscalYearStart } = this.stored;
    const { subject, declaration, dateColumn } = today;
    readers = formats.map(({ format, former, checkDigit }) => {
      const values = this.start < 0n ? 'signed' : 'unsigned';
      const scheme = typeof checkDigit === 'string' ? checkDigit : undefined;
      const parse = (source: string) =>
        new Format(subject, source, { fiscalYearStart, checkDigit: scheme, values });
      const series: Series = {
        ...today,
        format: parse(format),
        declaration: { ...declaration, formerFormats: former.map(parse) },
        reset: reset ?? undefined,
        timeZone,
        dateColumn: dateColumn?.inZone(subject, timeZone),
        values: {
          type: 'sequential',
          start: this.start,
          step: this.step,
          maximum: undefined,
          cache: undefined,
        },
      };
      return {
        series,
        reader: new NumberReader(series, this.year),
        cut: typeof checkDigit === 'number' ? checkDigit : 0,
      };
    });
    this.readers.set(today, readers);
    return readers;
  }
}
