import { BoundedMap } from '../support/bounded-map';
import type { Moment } from './calendar';
import { addCheckDigit, removeCheckDigit, type CheckDigit } from './check-digits';
import { FACTS, isSteady, type Facts } from './date-fields';
import { parseFormat } from './parse-format';
import {
  padsWithSpaces,
  printDate,
  printValue,
  radixOf,
  type DatePart,
  type Part,
  type ValuePart,
} from './parts';
import { printedPeriod } from './printed-period';
import type { Reset } from './reset';

export interface FormatOptions {
  fiscalYearStart: number;
  checkDigit: CheckDigit | undefined;
  /** What the value is: text, or an integer that may or may not be negative. */
  values: 'text' | 'signed' | 'unsigned';
}

/** The texts of a format's `{property}` fields, by path. */
export type FieldTexts = Readonly<Record<string, string>>;

/** All of a number but its value and check digits. */
export type Frame = readonly [before: string, after: string];

export interface Reading {
  value: bigint | string;
  facts: Facts;
}

/** What all the numbers of one period have in common, for finding them with an index. */
export interface Outline {
  /** Known texts in order; anything may stand between two of them. */
  pieces: string[];
  digitFollowsFirstPiece: boolean;
}

const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');

/** A parsed format: prints numbers, and reads them back. */
export class Format {
  readonly parts: readonly Part[];
  readonly valuePart: ValuePart;
  readonly dateParts: readonly DatePart[];
  readonly fieldPaths: readonly string[];
  /** A number is its value and nothing more. */
  readonly isBare: boolean;
  private readonly readers = new BoundedMap<string, RegExp>(500);

  constructor(
    subject: string,
    readonly source: string,
    readonly options: FormatOptions,
  ) {
    this.parts = parseFormat(subject, source);
    this.valuePart = this.parts.find((part) => part.kind === 'value') as ValuePart;
    this.dateParts = this.parts.filter((part) => part.kind === 'date');
    this.fieldPaths = this.parts.flatMap((part) => (part.kind === 'entity' ? [part.path] : []));
    this.isBare = /^%[ids]$/.test(source) && !options.checkDigit;
  }

  /** `moment` is asked only if the format prints a date. */
  frame(moment: () => Moment, fields: FieldTexts): Frame {
    let before = '';
    let text = '';
    for (const part of this.parts) {
      if (part.kind === 'literal') text += part.text;
      else if (part.kind === 'entity') text += fields[part.path] ?? '';
      else if (part.kind === 'date')
        text += printDate(part, moment(), this.options.fiscalYearStart);
      else [before, text] = [text, ''];
    }
    return [before, text];
  }

  print([before, after]: Frame, value: bigint | string): string {
    if (this.isBare) return String(value);
    const text = before + printValue(this.valuePart, value) + after;
    return this.options.checkDigit ? addCheckDigit(this.options.checkDigit, text) : text;
  }

  /**
   * Padding is not checked, so widening a format orphans nothing. `fields` settles where a
   * `{property}` ends; if the property has changed since, any text may stand in its place.
   */
  read(text: string, fields: FieldTexts = {}): Reading | undefined {
    const reading = this.readWith(this.reader(fields), text);
    return (
      reading ?? (this.fieldPaths.length > 0 ? this.readWith(this.reader({}), text) : undefined)
    );
  }

  /** Whether the date fields are enough to say which period a number is from. */
  tellsPeriod(reset: Reset): boolean {
    const facts: Facts = {};
    for (const { fact } of this.dateParts) facts[fact] = FACTS[fact].range[1] > 999 ? 2001 : 1;
    return printedPeriod(facts, reset, this.options.fiscalYearStart, 2001) !== undefined;
  }

  outline(period?: { reset: Reset; moment: Moment }): Outline {
    const { fiscalYearStart, checkDigit } = this.options;
    const pieces: string[] = [];
    let piece = '';
    let firstUnknown: Part | undefined;
    for (const part of this.parts) {
      if (part.kind === 'literal') {
        piece += part.text;
      } else if (
        part.kind === 'date' &&
        period &&
        isSteady(part.fact, period.reset, fiscalYearStart)
      ) {
        piece += printDate(part, period.moment, fiscalYearStart);
      } else {
        firstUnknown ??= part;
        pieces.push(piece);
        piece = '';
      }
    }
    pieces.push(piece);
    if (checkDigit === 'rf') pieces.unshift('RF');
    else if (checkDigit) pieces.push('');
    return { pieces, digitFollowsFirstPiece: checkDigit === 'rf' || this.isDigits(firstUnknown) };
  }

  /** Whether a part prints decimal digits and nothing else. */
  isDigits(part: Part | undefined): boolean {
    if (part?.kind === 'literal') return /^\d+$/.test(part.text);
    if (part?.kind !== 'value') return part?.kind === 'date' && !part.names;
    const isBare = !padsWithSpaces(part) && !part.flags.includes('+');
    return isBare && radixOf(part) === 10 && this.options.values === 'unsigned';
  }

  private readWith(reader: RegExp, text: string): Reading | undefined {
    const { checkDigit } = this.options;
    const body = checkDigit ? removeCheckDigit(checkDigit, text, (one) => reader.test(one)) : text;
    const groups = body === undefined ? undefined : reader.exec(body)?.slice(1);
    if (!groups) return undefined;

    const reading: Reading = { value: '', facts: {} };
    for (const part of this.parts) {
      if (part.kind === 'value') reading.value = this.readValue(groups.shift() ?? '');
      if (part.kind !== 'date') continue;
      const printed = groups.shift() ?? '';
      const number = part.names ? part.names.indexOf(printed) + 1 : Number(printed);
      const [low, high] = FACTS[part.fact].range;
      if (number < low || number > high) return undefined;
      reading.facts[part.fact] = number;
    }
    return reading;
  }

  private readValue(printed: string): bigint | string {
    if (this.options.values === 'text') return printed;
    const prefix = { 16: '0x', 8: '0o', 2: '0b' }[radixOf(this.valuePart)] ?? '';
    const magnitude = BigInt(prefix + printed.replace(/^[-+]/, ''));
    return printed.startsWith('-') ? -magnitude : magnitude;
  }

  private reader(fields: FieldTexts): RegExp {
    const key = this.fieldPaths.length > 0 ? JSON.stringify(fields) : '';
    let reader = this.readers.get(key);
    if (!reader) {
      const pieces = this.parts.map((part) => this.expression(part, fields));
      const withoutRepeats = pieces.filter(
        (one, index) => one !== '.*?' || pieces[index - 1] !== one,
      );
      reader = new RegExp(`^${withoutRepeats.join('')}$`, 's');
      this.readers.set(key, reader);
    }
    return reader;
  }

  private expression(part: Part, fields: FieldTexts): string {
    if (part.kind === 'literal') return escapeRegExp(part.text);
    if (part.kind === 'date') return `(${part.names?.join('|') ?? `\\d{${part.width || '1,3'}}`})`;
    if (part.kind === 'entity') {
      return Object.hasOwn(fields, part.path) ? escapeRegExp(fields[part.path] ?? '') : '.*?';
    }
    const { values } = this.options;
    const digit = { x: '[0-9a-f]', X: '[0-9A-F]', o: '[0-7]', b: '[01]' }[part.conversion] ?? '\\d';
    const signs = (values === 'signed' ? '-' : '') + (part.flags.includes('+') ? '+' : '');
    const value = values === 'text' ? '(.+?)' : `(${signs && `[${signs}]?`}${digit}+)`;
    if (!padsWithSpaces(part)) return value;
    return part.flags.includes('-') ? `${value} *` : ` *${value}`;
  }
}
