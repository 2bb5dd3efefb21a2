import type { Driver } from 'typeorm';
import { invalidDeclaration } from '../../errors/setup-errors';
import type { Subject } from '../../errors/subject';
import { show } from '../../errors/wording';
import { invalidValue, maximumExceeded } from '../../errors/write-errors';
import type { Format } from '../../format/format';
import { radixOf } from '../../format/parts';
import { holdsCharacters } from '../../store/column-types';
import type { Dialect } from '../../store/dialect';
import type { ColumnShape, Server } from '../../store/shape';
import { numberOrDigits, toInteger } from '../../support/integers';
import { isBlank, plainly } from '../../support/spelling';
import type { Column } from '../../typeorm/compat';
import { UUID, asDeclared } from './shape';

const isEmpty = (value: unknown) =>
  value === undefined || value === null || (typeof value === 'string' && isBlank(value));

export const holdsIntegers = ({ kind, scale, isText }: ColumnShape) =>
  !isText && (kind === 'integer' || (kind === 'decimal' && !scale));

/** The column that holds the numbers. Inside the library a number is always its stored text. */
export class NumberColumn {
  readonly quotedName: string;
  /** Names the column by its table and its name there. */
  readonly path: string;
  /** Names the column by its table and its property. */
  readonly propertyId: string;
  /** Set for a column of integers. */
  range: ColumnShape['range'];
  length: number | undefined;
  private readonly declared: ColumnShape;
  private described: ColumnShape;
  /** The type that the driver loads it as. */
  private loadsAs: string;
  /** Set for a type whose `loadsAs` depends on the driver's options. */
  private readonly wideType: keyof Server['ones'] | undefined;

  constructor(
    protected readonly subject: Subject,
    readonly metadata: Column,
    private readonly driver: Driver,
    dialect: Dialect,
  ) {
    this.quotedName = dialect.quote(metadata.databaseName);
    this.path = `${metadata.entityMetadata.tablePath}.${metadata.databaseName}`;
    this.propertyId = `${metadata.entityMetadata.tablePath}.${metadata.propertyPath}`;
    const declared = asDeclared(driver, dialect, metadata);
    this.declared = declared;
    this.described = declared;
    const isWide =
      !dialect.isLooselyTyped && (declared.kind === 'decimal' || declared.type === 'bigint');
    this.wideType = isWide ? (declared.kind === 'decimal' ? 'decimal' : 'bigint') : undefined;
    this.loadsAs = holdsIntegers(declared) && !isWide ? 'number' : 'string';
    this.describe(declared);
  }

  applyShape(real: ColumnShape, server: Server | undefined): void {
    this.describe(real);
    if (this.wideType && server) this.loadsAs = typeof server.ones[this.wideType];
  }

  private describe(shape: ColumnShape): void {
    const isInteger = holdsIntegers(shape);
    const isFloat = !shape.isText && shape.kind === 'integer' && !shape.range;
    if (isFloat || !(isInteger || shape.isText || shape.kind === 'text' || shape.kind === 'uuid'))
      throw invalidDeclaration(
        this.subject,
        `its column is of type ${shape.type}`,
        'Use an integer or text column',
      );
    this.described = shape;
    this.range = isInteger ? shape.range : undefined;
    // TypeORM gives a MySQL column a length where the entity names none.
    const named = Number(this.metadata.length) || undefined;
    const lengths = [
      shape.length,
      named ?? (shape.isText && shape.length ? undefined : this.declared.length),
    ];
    this.length = isInteger
      ? undefined
      : lengths.filter((one) => one !== undefined).sort((a, b) => a - b)[0];
  }

  get isUuid(): boolean {
    return this.described.kind === 'uuid';
  }

  get isNullable(): boolean {
    return this.described.isNullable && this.metadata.isNullable;
  }

  /** Whether a stored row may be given another number. */
  get canChange(): boolean {
    return this.metadata.isUpdate && !this.metadata.isPrimary;
  }

