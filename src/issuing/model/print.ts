import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { invalidValue, maximumExceeded, tooLong } from '../../errors/write-errors';
import { RF_MAX_LENGTH, withoutSeparators } from '../../format/check-digits';
import type { Frame } from '../../format/parts';
import { maxLengthOf, type Series } from '../../series/series';
import { MAX_INT64 } from '../../support/integers';
import { isStorable } from '../../support/spelling';

const RF_PREFIX_LENGTH = 4;

/** Returns the text to store for a value. It throws if the text breaks a limit, and never cuts it. */
export function print(
  { series, layout: { frame } }: { series: Series; layout: { frame: Frame } },
  value: bigint | string,
): string {
  const { subject, format, column } = series;
  if (typeof value === 'bigint') refuseAboveMaximum(series, value);
  const text = format.print(frame, value);
  if (format.fieldPaths.length > 0 || typeof value === 'string') refuseUnstorable(subject, text);
  refuseTooLong(series, text);
  series.valueColumn?.requireStorable(String(value), text);
  if (!column) return text;

  if (column.range && frame[0].startsWith('0')) {
    const found = `an integer column would drop the leading zero of ${show(text)}`;
    throw invalidValue(subject, found, 'Use a text column');
  }
  const integer = format.isBare && typeof value === 'bigint' ? value : undefined;
  return column.toStored(text, integer);
}

function refuseAboveMaximum({ subject, values }: Series, value: bigint): void {
  if (values.type === 'sequential' && value > (values.maximum ?? MAX_INT64))
    throw maximumExceeded(subject, value, `the maximum, ${values.maximum ?? '2^63 - 1'}`);
}

function refuseUnstorable(subject: Subject, text: string): void {
  if (isStorable(text)) return;
  throw invalidValue(
    subject,
    `${show(text)} holds a NUL or half of a surrogate pair`,
    'Remove that from the field or the value',
  );
}

function refuseTooLong(series: Series, text: string): void {
  const { subject, format, declaration } = series;
  const maxLength = maxLengthOf(series);
  // A database counts characters, of which a text never has more than its length.
  if (text.length > maxLength && [...text].length > maxLength) {
    const source = maxLength === declaration.maxLength ? 'maxLength' : "its column's length";
    throw tooLong(subject, text, `${source}, ${maxLength}`);
  }
  const longestRf = RF_PREFIX_LENGTH + RF_MAX_LENGTH;
  if (format.options.checkDigit === 'rf' && withoutSeparators(text).length > longestRf)
    throw tooLong(subject, text, `the ${longestRf} characters of an RF reference`);
}
