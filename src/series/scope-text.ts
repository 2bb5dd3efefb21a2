import type { Driver } from 'typeorm';
import type { Dialect } from '../store/dialect';
import { numberOrDigits, toInteger } from '../support/integers';
import type { Column } from '../typeorm/compat';
import { tickOf, withoutTransformer, type Kind } from './column-kind';
import { daysIn, instantsIn, onlyMeaning } from './stored-dates';

/** One spelling for all values that a column stores alike. It is part of the stored key. */
export interface ScopeCodec {
  /** `undefined` for a value that the column would refuse or alter. */
  toText(value: unknown): string | undefined;
  /** What to bind to find rows with this text. */
  toParameters?(text: string): unknown[];
  toReport?(text: string): unknown;
}

export const TEXT: ScopeCodec = {
  toText: (value) =>
    /^(string|number|bigint|boolean)$/.test(typeof value) ? String(value) : undefined,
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

const BINARY: ScopeCodec = {
  toText: (value) =>
    typeof value === 'string' || ArrayBuffer.isView(value)
      ? Buffer.from(value as Uint8Array).toString('hex')
      : undefined,
  toParameters: (text) => [Buffer.from(text, 'hex')],
};

function decimal({ scale, precision }: Column): ScopeCodec {
  const places = scale ?? (precision ? 0 : Infinity);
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

function instant(column: Column, driver: Driver, dialect: Dialect): ScopeCodec {
  const tick = tickOf(column, dialect);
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
  kind: Kind,
  column: Column,
  driver: Driver,
  dialect: Dialect,
): ScopeCodec | undefined {
  if (kind === 'decimal') return decimal(column);
  if (kind === 'instant') return instant(column, driver, dialect);
  if (kind === 'other') return undefined;
  return { text: TEXT, integer: INTEGER, boolean: BOOLEAN, uuid: UUID, date: DATE, binary: BINARY }[
    kind
  ];
}