  /** What saving the entity would store, or `undefined` if it has no number. */
  read(entity: object): string | undefined {
    const held: unknown = this.metadata.getEntityValue(entity);
    if (isEmpty(held)) return undefined;
    const value: unknown =
      typeof held === 'function' ? held : this.metadata.getEntityValue(entity, true);
    if (isEmpty(value)) return undefined;
    const exact =
      typeof value !== 'string' ? toInteger(value) : this.range ? toInteger(plainly(value)) : value;
    if (exact !== undefined) return String(exact);
    const fix = `Leave it empty, or set it to ${this.range ? 'an exact integer' : 'text'}`;
    throw invalidValue(this.subject, `the caller set it to ${show(held)}`, fix);
  }

  /** Unlike `read`, this never throws, whatever the caller has set. */
  textOf(entity: object): string | undefined {
    const held: unknown = this.metadata.getEntityValue(entity, true);
    return typeof held === 'string' && !this.range ? held : toInteger(held)?.toString();
  }

  write(entity: object, text: string | undefined): void {
    let cause: unknown;
    try {
      this.metadata.setEntityValue(entity, text === undefined ? null : this.toProperty(text));
      if (!this.metadata.transformer || this.read(entity) === text) return;
    } catch (error) {
      if (!this.metadata.transformer) throw error;
      cause = error;
    }
    const found = `its transformer does not give ${show(text)} back after from() and to()`;
    throw invalidDeclaration(
      this.subject,
      found,
      'Make the two undo each other, or remove the transformer',
      cause,
    );
  }

  writePlaceholder(entity: object, text: string): void {
    if (this.metadata.transformer) this.write(entity, text);
    else this.metadata.setEntityValue(entity, text);
  }

  /** The value that loading the row would give. */
  toProperty(text: string): unknown {
    const raw = this.toRaw(text);
    return this.metadata.transformer ? this.driver.prepareHydratedValue(raw, this.metadata) : raw;
  }

  /** The value that the driver would return. */
  toRaw(text: string): unknown {
    const isPadded = !this.range && this.loadsAs !== 'string' && String(toInteger(text)) !== text;
    const loadsAs = isPadded ? 'string' : this.loadsAs;
    if (loadsAs === 'number') return numberOrDigits(text);
    return loadsAs === 'bigint' ? BigInt(text) : text;
  }

  canHold(text: string): boolean {
    if (!this.range) return this.isUuid ? UUID.test(text) : holdsCharacters(this.described, text);
    const value = toInteger(text);
    return value !== undefined && value >= this.range.lowest && value <= this.range.highest;
  }

  /** The text as the column will give it back. Give `integer` where the text is just its digits. */
  toStored(text: string, integer?: bigint): string {
    const value = this.range && (integer ?? toInteger(text));
    if (this.range && value !== undefined) {
      const { lowest, highest } = this.range;
      if (value >= lowest && value <= highest) return integer === undefined ? String(value) : text;
      throw maximumExceeded(this.subject, value, `its column's range, ${lowest} to ${highest}`);
    }
    if (this.canHold(text)) return this.isUuid ? text.toLowerCase() : text;
    throw invalidValue(
      this.subject,
      `its column cannot hold ${show(text)}`,
      'Use a text column in Unicode',
    );
  }
}

/** What a series prints, and how an error names it. */
interface Printing {
  subject: Subject;
  format: Format;
}

/** Refuses a format that an integer column could not hold. */
export function requireDigits({ subject, format }: Printing): void {
  const { values, checkDigit } = format.options;
  const printsDigits = format.parts.every((part) =>
    part.kind === 'value' ? radixOf(part) === 10 : part.kind === 'entity' || format.isDigits(part),
  );
  if (printsDigits && values !== 'text' && checkDigit !== 'rf') return;
  throw invalidDeclaration(
    subject,
    'it gives text, but its column holds integers',
    'Use a text column',
  );
}
