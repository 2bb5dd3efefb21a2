import { show } from '../../errors/wording';
import { invalidValue, maximumExceeded, tooLong } from '../../errors/write-errors';
import { RF_MAX_LENGTH, withoutSeparators } from '../../format/check-digits';
import type { Frame } from '../../format/parts';
import type { Series } from '../../series/series';
import { MAX_INT64 } from '../../support/integers';
import { isStorable } from '../../support/spelling';

const RF_PREFIX_LENGTH = 4;

/** The text to store for a value, held against every limit. Nothing is ever cut. */
export function print(
  { series, layout: { frame } }: { series: Series; layout: { frame: Frame } },
  value: bigint | string,
): string {
  const { subject, format, values, declaration, column } = series;
  if (
    typeof value === 'bigint' &&
    values.type === 'sequential' &&
    value > (values.maximum ?? MAX_INT64)
  ) {
    throw maximumExceeded(subject, value, `the maximum, ${values.maximum ?? '2^63 - 1'}`);
  }
  const text = format.print(frame, value);

  if (format.fieldPaths.length > 0 || typeof value === 'string') requireStorable(subject, text);
  const maxLength = Math.min(declaration.maxLength ?? Infinity, column?.length ?? Infinity);
  if (text.length > maxLength && [...text].length > maxLength) {
    const source = maxLength === declaration.maxLength ? 'maxLength' : "its column's length";
    throw tooLong(subject, text, `${source}, ${maxLength}`);
  }
  if (
    format.options.checkDigit === 'rf' &&
    withoutSeparators(text).length > RF_PREFIX_LENGTH + RF_MAX_LENGTH
  ) {
    throw tooLong(
      subject,
      text,
      `the ${RF_PREFIX_LENGTH + RF_MAX_LENGTH} characters of an RF reference`,
    );
  }
  if (column?.range && frame[0].startsWith('0')) {
    throw invalidValue(
      subject,
      `an integer column would drop the leading zero of ${show(text)}`,
      'Use a text column',
    );
  }
  const integer = format.isBare && typeof value === 'bigint' ? value : undefined;
  return column ? column.toStored(text, integer) : text;
}

function requireStorable(subject: string, text: string): void {
  if (isStorable(text)) return;
  throw invalidValue(
    subject,
    `${show(text)} holds a NUL or half of a surrogate pair`,
    'Remove that from the field or the value',
  );
}
