import type { Driver } from 'typeorm';
import type { ColumnShape } from '../../store/shape';
import { numberOrDigits, toInteger } from '../../support/integers';
import type { Column } from '../../typeorm/compat';
import { tickOf, withoutTransformer } from './shape';
import { daysIn, instantsIn, onlyMeaning } from './stored-dates';

// A column stores `7`, `'7'` and `'07'` as one value. If each spelling had a counter of its own,
// the scope would get one number three times. So each type of column has a codec, which gives one
// text for all the values that the column stores alike. That text is part of the counter's stored
// key.

export interface ScopeCodec {
  /** Returns `undefined` for a value that the column would refuse or alter. */
  toText(value: unknown): string | undefined;
  /** What to bind to find rows with this text. */
  toParameters?(text: string): unknown[];
  toReport?(text: string): unknown;
}

/** Half of a surrogate pair would be stored as another character. */
export const TEXT: ScopeCodec = {
  toText: (value) =>
    /^(string|number|bigint|boolean)$/.test(typeof value) && !/\p{Cs}/u.test(String(value))
      ? String(value)
      : undefined,
};

const INTEGER: ScopeCodec = {
  toText(value) {
    if (Number.isSafeInteger(value)) return String(value);
    return toInteger(typeof value === 'boolean' ? Number(value) : value)?.toString();
  },
  toReport: (text) => numberOrDigits(text),
};

const BOOLEAN: ScopeCodec = {
  toText: (value) => ({ true: '1', 1: '1', false: '0', 0: '0' })[String(value)],
  toReport: (text) => text === '1',
};

const UUID: ScopeCodec = {
  toText(value) {
    if (typeof value !== 'string') return undefined;
    const groups = /^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/.exec(value.replace(/[-{}]/g, ''));
    return (groups?.slice(1).join('-') ?? value).toLowerCase();
  },
  toParameters: (text) => [text, text.toUpperCase()],
};

const DATE: ScopeCodec = {
  // MySQL can store zeros for the parts of a date that are unknown.
  toText: (value) =>
    /^\d{4}-(00-\d\d|\d\d-00)/.exec(String(value))?.[0] ?? onlyMeaning(daysIn(value)),
};

function binary({ isPadded, length = 0 }: ColumnShape): ScopeCodec {
  return {
    toText: (value) =>
      typeof value === 'string' || ArrayBuffer.isView(value)
        ? Buffer.from(value as Uint8Array)
            .toString('hex')
            .padEnd(isPadded ? 2 * length : 0, '0')
        : undefined,
    toParameters: (text) => [Buffer.from(text, 'hex')],
  };
}

function decimal({ scale: places = Infinity }: ColumnShape): ScopeCodec {
  return {
    toText(value) {
      const [, sign, whole, fraction = ''] =
        /^([+-]?)0*(\d+)(?:\.(\d*?)0*)?$/.exec(String(value)) ?? [];
      if (whole === undefined || fraction.length > places) return undefined;
      const magnitude = fraction ? `${whole}.${fraction}` : whole;
      return sign === '-' && magnitude !== '0' ? `-${magnitude}` : magnitude;
    },
  };
}

function instant(shape: ColumnShape, column: Column, driver: Driver): ScopeCodec {
  const tick = tickOf(shape);
  return {
    toText(value) {
      const date = onlyMeaning(instantsIn(driver, value));
      return date && date.getTime() % tick === 0 ? date.toISOString() : undefined;
    },
    toParameters: (text) => [
      driver.preparePersistentValue(new Date(text), withoutTransformer(column)) as unknown,
    ],
  };
}

export function codecFor(
  shape: ColumnShape,
  column: Column,
  driver: Driver,
): ScopeCodec | undefined {
  const { kind } = shape;
  if (kind === 'decimal') return decimal(shape);
  if (kind === 'instant') return instant(shape, column, driver);
  if (kind === 'binary') return binary(shape);
  if (kind === 'other') return undefined;
  return { text: TEXT, integer: INTEGER, boolean: BOOLEAN, uuid: UUID, date: DATE }[kind];
}
