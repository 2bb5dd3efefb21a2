import type { CheckDigit } from './check-digits';
import type { DateField, FactName } from './dates/date-fields';
import { LIMITS } from './limits';
import type { CodePattern } from './value-space';

export interface FormatOptions {
  fiscalYearStart: number;
  checkDigit: CheckDigit | undefined;
  /** What the value is: text, or an integer that may or may not be negative. */
  values: 'text' | 'signed' | 'unsigned';
  pattern?: CodePattern | undefined;
}

export interface ValuePart {
  kind: 'value';
  conversion: string;
  flags: string;
  width: number;
  precision: number | undefined;
}

export interface DatePart extends DateField {
  kind: 'date';
  /** Digits to pad to; 0 under the `-` flag. */
  width: number;
}

export type Part =
  { kind: 'literal'; text: string } | { kind: 'entity'; path: string } | DatePart | ValuePart;

/** The texts of a format's `{property}` fields, by path. */
export type FieldTexts = Readonly<Record<string, string>>;

/** All of a number but its value and check digits. */
export type Frame = readonly [before: string, after: string];

const LETTERS = 26;
const RADIXES: Record<string, number> = { x: 16, X: 16, o: 8, b: 2, a: LETTERS, A: LETTERS };

export const radixOf = ({ conversion }: ValuePart): number => RADIXES[conversion] ?? 10;

export const countsInLetters = (part: ValuePart): boolean => radixOf(part) === LETTERS;

export function digitClassOf(part: ValuePart): RegExp {
  return { 26: /[a-z]/i, 16: /[\da-f]/i, 8: /[0-7]/, 2: /[01]/ }[radixOf(part)] ?? /\d/;
}

export function frameOf(
  parts: readonly Part[],
  factOf: (name: FactName) => number | undefined,
  fields: FieldTexts,
): Frame {
  let before = '';
  let text = '';
  for (const part of parts) {
    if (part.kind === 'literal') text += part.text;
    else if (part.kind === 'entity') text += fields[part.path] ?? '';
    else if (part.kind === 'date') text += printDate(part, factOf(part.fact) ?? 0);
    else {
      before = text;
      text = '';
    }
  }
  return [before, text];
}

export function printDate({ names, width }: DatePart, number: number): string {
  return names?.[number - 1] ?? String(number).padStart(width, '0');
}

export function printValue(part: ValuePart, value: bigint | string): string {
  const { conversion, flags, width, precision } = part;
  if (typeof value === 'string' || conversion === 's') return padded(part, String(value));
  if (countsInLetters(part)) return padded(part, inItsCase(part, toLetters(value)));
  const sign = value < 0n ? '-' : flags.includes('+') ? '+' : '';
  const padsWithZeros = flags.includes('0') && !flags.includes('-');
  const digits = (value < 0n ? -value : value)
    .toString(radixOf(part))
    .padStart(precision ?? (padsWithZeros ? width - sign.length : 0), '0');
  return padded(part, sign + inItsCase(part, digits));
}

export function readValue(part: ValuePart, printed: string): bigint {
  if (countsInLetters(part)) {
    // More letters than these are beyond every maximum too, and slow to add up.
    const places = Array.from(printed.slice(0, LIMITS.fieldWidth), (letter) =>
      BigInt(parseInt(letter, 36) - 9),
    );
    return places.reduce((value, place) => value * 26n + place);
  }
  const prefix = { 16: '0x', 8: '0o', 2: '0b' }[radixOf(part)] ?? '';
  const magnitude = BigInt(prefix + printed.replace(/^[-+]/, ''));
  return printed.startsWith('-') ? -magnitude : magnitude;
}

/** A value as it was found, zeros and all, in the format's own case and spacing. */
export function respellValue(part: ValuePart, found: string, value: bigint | string): string {
  return padded(part, typeof value === 'string' ? value : inItsCase(part, found.toLowerCase()));
}

export function padsWithSpaces({ conversion, flags, width, precision }: ValuePart): boolean {
  if (precision !== undefined) return width > precision;
  return width > 1 && (conversion === 's' || flags.includes('-') || !flags.includes('0'));
}

/** As a spreadsheet names its columns: there is no letter for zero. */
function toLetters(value: bigint): string {
  let letters = '';
  for (let rest = value; rest > 0n; rest = (rest - 1n) / 26n)
    letters = (Number((rest - 1n) % 26n) + 10).toString(36) + letters;
  return letters;
}

function inItsCase({ conversion }: ValuePart, text: string): string {
  return conversion === 'X' || conversion === 'A' ? text.toUpperCase() : text;
}

function padded({ flags, width }: ValuePart, text: string): string {
  return flags.includes('-') ? text.padEnd(width) : text.padStart(width);
}
