import type { EntityManager } from 'typeorm';
import type { CheckDigit } from '../format/check-digits';
import type { Reset } from '../format/dates/reset';

/** The entity type when none is given: any property name compiles. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyEntity = any;

/** An exact integer. Past 2^53, write a `bigint` or a string of digits. */
export type Integer = number | bigint | string;

/** A property of `Entity`, or a dotted path up to three steps into it. */
export type PropertyPath<Entity, Steps extends unknown[] = []> = unknown extends Entity
  ? string
  : Steps['length'] extends 3
    ? never
    : {
        [Key in keyof Entity & string]:
          | Key
          | (NonNullable<Entity[Key]> extends string | number | bigint | boolean | Date | unknown[]
              ? never
              : `${Key}.${PropertyPath<NonNullable<Entity[Key]>, [...Steps, Key]>}`);
      }[keyof Entity & string];

/** Options of both decorators. */
export interface SharedOptions<Entity> {
  /** Leaves the row NULL while this is true. The first later `save()` for which it is false numbers it. */
  skip?: (entity: Entity) => boolean;
  /** Declarations with one name share one run, across entities. Default: table and column name. */
  generator?: string;
  /** A value that the caller set is kept and never issued later (the default), refused, or ignored. */
  supplied?: 'keep' | 'reject' | 'replace';
  /**
   * Runs once when a row holds its newly issued number, in the transaction. It is awaited; if it
   * throws, the save fails.
   */
  onNumbered?: (entity: Entity, manager: EntityManager) => unknown;
  /** What moving a row to another scope does. Default: renumber an `@AttrSequence`, reject a `@UniqueNumber`. */
  onScopeChange?: 'renumber' | 'reject' | 'keep';
}

/** Options of `@AttrSequence`. */
export interface AttrSequenceOptions<Entity = AnyEntity> extends SharedOptions<Entity> {
  /** Columns, embedded columns or many-to-one relations. Each combination is its own run. */
  scope?: PropertyPath<Entity> | readonly PropertyPath<Entity>[];
  /** No number is lower than this. Default: the `startAt` setting, which is 1. */
  startAt?: Integer | ((entity: Entity) => Integer);
  /** The property to fill when decorating a class. Default: the `column` setting, `'number'`. */
  column?: PropertyPath<Entity>;
  /** Reserves this many values at a time: still unique, but with gaps and no order between processes. */
  cache?: number;
  /** When a row takes its number: at its save (the default), or just before its transaction commits. */
  assign?: 'save' | 'commit';
}

/** Options of `@UniqueNumber` for both types of series. */
export interface FormattedOptions<Entity> extends SharedOptions<Entity> {
  /** Columns, embedded columns or many-to-one relations. `'daily'` means `reset: 'daily'`. */
  scope?: PropertyPath<Entity> | 'daily' | readonly (PropertyPath<Entity> | 'daily')[];
  /** One printf field, with any `#` date fields and `{property}` fields. Default: the bare value. */
  format?: string;
  /** Older formats, which first use, `sync()` and `audit()` still read. */
  formerFormats?: readonly string[];
  /** Starts again in each period. A random series is then unique within the period only. */
  reset?: Reset;
  /** The property that holds the document's own date. Default: the clock. */
  date?: PropertyPath<Entity>;
  /** An IANA name. Default: the `timeZone` setting, which is UTC. */
  timeZone?: string;
  /** The month, 1 to 12, in which years and quarters begin. Default 1. */
  fiscalYearStart?: number;
  /** Adds check digits to the formatted number. */
  checkDigit?: CheckDigit;
  /** A longer result is an error; nothing is ever cut. Default: the column's length. */
  maxLength?: number;
}

/** What `perScope` returns for one scope. Whatever is left out or `null` is the declaration's. */
export interface ScopeRule {
  /** As in the declaration. It must print the period of `reset`. */
  format?: string | null;
  /** As in the declaration. */
  formerFormats?: readonly string[] | null;
  /** As in the declaration, or `'never'` to switch the declaration's reset off. */
  reset?: Reset | 'never' | null;
  /** As in the declaration. */
  timeZone?: string | null;
  /** As in the declaration. */
  fiscalYearStart?: number | null;
  /** As in the declaration. */
  startValue?: Integer | null;
  /** As in the declaration. */
  maximum?: Integer | null;
  /** As in the declaration. */
  checkDigit?: CheckDigit | null;
}

/** Options of a `@UniqueNumber` that counts. */
export interface SequentialOptions<Entity = AnyEntity> extends FormattedOptions<Entity> {
  /** The default type. */
  type?: 'sequential';
  /** The first value, and the first of each period. Default 0, or 1 where the format counts in letters. */
  startValue?: Integer;
  /** The distance between values. Default 1. */
  step?: Integer;
  /** The series fails past this value; it never wraps. */
  maximum?: Integer;
  /** Reserves this many values at a time: still unique, but with gaps and no order between processes. */
  cache?: number;
  /** When a row takes its number: at its save (the default), or just before its transaction commits. */
  assign?: 'save' | 'commit';
  /** Refuses a document that is dated before the last one of its run. It needs `date`. */
  chronological?: boolean;
  /** An integer column that keeps the bare value, such as 7 for `INV-0007`, to sort by. */
  valueColumn?: PropertyPath<Entity>;
  /** Gives each scope a rule of its own. It may read through `manager`, but must not write. */
  perScope?: (
    scope: Record<string, AnyEntity>,
    manager: EntityManager,
  ) => ScopeRule | null | undefined | Promise<ScopeRule | null | undefined>;
  /** The `{property}` fields that a rule's format may print, beside those of `format`. */
  fields?: readonly PropertyPath<Entity>[];
  /** Random series only. */
  minimum?: never;
  /** Random series only. */
  maxTries?: never;
  /** Random series only. */
  pattern?: never;
  /** Random series only. */
  alphabet?: never;
  /** Random series only. */
  generate?: never;
}

/** Options of a `@UniqueNumber` that draws from `node:crypto`. */
export interface RandomOptions<Entity = AnyEntity> extends FormattedOptions<Entity> {
  /** Draws values instead of counting. */
  type: 'random';
  /** The lowest value. Default 0. */
  minimum?: Integer;
  /** The highest value. Default 99999999. */
  maximum?: Integer;
  /** Draws in all, per value. Default 10. `Infinity` finds the last free value of a range or pattern. */
  maxTries?: number;
  /** Each `X` is one character drawn from the alphabet, as in `'XXX-XXXXX'`. */
  pattern?: string;
  /** The characters that a pattern draws from. Default: digits. */
  alphabet?: string;
  /** Proposes candidates, in place of a range or a pattern. */
  generate?: (entity: Entity) => string;
  /** Sequential series only. */
  startValue?: never;
  /** Sequential series only. */
  step?: never;
  /** Sequential series only. */
  cache?: never;
  /** `'commit'` is for sequential series only. */
  assign?: 'save';
  /** Sequential series only. */
  chronological?: never;
  /** Sequential series only. */
  valueColumn?: never;
  /** Sequential series only. */
  perScope?: never;
}

/** Options of `@UniqueNumber`. */
export type UniqueNumberOptions<Entity = AnyEntity> =
  SequentialOptions<Entity> | RandomOptions<Entity>;

/** Options of `previewNumber()`: those of `@UniqueNumber`, perhaps with a scope's rule spread over them. */
export type PreviewOptions<Entity = AnyEntity> =
  UniqueNumberOptions<Entity> | (Omit<SequentialOptions<Entity>, keyof ScopeRule> & ScopeRule);
