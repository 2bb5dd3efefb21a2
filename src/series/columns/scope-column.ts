import type { Driver, EntityMetadata } from 'typeorm';
import { invalidDeclaration } from '../../errors/setup-errors';
import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { invalidScope } from '../../errors/write-errors';
import { holdsCharacters } from '../../store/column-types';
import type { Dialect } from '../../store/dialect';
import type { ColumnKind, ColumnShape, Shape } from '../../store/shape';
import { MAX_INT64, toInteger } from '../../support/integers';
import type { Column, Relation } from '../../typeorm/compat';
import { holdsPlainly } from '../../typeorm/related';
import { toMoment } from './date-column';
import { TEXT, codecFor, type ScopeCodec } from './scope-codec';
import {
  UNSETTLED,
  scopeNotStorable,
  toText,
  type ScopeField,
  type ScopeValue,
} from './scope-field';
import { UUID, asDeclared, withoutTransformer } from './shape';

/** One column of a scope. */
export class ScopeColumn implements ScopeField {
  codec: ScopeCodec;
  isRetyped = false;
  private readonly declared: ColumnShape;
  private described: ColumnShape;
  /** Whether a trigger may fill the column. */
  private mayBeFilled = false;

  constructor(
    private readonly subject: Subject,
    readonly name: string,
    private readonly entity: EntityMetadata,
    readonly column: Column,
    private readonly driver: Driver,
    private readonly dialect: Dialect,
  ) {
    this.declared = asDeclared(driver, dialect, column);
    this.described = this.declared;
    this.codec = this.codecOf(this.declared);
  }

  get kind(): ColumnKind {
    return this.described.kind;
  }

  get isNullable(): boolean {
    return this.described.isNullable;
  }

  /** A parent that lists the row sets this column, and no hook is told. */
  get parentCanSet(): boolean {
    return this.column.relationMetadata?.inverseRelation !== undefined;
  }

  /** Whether an INSERT stores the value that the entity has. */
  get isInserted(): boolean {
    const { column, described, dialect } = this;
    const isIgnored = column.generationStrategy === 'increment' && dialect.flavor === 'postgres';
    return column.isInsert && !isIgnored && (!described.isComputed || column.isGenerated);
  }

  applyShape({ columns, triggers, isView }: Shape): void {
    const real = columns.get(this.column.databaseName) ?? this.declared;
    this.codec = this.codecInTable(real);
    this.described = real;
    this.mayBeFilled = triggers !== 'none' || isView;
    this.isRetyped ||= this.differsFromDeclared(real);
  }

  private codecInTable(real: ColumnShape): ScopeCodec {
    const { declared, dialect } = this;
    // SQLite has no scale, so there the entity's holds.
    const codec = this.codecOf(
      dialect.isLooselyTyped && real.kind === declared.kind ? declared : real,
    );
    // SQLite keeps text that is no numeral, whatever the column's type.
    if (dialect.isLooselyTyped && declared.kind === 'text')
      return { toText: (value) => codec.toText(value) ?? TEXT.toText(value) };
    // MySQL stores these without trailing spaces, and may not find them with any.
    if (dialect.flavor === 'mysql' && codec === TEXT && (real.isPadded || real.members))
      return { toText: (value) => TEXT.toText(value)?.replace(/(?<! ) +$/, '') };
    return codec;
  }

  /** Whether the table may store a value in another spelling than the entity's type would. */
  private differsFromDeclared(real: ColumnShape): boolean {
    const { flavor } = this.dialect;
    const isPadded = flavor === 'mysql' && real.isPadded === true;
    const isCast = flavor === 'postgres' && real.kind === 'text' && !real.isText;
    return real.kind !== this.declared.kind || isPadded || isCast;
  }

  /** Outside strict mode, and under INSERT IGNORE, MySQL makes a value fit that does not. */
  keeps(text: string): boolean {
    const { kind, length = Infinity, range, members } = this.described;
    if (this.dialect.flavor !== 'mysql') return true;
    if (members) return members.some((one) => one.toLowerCase() === text.trimEnd().toLowerCase());
    if (kind === 'binary') return text.length <= 2 * length;
    const whole = range && kind !== 'boolean' ? toInteger(text.split('.')[0]) : undefined;
    if (range && whole !== undefined)
      return whole >= range.lowest && (whole <= range.highest || range.highest === MAX_INT64);
    return [...text].length <= length && holdsCharacters(this.described, text);
  }

  read(entity: object): ScopeValue {
    const value = this.valueIn(entity);
    if (value === undefined || value === UNSETTLED) return value;
    if (typeof value === 'function') return UNSETTLED;
    const text = this.stored(value);
    if (this.column.transformer && this.stored(value) !== text) throw this.unsteady();
    return text;
  }

  /** As `read`, for the values of an UPDATE. Where a relation and its column disagree, TypeORM's own reading holds. */
  readSet(values: object): ScopeValue {
    const read = this.read(values);
    if (read !== UNSETTLED || !this.column.relationMetadata) return read;
    const bound: unknown = this.column.getEntityValue(values);
    return typeof bound === 'function' ? UNSETTLED : this.stored(bound ?? null);
  }

  /** Throws if the transformer stores one sample in two ways. One that takes no such sample is judged at a save. */
  checkTransformer(): void {
    const attempt = (value: unknown) => {
      try {
        return this.stored(value);
      } catch {
        return undefined;
      }
    };
    if (this.column.transformer && ['1', 1].some((one) => attempt(one) !== attempt(one)))
      throw this.unsteady();
  }

