import { periodOf, type Moment } from '../format/dates/calendar';
import type { FactName, Facts } from '../format/dates/date-fields';
import { printedPeriod } from '../format/dates/printed-period';
import type { Misfit, Reading } from '../format/format-reader';
import type { FieldTexts } from '../format/parts';
import { MAX_INT64, fitsCounter } from '../support/integers';
import { AMBIGUOUS_DAY } from './columns/date-column';
import type { Series } from './series';

export interface ReadNumber {
  /** `undefined` when the text gives no value beyond doubt. */
  value: bigint | string | undefined;
  /** `undefined` when neither the text nor a date says; `''` for a series that never resets. */
  period: string | undefined;
  /** Why the value or the period is unknown. */
  reason?: string | undefined;
  /** Set if the current format read it. */
  reading?: Reading | undefined;
  /** The date fields that it prints, in whichever format. */
  facts?: Facts;
  /** A value that was read, and that lies beyond the series' maximum. */
  excess?: bigint;
}

export const IN_DOUBT = 'it can be read as more than one value';

const REASONS: Record<Misfit, string> = {
  format: 'it does not fit the format',
  'check digit': 'its check digits are wrong',
  doubt: IN_DOUBT,
};

/** Whether the period of a stored row can be known at all. */
export function knowsPeriods({ reset, format, dateColumn }: Series): boolean {
  return !reset || format.tellsPeriod(reset) || dateColumn !== undefined;
}

/** A format that does not print its period repeats its texts on purpose. */
export function repeatsEachPeriod({ reset, format }: Series): boolean {
  return reset !== undefined && !format.tellsPeriod(reset);
}

export function periodAt({ reset, format }: Series, moment: () => Moment): string {
  return reset ? periodOf(moment(), reset, format.options.fiscalYearStart) : '';
}

/** A random code as the series would print it, so that two spellings of it are one code. */
export function spellingOf(
  { format, values }: Series,
  { reading }: ReadNumber,
  text: string,
): string {
  const isDrawn = values.type === 'random' && typeof values.from !== 'function';
  return reading && isDrawn ? format.print(format.frameOf(reading), reading.value) : text;
}

/** No period is shorter than an hour. JSON would cost more than reading the number does. */
function keyOfHour(facts: Facts): string {
  let key = '';
  for (const name of Object.keys(facts) as FactName[])
    if (name !== 'minute' && name !== 'second') key += `${name}${facts[name]}`;
  return key;
}

/**
 * The one reader of numbers, supplied or stored. The period that a number prints counts before its
 * row's date, because someone may have corrected that date since.
 */
export class NumberReader {
  private readonly periods = new Map<string, string | undefined>();

  constructor(
    private readonly series: Series,
    /** Settles the century of a two-digit year. */
    private readonly nearYear: number,
  ) {}

  /** `date` is the raw value of the date column, if the number is a stored one. */
  read(text: string, fields: FieldTexts, date: unknown = null): ReadNumber {
    const { format, values, reset } = this.series;
    const current = format.read(text, fields);
    const found = typeof current === 'string' ? this.readFormer(text, fields, current) : current;
    const number: ReadNumber = {
      value: undefined,
      period: '',
      reason: undefined,
      reading: undefined,
    };

    if (typeof found === 'string') number.reason = REASONS[found];
    else if (typeof found.value === 'bigint' && !fitsCounter(found.value))
      number.reason = 'its value is beyond 2^63 - 1';
    else if (
      values.type === 'sequential' &&
      typeof found.value === 'bigint' &&
      found.value > (values.maximum ?? MAX_INT64)
    ) {
      number.excess = found.value;
      number.reason = `its value is above the maximum, ${values.maximum}`;
    } else {
      number.value = found.value;
      number.facts = found.facts;
      if (found === current) number.reading = found;
    }
    if (reset) {
      number.period = typeof found === 'string' ? undefined : this.printed(found.facts);
      if (number.period === undefined) this.dateBy(date, number);
    }
    return number;
  }

  private readFormer(text: string, fields: FieldTexts, misfit: Misfit): Reading | Misfit {
    const outcomes = this.series.declaration.formerFormats.map((one) => one.read(text, fields));
    const [first, ...others] = outcomes.filter((one) => typeof one !== 'string');
    if (!first) return [misfit, ...outcomes].find((one) => one !== 'format') ?? misfit;
    const agrees = ({ value, facts }: Reading) =>
      value === first.value &&
      (!this.series.reset || this.printed(facts) === this.printed(first.facts));
    return others.every(agrees) ? first : 'doubt';
  }

  private printed(facts: Facts): string | undefined {
    const { reset = 'yearly', format } = this.series;
    const key = keyOfHour(facts);
    if (!this.periods.has(key)) {
      this.periods.set(
        key,
        printedPeriod(facts, reset, format.options.fiscalYearStart, this.nearYear),
      );
    }
    return this.periods.get(key);
  }

  /** A date with two meanings will do, if both fall in one period. */
  private dateBy(date: unknown, number: ReadNumber): void {
    const moments = this.series.dateColumn?.momentsIn(date);
    const [period, other] = new Set(
      typeof moments === 'object'
        ? moments.map((moment) => periodAt(this.series, () => moment))
        : [],
    );
    if (period !== undefined && other === undefined) number.period = period;
    else if (moments === undefined) number.reason ??= 'it does not tell its period';
    else number.reason ??= `its date is ${typeof moments === 'string' ? moments : AMBIGUOUS_DAY}`;
  }
}
