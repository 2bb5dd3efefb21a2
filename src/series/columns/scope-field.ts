import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { invalidScope } from '../../errors/write-errors';
import { valueAt } from '../../support/property-path';
import { TEXT, type ScopeCodec } from './scope-codec';

/** The entity names a value that only the database will know, such as an unsaved parent's key. */
export const UNSETTLED = Symbol('unsettled');

/** `undefined` when the entity leaves the value out. */
export type ScopeValue = string | null | undefined | typeof UNSETTLED;

/** One value of a scope. */
export interface ScopeField {
  name: string;
  codec: ScopeCodec;
  read(entity: object): ScopeValue;
  /** What an INSERT stores when the entity leaves the value out. */
  fallback(): Exclude<ScopeValue, undefined>;
  isNullable: boolean;
  /** Reads a value that a person gave. It refuses one that no row could hold. */
  parse(value: unknown): string | null;
  /** False for a value that the database would quietly turn into another. */
  keeps?(text: string): boolean;
  /** Earlier releases went by the entity, and may have keyed its values in other ways. */
  isRetyped?: boolean;
}

/** Throws for a value that the field's column would refuse or alter. */
export function toText(subject: Subject, { name, codec }: ScopeField, value: unknown): string {
  const text = codec.toText(value);
  if (text !== undefined) return text;
  throw scopeNotStorable(subject, name, value);
}

export function scopeNotStorable(subject: Subject, name: string, value: unknown): Error {
  const fix = 'Give a value that its column stores unchanged';
  return invalidScope(subject, `the scope ${name} is ${show(value)}`, fix);
}

/** A scope value of a generator that has no table. */
export function plainField(subject: Subject, name: string, like?: ScopeField): ScopeField {
  const field: ScopeField = {
    name,
    get codec() {
      return like?.codec ?? TEXT;
    },
    isNullable: false,
    fallback: () => null,
    parse: (value) => (value === null ? null : toText(subject, field, value)),
    read(sample) {
      const value = valueAt(sample, name);
      return value === undefined ? undefined : field.parse(value);
    },
  };
  return field;
}