  fallback(): Exclude<ScopeValue, undefined> {
    const { column, described } = this;
    const {
      default: value = null,
      isGenerated,
      generatedType,
      isCreateDate,
      isUpdateDate,
      isVersion,
    } = column;
    const isComputed = isGenerated || generatedType || isCreateDate || isUpdateDate || isVersion;
    if (isComputed || described.isComputed || typeof value === 'function') return UNSETTLED;
    const text = this.fromStored(this.storedDefault(value));
    // On SQLite, TypeORM writes the declared default itself.
    return this.dialect.isLooselyTyped || described === this.declared || this.isDefault(text)
      ? text
      : UNSETTLED;
  }

  /**
   * What an INSERT stores for a value that is NULL or left out, if that is certain. A default that
   * the entity and the table agree on is made certain by putting it into the INSERT's `values`,
   * where TypeORM does not do so itself.
   */
  assume(value: null | undefined, values?: object): Exclude<ScopeValue, undefined> {
    const { column } = this;
    const text = this.mayBeFilled ? UNSETTLED : value === null ? null : this.fallback();
    if (text === null) return this.isNullable ? null : UNSETTLED;
    if (text === UNSETTLED || column.transformer || column.relationMetadata) return UNSETTLED;
    if (values && !this.dialect.isLooselyTyped) column.setEntityValue(values, column.default);
    return text;
  }

  /** On SQLite, TypeORM writes a default as it is declared, and does not convert it to the column's type. */
  private storedDefault(value: unknown): unknown {
    if (this.dialect.isLooselyTyped && typeof value !== 'object')
      return typeof value === 'boolean' ? Number(value) : value;
    return this.driver.preparePersistentValue(value, withoutTransformer(this.column));
  }

  private isDefault(text: string | null): boolean {
    const sql = this.described.default;
    if (sql === undefined || text === null) return sql === undefined && text === null;
    const quoted = /^'((?:[^']|'')*)'(::.*)?$/.exec(sql)?.[1];
    return this.codec.toText(quoted?.replaceAll("''", "'") ?? sql) === text;
  }

  /** Called once it is known whether the column compares loosely. On SQLite, earlier releases asked the entity. */
  noteFolding(isLoose: boolean): void {
    const wasLoose = /^(nocase|rtrim)$/i.test(this.column.collation ?? '');
    this.isRetyped ||= this.dialect.isLooselyTyped && isLoose !== wasLoose;
  }

  private stored(value: unknown): string | null {
    return this.fromStored(this.driver.preparePersistentValue(value, this.column) ?? null);
  }

  private unsteady(): Error {
    const found = `the transformer of its scope ${this.name} stores one value in several ways, so each row would be a scope of its own`;
    return invalidDeclaration(
      this.subject,
      found,
      'Scope by a column that stores equal values alike, such as a hash',
    );
  }

  private codecOf(shape: ColumnShape): ScopeCodec {
    const codec = codecFor(shape, this.column, this.driver);
    if (codec) return codec;
    const found = `the scope ${this.name} is of type ${shape.type}, which has no exact equality`;
    throw invalidDeclaration(
      this.subject,
      found,
      'Scope by a key, text, a number, a boolean or a date',
    );
  }

  fromStored(raw: unknown): string | null {
    return raw === null ? null : toText(this.subject, this, raw);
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
    const text = isHex ? value : toText(subject, this, value);
    if (kind === 'uuid' && !UUID.test(text))
      throw refuse('is not a UUID', 'Give all its 32 digits');
    if (column.enum && !this.described.members && !column.enum.map(String).includes(text))
      throw refuse('is not in its enum', `Use one of ${column.enum.join(', ')}`);
    if (!this.keeps(text)) throw scopeNotStorable(subject, name, text);
    return text;
  }

  private valueIn(entity: object): unknown {
    const { column } = this;
    const relation = column.relationMetadata;
    if (column.isDiscriminator) return this.entity.discriminatorValue;
    if (!column.isInsert && !column.isUpdate) return undefined;
    return relation ? this.keyIn(entity, relation) : column.getEntityValue(entity);
  }

  /** A join column's value may stand in the parent, in the relation's property, or in the column's own. */
  private keyIn(entity: object, relation: Relation): unknown {
    const { column } = this;
    if (holdsPlainly(relation, entity)) return this.boundFor(entity);
    const related: unknown = relation.getEntityValue(entity);
    if (typeof related === 'object' && related !== null && !ArrayBuffer.isView(related))
      return column.referencedColumn?.getEntityValue(related) ?? UNSETTLED;
    // Reading a lazy relation's own property would run a query.
    if (relation.propertyName === column.propertyName) return related;
    const own: unknown = column.getEntityValue(entity);
    if (related === undefined) return own;
    // Where a relation and its column disagree, the winner depends on the kind of write.
    return related === (own ?? null) ? related : UNSETTLED;
  }

  /** Where TypeORM finds no key in a relation, an UPDATE stores NULL, and an INSERT the default. */
  private boundFor(values: object): unknown {
    const value: unknown = this.column.getEntityValue(values);
    if (value !== undefined) return value;
    return this.column.default === undefined ? null : UNSETTLED;
  }
}
