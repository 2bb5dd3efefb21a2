import { invalidArgument } from '../errors/admin-errors';
import { show } from '../errors/wording';

/** A check-digit scheme, or a function that gives the characters to append to a text. */
export type CheckDigit = 'luhn' | 'mod97' | 'rf' | ((text: string) => string);

export const CHECK_DIGIT_SCHEMES = ['luhn', 'mod97', 'rf'] as const;

/** ISO 11649 allows this many letters and digits after `RF` and the two check digits. */
export const RF_MAX_LENGTH = 21;

export function withoutSeparators(text: string): string {
  return text.replace(/[^0-9A-Za-z]/g, '');
}

function luhn(text: string): string {
  const digits = [...text.replace(/\D/g, '')].reverse();
  const sum = digits.reduce((total, digit, place) => {
    const weighted = Number(digit) * (place % 2 === 0 ? 2 : 1);
    return total + (weighted > 9 ? weighted - 9 : weighted);
  }, 0);
  return String((10 - (sum % 10)) % 10);
}

function mod97(text: string): string {
  let remainder = 0;
  for (const character of `${withoutSeparators(text)}00`) {
    const value = parseInt(character, 36);
    remainder = (remainder * (value > 9 ? 100 : 10) + value) % 97;
  }
  return String(98 - remainder).padStart(2, '0');
}

export function addCheckDigit(scheme: CheckDigit, text: string): string {
  if (scheme === 'rf') return `RF${mod97(`${text}RF`)}${text}`;
  return text + (scheme === 'luhn' ? luhn : scheme === 'mod97' ? mod97 : scheme)(text);
}

/** What the text could be without its check digits. */
export function bodiesOf(scheme: CheckDigit, text: string): string[] {
  if (typeof scheme === 'function')
    return Array.from(text.slice(1), (_, cut) => text.slice(0, -cut - 1));
  return [scheme === 'rf' ? text.slice(4) : text.slice(0, scheme === 'luhn' ? -1 : -2)];
}

function removeCheckDigit(scheme: CheckDigit, text: string): string | undefined {
  return bodiesOf(scheme, text).find((body) => body !== '' && addCheckDigit(scheme, body) === text);
}

/**
 * Whether a reference that someone typed or scanned carries the right check digits.
 * The built-in schemes pass over separators and letter case.
 *
 * @example
 * ```ts
 * hasValidCheckDigit('rf', 'RF18 5390 0754 7034'); // true
 * ```
 */
export function hasValidCheckDigit(scheme: CheckDigit, text: string): boolean {
  if (typeof scheme !== 'function' && !CHECK_DIGIT_SCHEMES.includes(scheme)) {
    const fix = "Use 'luhn', 'mod97', 'rf' or a function";
    throw invalidArgument('hasValidCheckDigit', `${show(scheme)} is not a scheme`, fix);
  }
  if (typeof text !== 'string') return false;
  if (typeof scheme === 'function') return removeCheckDigit(scheme, text) !== undefined;
  const body = removeCheckDigit(scheme, withoutSeparators(text).toUpperCase());
  if (body === undefined) return false;
  return scheme === 'luhn' ? /\d/.test(body) : scheme !== 'rf' || body.length <= RF_MAX_LENGTH;
}
