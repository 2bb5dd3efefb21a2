import { isDate } from 'node:util/types';
import type { Driver } from 'typeorm';
import { invalidDate } from '../errors/write-errors';
import { isoDay, looksLikeIsoDate, momentAt, parseIsoDate, type Moment } from '../format/calendar';
import type { Column } from '../typeorm/compat';
import { instantIn, kindOf, withoutTransformer, type Kind } from './column-kind';

const FIRST_YEAR = 1000;
const LAST_YEAR = 9999;
const NOW = /^\(?(now\(\d?\)|current_(date|timestamp)(\(\d?\))?|date(time)?\('now'\))\)?$/i;

/** Reads a date strictly. `source` says in an error where it came from. */
export function toMoment(subject: string, source: string, value: unknown, zone: string): Moment {
  const refuse = (why: string) => invalidDate(subject, source, value, why);
  if (value === undefined || value === null) throw refuse('empty');
  if (typeof value !== 'string' && !isDate(value)) throw refuse('not a date');
  if (typeof value === 'string' && !looksLikeIsoDate(value)) {
    throw refuse('not ISO 8601, so its day and month are ambiguous');
  }
  const moment = typeof value === 'string' ? parseIsoDate(value, zone) : momentAt(value, zone);
  if (!moment) throw refuse('an invalid date');
  if (moment.year >= FIRST_YEAR && moment.year <= LAST_YEAR) return moment;
  throw refuse(`outside the years ${FIRST_YEAR} to ${LAST_YEAR}`);
}

/** The column behind the `date` option. A number always agrees with what this column stores. */
export class DateColumn {
  readonly kind: Kind;
  private readonly bare: Column;

  constructor(
    private readonly subject: string,
    readonly metadata: Column,
    private readonly zone: string,
    private readonly driver: Driver,
  ) {
    this.kind = kindOf(driver, metadata);
    this.bare = withoutTransformer(metadata);
  }

  /** Whether it is empty, and the database would fill it with its own time. */
  awaitsClock(entity: object): boolean {
    if ((this.metadata.getEntityValue(entity) ?? null) !== null) return false;
    const { isCreateDate, isUpdateDate, default: value } = this.metadata;
    return (
      isCreateDate || isUpdateDate || (typeof value === 'function' && NOW.test(String(value())))
    );
  }

  /** Stores the clock's reading, so that the database's clock cannot put the row in another period. */
  stamp(entity: object, now: Moment): void {
    const raw: unknown =
      this.kind === 'date'
        ? isoDay(now)
        : this.driver.preparePersistentValue(now.toJSDate(), this.bare);
    this.metadata.setEntityValue(entity, this.driver.prepareHydratedValue(raw, this.metadata));
  }

  read(entity: object): Moment {
    const isTemporal = this.kind === 'date' || this.kind === 'instant';
    const value: unknown = this.metadata.getEntityValue(entity, isTemporal);
    const moment = this.parse(value);
    return isTemporal
      ? this.fromStored(this.driver.preparePersistentValue(value, this.bare))
      : moment;
  }

  fromStored(raw: unknown): Moment {
    if (raw === null) return this.parse(raw);
    if (this.kind === 'date') return this.parse((raw as string).slice(0, 10));
    if (this.kind === 'instant') return this.parse(instantIn(this.driver, this.metadata, raw));
    return this.parse(this.driver.prepareHydratedValue(raw, this.metadata));
  }

  /** What to compare the column with for a day's start, if its values sort by time. */
  toParameter(day: string): unknown {
    if (this.kind === 'instant')
      return this.driver.preparePersistentValue(new Date(day), this.bare);
    return this.kind === 'date' ? day : undefined;
  }

  private parse(value: unknown): Moment {
    return toMoment(this.subject, this.metadata.propertyPath, value, this.zone);
  }
}
