// A text of several statements cannot bind values, so this is the one place where a value becomes
// SQL. Nothing of the value but digits and hex reaches the text, so no value can end its quotes.

const DIGITS_OR_HEX = /^-?[\da-f]+$/;

/**
 * Writes a literal that takes its type from its place, as a bound value does. It spells out the
 * bytes of UTF-8, so the database must store UTF-8.
 */
export function literalOf(value: unknown): string {
  const text = Buffer.isBuffer(value) ? `\\x${value.toString('hex')}` : String(value);
  if (DIGITS_OR_HEX.test(text)) return `'${text}'`;
  return `E'${Buffer.from(text).toString('hex').replaceAll(/../g, '\\x$&')}'`;
}
