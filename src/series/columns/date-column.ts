import { isDate } from 'node:util/types';
import type { Driver } from 'typeorm';
import type { Subject } from '../../errors/subject';
import { invalidDate } from '../../errors/write-errors';
import {
  isoDay,
  looksLikeIsoDate,
  momentAt,
  parseIsoDate,
  type Moment,
} from '../../format/dates/calendar';
import { meaningsOf, type Reason } from '../../format/dates/read-date';
import type { ColumnKind, ColumnShape, Shape } from '../../store/shape';
import type { Column } from '../../typeorm/compat';
import { tickOf, withoutTransformer } from './shape';
import { daysIn, instantsIn, onlyMeaning } from './stored-dates';

const FIRST_YEAR = 1000;
const LAST_YEAR = 9999;
const NOW = /^\(?(now\(\d?\)|current_(date|timestamp)(\(\d?\))?|date(time)?\('now'\))\)?$/i;

export const AMBIGUOUS_DAY = 'ambiguous, because its day and month could be swapped';

/** Each moment that a Date, a text, or a date of Luxon, Day.js or Moment can stand for. */
function momentsOf(given: unknown, zone: string): Moment[] | Reason {
  const { toJSDate, toDate } = Object(given) as Record<string, unknown>;
  const convert = toJSDate ?? toDate;
  const value: unknown = typeof convert === 'function' ? convert.call(given) : given;
  if (value === undefined || value === null) return 'empty';
  if (isDate(value)) return checked([momentAt(value, zone)]);
  const meanings = typeof value === 'string' ? meaningsOf(value) : 'not a date';
  return typeof meanings === 'string'
    ? meanings
    : checked(meanings.map((iso) => parseIsoDate(iso, zone)));
}

function checked(moments: (Moment | undefined)[]): Moment[] | Reason {
  if (!moments.every((moment) => moment !== undefined)) return 'an invalid date';
  const isInRange = moments.every(({ year }) => year >= FIRST_YEAR && year <= LAST_YEAR);
  return isInRange ? moments : `outside the years ${FIRST_YEAR} to ${LAST_YEAR}`;
}

function only(subject: Subject, source: string, value: unknown, found: Moment[] | Reason): Moment {
  const moment = onlyMeaning(found);
  if (moment) return moment;
  throw invalidDate(subject, source, value, typeof found === 'string' ? found : AMBIGUOUS_DAY);
}

/** Reads a date that has one meaning. `source` says in an error where it came from. */
export function toMoment(subject: Subject, source: string, value: unknown, zone: string): Moment {
  return only(subject, source, value, momentsOf(value, zone));
}

/** Another spelling of a date, in ISO 8601, which every engine and driver reads as this library does. */
export function inIsoSpelling(value: unknown, kind: ColumnKind): string | undefined {
  if (typeof value !== 'string' || looksLikeIsoDate(value)) return undefined;
  return onlyMeaning(meaningsOf(value))?.slice(0, kind === 'date' ? 10 : undefined);
}

/** The column behind the `date` option. A number always agrees with what this column stores. */
export class DateColumn {
  private readonly bare: Column;

  constructor(
    private readonly subject: Subject,
    readonly metadata: Column,
    private readonly zone: string,
    private readonly driver: Driver,
    /** Shared with its versions in other zones. */
    private readonly known: { shape: ColumnShape },
  ) {
    this.bare = withoutTransformer(metadata);
  }

  applyShape({ columns }: Shape): void {
    this.known.shape = columns.get(this.metadata.databaseName) ?? this.known.shape;
  }

  get kind(): ColumnKind {
    return this.known.shape.kind;
  }

  get isTemporal(): boolean {
    return this.kind === 'date' || this.kind === 'instant';
  }

  /** Whether the database would fill it with its own time, if it were left empty. */
  get defaultsToNow(): boolean {
    const { isCreateDate, isUpdateDate, default: value } = this.metadata;
    const sql = typeof value === 'function' ? String(value()) : this.known.shape.default;
    return isCreateDate || isUpdateDate || (sql !== undefined && NOW.test(sql));
  }

  inZone(subject: Subject, zone: string): DateColumn {
    return new DateColumn(subject, this.metadata, zone, this.driver, this.known);
  }

  awaitsClock(entity: object): boolean {
    return this.defaultsToNow && (this.metadata.getEntityValue(entity) ?? null) === null;
  }

  /** The value that loading would give, had the moment been stored. */
  toProperty(moment: Moment): unknown {
    return this.driver.prepareHydratedValue(this.toStored(moment), this.metadata);
  }

  /** Cut to the column's precision, since a database that rounds could reach the next day. */
  toStored(moment: Moment): unknown {
    if (this.kind === 'date') return isoDay(moment);
    const tick = this.kind === 'instant' ? tickOf(this.known.shape) : 1;
    const instant = new Date(Math.floor(moment.toMillis() / tick) * tick);
    return this.driver.preparePersistentValue(instant, this.bare);
  }

  read(entity: object): Moment {
    const held: unknown = this.metadata.getEntityValue(entity);
    const sent: unknown = this.metadata.getEntityValue(entity, true);
    if (!this.isTemporal) return this.only(held, this.ofText(held, sent));
    this.only(sent, momentsOf(sent, this.zone));
    const value = inIsoSpelling(sent, this.kind) ?? sent;
    return this.fromStored(this.driver.preparePersistentValue(value, this.bare));
  }

  fromStored(raw: unknown): Moment {
    return this.only(raw, this.momentsIn(raw));
  }

  /** Each moment that a stored value can stand for. */
  momentsIn(raw: unknown): Moment[] | Reason {
    if (raw === null) return 'empty';
    if (!this.isTemporal)
      return this.ofText(this.driver.prepareHydratedValue(raw, this.metadata), raw);
    const found = this.kind === 'date' ? daysIn(raw, this.zone) : instantsIn(this.driver, raw);
    if (typeof found === 'string') return found;
    return checked(
      found.map((one) => (isDate(one) ? momentAt(one, this.zone) : parseIsoDate(one, this.zone))),
    );
  }

  /** Behind a transformer, the property and the column each may be the one that can be read. */
  private ofText(held: unknown, stored: unknown): Moment[] | Reason {
    const [first, second] =
      isDate(held) || typeof held === 'string' ? [held, stored] : [stored, held];
    const moments = momentsOf(first, this.zone);
    if (typeof moments !== 'string' || first === second) return moments;
    const others = momentsOf(second, this.zone);
    return typeof others === 'string' ? moments : others;
  }

  private only(value: unknown, found: Moment[] | Reason): Moment {
    return only(this.subject, this.metadata.propertyPath, value, found);
  }
}
