import { inspect } from 'node:util';
import { NumberingError, type NumberingErrorCode } from './numbering-error';
import { namesIn, type Subject } from './subject';

/** A user's value as it appears in a message: quoted, escaped and short. */
export function show(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  return inspect(value, {
    depth: 1,
    maxStringLength: 120,
    maxArrayLength: 8,
    breakLength: Infinity,
  });
}

/** Every message has three parts: whose number it is, what was found, and what to do. */
export function sentence(subject: Subject, found: string, fix: string): string {
  return `${String(subject)}: ${found}. ${fix}.`;
}

export function factory(code: NumberingErrorCode) {
  return (subject: Subject, found: string, fix: string, cause?: unknown): NumberingError => {
    const message = sentence(subject, found, fix);
    const error = new NumberingError(code, message, cause ? { cause } : undefined);
    return Object.assign(error, namesIn(subject));
  };
}
