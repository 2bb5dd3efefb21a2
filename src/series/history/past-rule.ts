import type { CheckDigit } from '../../format/check-digits';
import { isPeriod, periodOf, startOfPeriod, type Moment } from '../../format/dates/calendar';
import type { Facts } from '../../format/dates/date-fields';
import { printedPeriod } from '../../format/dates/printed-period';
import type { Reset } from '../../format/dates/reset';
import { Format } from '../../format/format';
import type { FieldTexts } from '../../format/parts';
import { fingerprintOf } from '../../store/keys';
import { getOrCreate } from '../../support/collections';
import { required } from '../../support/required';
import { NumberReader, repeatsEachPeriod } from '../read-number';
import { countingOf, type Series } from '../series';

/** A function cannot be stored, so its `checkDigit` is the number of characters that it adds. */
interface StoredFormats {
  format: string;
  former: string[];
  checkDigit: Extract<CheckDigit, string> | number | null;
}

/** All that decides what a series prints and counts. It is part of the stored format. */
export interface StoredRule {
  /** One for each table of the generator. */
  formats: StoredFormats[];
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

interface CurrentRule {
  rule: StoredRule;
  json: string;
  /** 40 bits of the hash of `json`. A history head holds them in its value. */
  fingerprint: bigint;
}

const currentRules = new WeakMap<Series, CurrentRule>();

/** The rule that a sequential series has today. */
export function ruleOf(series: Series): CurrentRule {
  return getOrCreate(currentRules, series, () => {
    const rule = toStoredRule(series);
    const json = JSON.stringify(rule);
    return { rule, json, fingerprint: fingerprintOf(json, 10) };
  });
}

/** Rules are compared by their JSON, so the order of these keys is part of the stored format. */
function toStoredRule(series: Series): StoredRule {
  const { sources, reset = null } = series;
  const { start, step, maximum } = countingOf(series);
  const all = (sources.length > 0 ? sources : [series]).map(formatsOf);
  const formats = [...new Map(all.map((one) => [JSON.stringify(one), one]))]
    .sort()
    .map(([, one]) => one);
  const { timeZone, format } = sources[0] ?? series;
  return {
    formats,
    reset,
    timeZone,
    fiscalYearStart: format.options.fiscalYearStart,
    start: String(start),
    step: String(step),
    maximum: maximum?.toString() ?? null,
  };
}

function formatsOf({ format, declaration }: Series): StoredFormats {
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

export interface PastReading {
  rule: PastRule;
  value: bigint;
  period: string | undefined;
  facts: Facts;
  fields: FieldTexts;
  format: string;
  /** The rule would have printed this very text, and not just one that reads the same. */
  isExact: boolean;
  /** The rule prints the same texts in each period, so only the row's date tells its period. */
  isRepeating: boolean;
  /** One of the rule's `formerFormats` has read it. */
  isFormer: boolean;
  /** Its check digits came from a function that is gone, so nothing has verified them. */
  isUnverified: boolean;
  /** The start of the finest period that it prints, where that is finer than its reset. */
  printedDate: string | undefined;
}

interface Reader {
  series: Series;
  reader: NumberReader;
  /** How many check digits to cut off unread. */
  cut: number;
  /** The format under the calendar in which it tells the finest period. */
  dating: Format;
}

/** A rule that a series once had, which can read the numbers that were printed under it. */
export class PastRule {
  readonly json: string;
  readonly start: bigint;
  readonly step: bigint;
  private readonly readers = new WeakMap<Series, Reader[]>();

  constructor(
    readonly stored: StoredRule,
    /** Settles the century of a two-digit year. */
    private readonly year: number,
  ) {
    this.json = JSON.stringify(stored);
    this.start = BigInt(stored.start);
    this.step = BigInt(stored.step);
  }

  /** Whether one of its counters could have this period. */
  hasPeriod(period: string): boolean {
    const { reset, fiscalYearStart } = this.stored;
    return reset ? isPeriod(period, reset, fiscalYearStart) : period === '';
  }

  printsLike({ stored }: PastRule): boolean {
    return stored.formats.some(({ format, checkDigit }) =>
      this.stored.formats.some((own) => own.format === format && own.checkDigit === checkDigit),
    );
  }

  /** Each way in which it can read a text of this series' table. */
  read(today: Series, text: string, fields: FieldTexts, date?: unknown): PastReading[] {
    return this.readersFor(today).flatMap(({ series, reader, cut, dating }) => {
      const { format } = series;
      const body = cut > 0 ? text.trimEnd().slice(0, -cut) : text;
      const { value, period, facts = {}, reading } = reader.read(body, fields, date);
      if (typeof value !== 'bigint') return [];
      const { grain, options } = dating;
      const printed = grain && printedPeriod(facts, grain, options.fiscalYearStart, this.year);
      return {
        rule: this,
        value,
        period,
        facts,
        fields: reading?.fields ?? {},
        format: format.source,
        isExact: format.reprints(reading, body),
        isRepeating: repeatsEachPeriod(series),
        isFormer: !reading,
        isUnverified: cut > 0,
        printedDate: this.startOf(dating, printed),
      };
    });
  }

  /** The formats that it can still print, which leaves out one whose check digit function is gone. */
  formatsFor(today: Series): Format[] {
    return this.readersFor(today).flatMap(({ series, cut }) =>
      cut > 0 ? [] : [series.format, ...series.declaration.formerFormats],
    );
  }

  /** The `printedDate` of the numbers that it printed at this moment. */
  printedDateAt(today: Series, moment: Moment): string | undefined {
    const { dating } = this.readerLike(today);
    const { grain, options } = dating;
    return this.startOf(dating, grain && periodOf(moment, grain, options.fiscalYearStart));
  }

  /** The series as it was, unless its check digit function is gone. */
  seriesFor(today: Series): Series | undefined {
    const { series, cut } = this.readerLike(today);
    return cut > 0 ? undefined : series;
  }

  private startOf({ grain, options }: Format, period: string | undefined): string | undefined {
    const { reset, fiscalYearStart } = this.stored;
    const isOwnPeriod = grain === reset && options.fiscalYearStart === fiscalYearStart;
    if (!grain || !period || isOwnPeriod) return undefined;
    return startOfPeriod(period, grain, options.fiscalYearStart).toISO() ?? undefined;
  }

  private readerLike(today: Series): Reader {
    const all = this.readersFor(today);
    const same = all.find(({ series }) => series.format.source === today.format.source);
    return same ?? required(all[0], "a rule's format");
  }

  private readersFor(today: Series): Reader[] {
    return getOrCreate(this.readers, today, () => this.createReaders(today));
  }

  private createReaders(today: Series): Reader[] {
    return this.stored.formats.flatMap((formats) => {
      const { checkDigit } = formats;
      if (typeof checkDigit !== 'number')
        return this.reader(today, formats, checkDigit ?? undefined);
      // Today's function is taken for the old one, but a new format may have come with a new
      // function.
      const own = today.format.options.checkDigit;
      const isKept = typeof own === 'function' && lengthOf(own) === checkDigit;
      const isReplaceable = !isKept || formats.format !== today.format.source;
      return [
        ...(isKept ? [this.reader(today, formats, own)] : []),
        ...(isReplaceable ? [{ ...this.reader(today, formats), cut: checkDigit }] : []),
      ];
    });
  }

  private reader(
    today: Series,
    { format, former }: StoredFormats,
    checkDigit?: CheckDigit,
  ): Reader {
    const { reset, timeZone, fiscalYearStart } = this.stored;
    const { subject, declaration, dateColumn } = today;
    const { start, step } = this;
    const values = start < 0n ? 'signed' : 'unsigned';
    const parse = (source: string, firstMonth = fiscalYearStart) =>
      new Format(subject, source, { fiscalYearStart: firstMonth, checkDigit, values });
    const series: Series = {
      ...today,
      format: parse(format),
      declaration: { ...declaration, formerFormats: former.map((one) => parse(one)) },
      reset: reset ?? undefined,
      timeZone,
      dateColumn: dateColumn?.inZone(subject, timeZone),
      values: { type: 'sequential', start, step, maximum: undefined, cache: undefined },
    };
    const dating = series.format.grain ? series.format : parse(format, 1);
    return { series, reader: new NumberReader(series, this.year), cut: 0, dating };
  }
}
