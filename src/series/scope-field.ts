import type { Driver, EntityMetadata } from 'typeorm';
import { invalidDeclaration } from '../errors/setup-errors';
import { show } from '../errors/wording';
import { invalidScope } from '../errors/write-errors';
import type { Dialect } from '../store/dialect';
import type { Shape } from '../store/shape';
import { valueAt } from '../support/property-path';
import type { Column } from '../typeorm/compat';
import { UUID, kindOf, withoutTransformer, type Kind } from './column-kind';
import { toMoment } from './document-date';
import { TEXT, codecFor, type ScopeCodec } from './scope-text';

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
  learn?(shape: Shape): void;
  /** Refuses a value that the database would quietly turn into another. */
  requireKept?(text: string): void;
}

function toText(subject: string, { name, codec }: ScopeField, value: unknown): string | null {
  const text = value === null ? null : codec.toText(value);
  if (text !== undefined) return text;
  throw unkept(subject, name, value);
}

export function unkept(subject: string, name: string, value: unknown): Error {
  const fix = 'Give a value that its column stores unchanged';
  return invalidScope(subject, `the scope ${name} is ${show(value)}`, fix);
}

/** A scope value of a generator that has no table. */
export function plainField(subject: string, name: string, codec = TEXT): ScopeField {
  const field: ScopeField = {
    name,
    codec,
    isNullable: false,
    fallback: () => null,
    parse: (value) => toText(subject, field, value),
    read(sample) {
      const value = valueAt(sample, name);
      return value === undefined ? undefined : toText(subject, field, value);
    },
  };
  return field;
}

export class ScopeColumn implements ScopeField {
  readonly kind: Kind;
  readonly codec: ScopeCodec;
  /** Whether a trigger may fill it. */
  mayBeFilled = false;
  private hasUndeclaredDefault = false;
  private keeps: ((text: string) => boolean) | undefined;

  constructor(
    private readonly subject: string,
    readonly name: string,
    private readonly entity: EntityMetadata,
    readonly column: Column,
    private readonly driver: Driver,
    dialect: Dialect,
  ) {
    this.kind = kindOf(driver, column);
    const codec = codecFor(this.kind, column, driver, dialect);
    if (!codec) {
      const found = `the scope ${name} is of type ${driver.normalizeType(column)}, which has no exact equality`;
      throw invalidDeclaration(
        subject,
        found,
        'Scope by a key, text, a number, a boolean or a date',
      );
    }
    this.codec = codec;
  }

  get isNullable(): boolean {
    return this.column.isNullable;
  }

  /** A parent that lists the row sets this column, and no hook is told. */
  get parentCanSet(): boolean {
    return this.column.relationMetadata?.inverseRelation !== undefined;
  }

  learn({ columns, hasTriggers }: Shape): void {
    const own = columns.get(this.column.databaseName);
    const isDeclared = (this.column.default ?? null) !== null;
    this.mayBeFilled = !isDeclared && hasTriggers;
    this.keeps = this.kind === 'text' || this.kind === 'integer' ? own?.keeps : undefined;
    this.hasUndeclaredDefault = !isDeclared && own?.hasDefault === true;
  }

  requireKept(text: string): void {
    if (this.keeps?.(text) === false) throw unkept(this.subject, this.name, text);
  }

  read(entity: object): ScopeValue {
    const value = this.held(entity);
    if (value === undefined || value === UNSETTLED) return value;
    if (typeof value === 'function') return UNSETTLED;
    return this.fromStored(this.driver.preparePersistentValue(value, this.column) ?? null);
  }

  fallback(): Exclude<ScopeValue, undefined> {
    const {
      default: value,
      isGenerated,
      generatedType,
      isCreateDate,
      isUpdateDate,
      isVersion,
    } = this.column;
    const isComputed = isGenerated || generatedType || isCreateDate || isUpdateDate || isVersion;
    if (isComputed || typeof value === 'function' || this.hasUndeclaredDefault) return UNSETTLED;
    return this.fromStored(
      this.driver.preparePersistentValue(value ?? null, withoutTransformer(this.column)),
    );
  }

  fromStored(raw: unknown): string | null {
    return toText(this.subject, this, raw);
  }

  parse(value: unknown): string | null {
    const { subject, name, kind, column } = this;
    const refuse = (why: string, fix: string) =>
      invalidScope(subject, `the scope ${name} is ${show(value)}, which ${why}`, fix);
    if (value === null && !this.isNullable)
      throw refuse('its column does not allow', 'Give it a value');
    if (value === null) return null;
    if (kind === 'date' || kind === 'instant') toMoment(subject, `the scope ${name}`, value, 'UTC');
    // Reports give bytes in hex.
    const isHex = kind === 'binary' && typeof value === 'string' && /^([\da-f]{2})+$/.test(value);
    const text = (isHex ? value : this.fromStored(value)) as string;
    if (kind === 'uuid' && !UUID.test(text))
      throw refuse('is not a UUID', 'Give all its 32 digits');
    if (column.enum && !column.enum.map(String).includes(text))
      throw refuse('is not in its enum', `Use one of ${column.enum.join(', ')}`);
    this.requireKept(text);
    return text;
  }

  private held(entity: object): unknown {
    const { column } = this;
    if (column.isDiscriminator) return this.entity.discriminatorValue;
    if (!column.isInsert && !column.isUpdate) return undefined;
    const related: unknown = column.relationMetadata?.getEntityValue(entity);
    if (typeof related === 'object' && related !== null && !ArrayBuffer.isView(related)) {
      return (column.referencedColumn?.getEntityValue(related) as unknown) ?? UNSETTLED;
    }
    // Reading a lazy relation's own property would run a query.
    if (column.relationMetadata?.propertyName === column.propertyName) return related;
    const own: unknown = column.getEntityValue(entity);
    if (related === undefined) return own;
    // Where a relation and its column disagree, the winner depends on the kind of write.
    return related === (own ?? null) ? related : UNSETTLED;
  }
}
