import type { EntityManager } from 'typeorm';
import type { Reset } from '../format/dates/reset';
import type { Format } from '../format/format';
import type { ValueSpace } from '../format/value-space';

export type Callback = (entity: object) => unknown;

export type ManagedCallback = (subject: object, manager: EntityManager) => unknown;

export interface PerScope {
  ruleFor: ManagedCallback;
  /** The `{property}` fields that a rule's formats may print. */
  fields: readonly string[];
  /** The options as they were given, which fill in what a rule leaves out. */
  options: object;
}

export interface Counting {
  type: 'sequential';
  /** Left open where the DataSource's `startAt` setting decides. */
  start: bigint | Callback | undefined;
  step: bigint;
  maximum: bigint | undefined;
  cache: number | undefined;
}

export interface Drawing {
  type: 'random';
  from: ValueSpace | Callback;
  maxTries: number;
}

/** What either decorator says, checked as far as is possible without a DataSource. */
export interface Declaration {
  /** Left open where the DataSource's `column` setting decides. */
  property: string | undefined;
  scope: readonly string[];
  isUniqueNumber: boolean;
  skip: Callback | undefined;
  generator: string | undefined;
  supplied: 'keep' | 'reject' | 'replace';
  assign: 'save' | 'commit';
  onNumbered: ManagedCallback | undefined;
  onScopeChange: 'renumber' | 'reject' | 'keep';
  /** Whether that is the decorator's default, and not the user's choice. */
  movesByDefault: boolean;
  format: Format;
  formerFormats: readonly Format[];
  reset?: Reset;
  date?: string;
  timeZone?: string;
  maxLength?: number;
  chronological?: boolean;
  valueColumn?: string;
  perScope?: PerScope | undefined;
  values: Counting | Drawing;
}
