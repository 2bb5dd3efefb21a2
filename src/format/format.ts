import type { Subject } from '../errors/subject';
import { required } from '../support/required';
import { addCheckDigit } from './check-digits';
import type { Moment } from './dates/calendar';
import { FACTS, isSteady, type Facts } from './dates/date-fields';
import { printedPeriod } from './dates/printed-period';
import { RESETS, type Reset } from './dates/reset';
import { FormatReader, type Misfit, type Reading } from './format-reader';
import { parseFormat } from './parse-format';
import {
  frameOf,
  padsWithSpaces,
  printDate,
  printValue,
  radixOf,
  type DatePart,
  type FieldTexts,
  type FormatOptions,
  type Frame,
  type Part,
  type ValuePart,
} from './parts';

/** What all the numbers of one period have in common, for finding them in a table. */
export interface Outline {
  /** How each begins, if a digit is sure to follow. */
  prefix: string | undefined;
  /** The digits of the period that each holds, in order. */
  digits: string[];
}

/** A parsed format: prints numbers, and reads them back. */
export class Format {
  readonly parts: readonly Part[];
  readonly valuePart: ValuePart;
  readonly dateParts: readonly DatePart[];
  readonly fieldPaths: readonly string[];
  /** A number is its value and nothing more. */
  readonly isBare: boolean;
  private told: Reset[] | undefined;
  private reader: FormatReader | undefined;

  constructor(
    subject: Subject,
    readonly source: string,
    readonly options: FormatOptions,
  ) {
    this.parts = parseFormat(subject, source);
    this.valuePart = required(
      this.parts.find((part) => part.kind === 'value'),
      "a format's value",
    );
    this.dateParts = this.parts.filter((part) => part.kind === 'date');
    this.fieldPaths = this.parts.flatMap((part) => (part.kind === 'entity' ? [part.path] : []));
    this.isBare = /^%[ids]$/.test(source) && !options.checkDigit;
  }

  /** `moment` may be left out if the format prints no date. */
  frame(moment: Moment | undefined, fields: FieldTexts): Frame {
    const { fiscalYearStart } = this.options;
    return frameOf(this.parts, (fact) => moment && FACTS[fact].of(moment, fiscalYearStart), fields);
  }

  /** The frame of a number that was read, as this format spells it. */
  frameOf({ facts, fields }: Reading): Frame {
    return frameOf(this.parts, (fact) => facts[fact], fields);
  }

  print([before, after]: Frame, value: bigint | string): string {
    if (this.isBare) return String(value);
    const text = before + printValue(this.valuePart, value) + after;
    return this.options.checkDigit ? addCheckDigit(this.options.checkDigit, text) : text;
  }

  /** Whether it prints this very text for what was read from it. Reading forgives other spellings. */
  reprints(reading: Reading | undefined, text: string): boolean {
    return !!reading && this.print(this.frameOf(reading), reading.value).trim() === text.trim();
  }

  read(text: string, fields: FieldTexts): Reading | Misfit {
    this.reader ??= new FormatReader(this.parts, this.options);
    return this.reader.read(text, fields);
  }

  /** Whether the date fields are enough to say which period a number is from. */
  tellsPeriod(reset: Reset): boolean {
    this.told ??= RESETS.filter((one) => this.pointsTo(one));
    return this.told.includes(reset);
  }

  /** Whether a field could take digits from the value, so that two values print one text. */
  get canRunTogether(): boolean {
    if (this.fieldPaths.length === 0) return false;
    const at = this.parts.indexOf(this.valuePart);
    const isField = ({ kind }: Part) => kind === 'entity';
    const touchesField = (side: Part[]) =>
      side.find((part) => part.kind !== 'date' && !this.isDigits(part))?.kind === 'entity';
    const before = this.parts.slice(0, at).reverse();
    const after = this.parts.slice(at + 1);
    return (
      touchesField(before) || touchesField(after) || (before.some(isField) && after.some(isField))
    );
  }

  /** The shortest kind of period that it tells. */
  get grain(): Reset | undefined {
    return RESETS.find((one) => this.tellsPeriod(one));
  }

  private pointsTo(reset: Reset): boolean {
    const facts: Facts = {};
    for (const { fact } of this.dateParts) facts[fact] = FACTS[fact].range[1] > 999 ? 2001 : 1;
    return printedPeriod(facts, reset, this.options.fiscalYearStart, 2001) !== undefined;
  }

  /** Whether the printed date can differ between two numbers of one period. */
  changesWithin(reset: Reset | undefined): boolean {
    return this.dateParts.some(
      ({ fact }) => !reset || !isSteady(fact, reset, this.options.fiscalYearStart),
    );
  }

  outline(reset: Reset, moment: Moment): Outline {
    const { fiscalYearStart, checkDigit } = this.options;
    const known = this.parts.map((part) => {
      if (part.kind === 'literal') return part.text;
      if (part.kind !== 'date' || !isSteady(part.fact, reset, fiscalYearStart)) return undefined;
      return printDate(part, FACTS[part.fact].of(moment, fiscalYearStart));
    });
    const end = known.indexOf(undefined);
    const opening = this.isDigits(this.parts[end]) ? known.slice(0, end).join('') : undefined;
    return {
      prefix: checkDigit === 'rf' ? 'RF' : opening,
      digits: this.parts.flatMap((part, at) =>
        part.kind === 'date' && !part.names ? (known[at] ?? []) : [],
      ),
    };
  }

  /** Whether a part prints decimal digits and nothing else. */
  isDigits(part: Part | undefined): boolean {
    if (part?.kind === 'literal') return /^\d+$/.test(part.text);
    if (part?.kind !== 'value') return part?.kind === 'date' && !part.names;
    const isBare = !padsWithSpaces(part) && !part.flags.includes('+');
    return isBare && radixOf(part) === 10 && this.options.values === 'unsigned';
  }
}
