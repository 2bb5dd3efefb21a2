import { invalidOption } from '../../errors/setup-errors';
import { show } from '../../errors/wording';
import { maximumExceeded, missingField } from '../../errors/write-errors';
import type { Moment } from '../../format/dates/calendar';
import type { FieldTexts, Frame } from '../../format/parts';
import { Clock } from '../../series/clock';
import { toMoment } from '../../series/columns/date-column';
import { fieldAt, fieldsInView, fieldsOf } from '../../series/fields';
import { datedBy, withOverlay, type EntityView } from '../../series/overlay';
import { NumberReader, periodAt, spellingOf, type ReadNumber } from '../../series/read-number';
import { needsMoment, type Series } from '../../series/series';
import type { Placeholders } from '../../session/placeholders';
import type { ScopeTexts } from '../../store/keys';
import { getOrCreate } from '../../support/collections';
import { fitsCounter, toInteger } from '../../support/integers';
import { isPromise } from '../../support/objects';
import { valueAt } from '../../support/property-path';
import { required } from '../../support/required';
import { newRequest, type Layout, type Request } from './request';

const NO_LAYOUT: Layout = { frame: ['', ''], period: '' };

/** Builds the requests of one call. All that can fail without the database fails here, before a counter moves. */
export class RequestBuilder {
  readonly clock: Clock;
  private layouts: Map<Series, Layout> | undefined;
  private readers: Map<Series, NumberReader> | undefined;

  constructor(
    now: () => unknown,
    /** A field that holds one of its placeholders is not known yet, and must not be printed. */
    private readonly connection?: { placeholders: Placeholders },
  ) {
    this.clock = new Clock(now);
  }

  /** `date` stands in for the entity's own, and `frame` for all that the format prints around the value. */
  wanted(
    series: Series,
    view: EntityView,
    scope: ScopeTexts,
    date?: Moment | 'clock',
    frame?: Frame,
  ): Request {
    const layout = frame ? { frame, period: '' } : this.layoutOf(series, view, date);
    return newRequest(
      { series, scope, period: layout.period },
      view,
      layout,
      floorOf(series, view),
    );
  }

  supplied(series: Series, view: EntityView, scope: ScopeTexts, text: string): Request {
    const number = this.read(series, view, text);
    const { value } = number;
    const isForeign = value === undefined && series.values.type === 'sequential';
    const moment = () => this.dateOf(series, view) ?? this.clock.momentFor(series);
    const period = number.period ?? (isForeign ? '' : periodAt(series, moment));
    const layout = { ...NO_LAYOUT, period, spelling: spellingOf(series, number, text) };
    return {
      ...newRequest({ series, scope, period }, this.asStamped(series, view), layout, 0n),
      isSupplied: true,
      value: typeof value === 'bigint' ? value : undefined,
      text,
    };
  }

  /** Reads a supplied number. It refuses one beyond the maximum, which would use the series up for good. */
  read(series: Series, view: EntityView, text: string): ReadNumber {
    this.readers ??= new Map();
    const reader = getOrCreate(this.readers, series, () => {
      const nearYear = series.reset ? this.clock.momentFor(series).year : 0;
      return new NumberReader(series, nearYear);
    });
    const number = reader.read(
      text,
      fieldsInView(series, series.fieldPaths, this.asStamped(series, view)),
    );
    const { values, subject } = series;
    if (number.excess === undefined || values.type === 'random') return number;
    throw maximumExceeded(subject, number.excess, `the maximum, ${values.maximum}`);
  }

  /** Returns the document's own date, or `undefined` where the clock decides. */
  dateOf(
    { subject, declaration, dateColumn, timeZone }: Series,
    view: EntityView,
  ): Moment | undefined {
    const { date } = declaration;
    if (date === undefined) return undefined;
    return withOverlay(view, (entity) => {
      if (!dateColumn) return toMoment(subject, date, valueAt(entity, date), timeZone);
      return dateColumn.awaitsClock(entity) ? undefined : dateColumn.read(entity);
    });
  }

  /** Shows the date that the library is going to store, where the entity leaves that to the clock. */
  private asStamped(series: Series, view: EntityView): EntityView {
    const { dateColumn, fieldPaths } = series;
    const isStamped =
      fieldPaths.length > 0 && withOverlay(view, (entity) => dateColumn?.awaitsClock(entity));
    return isStamped ? datedBy(this.clock.momentFor(series), series, view) : view;
  }

  private layoutOf(series: Series, view: EntityView, date: Moment | 'clock' | undefined): Layout {
    const { format } = series;
    const isDated = needsMoment(series);
    if (format.parts.length === 1 && !isDated) return NO_LAYOUT;
    const own = !isDated || date === 'clock' ? undefined : (date ?? this.dateOf(series, view));
    const moment = isDated ? (own ?? this.clock.momentFor(series)) : undefined;
    this.layouts ??= new Map();
    let layout = this.layouts.get(series);
    if (!layout || layout.moment !== moment || format.fieldPaths.length > 0) {
      const fields = this.requiredFields(series, own ? view : datedBy(moment, series, view));
      layout = {
        moment,
        fields,
        frame: format.frame(moment, fields),
        period: periodAt(series, () => required(moment, "a number's date")),
        followsClock: isDated && !own && mustFollowClock(series),
      };
      this.layouts.set(series, layout);
    }
    return layout;
  }

  private requiredFields(series: Series, view: EntityView): FieldTexts {
    const { subject, format, metadata } = series;
    if (format.fieldPaths.length === 0) return {};
    return withOverlay(view, (entity) => {
      const fields = fieldsOf(series, format.fieldPaths, entity);
      for (const path of format.fieldPaths) {
        if (!Object.hasOwn(fields, path))
          throw missingField(subject, path, fieldAt(metadata, entity, path));
        if (this.connection?.placeholders.hasInAnyColumn(fields[path] ?? ''))
          throw missingField(subject, path, undefined);
      }
      return fields;
    });
  }
}

/** Whether a later reading of the clock would show, in the number or in a stamped column. */
export function mustFollowClock({
  values,
  format,
  reset,
  dateColumn,
  sharesDate,
}: Series): boolean {
  if (values.type === 'random' || values.cache || sharesDate) return false;
  return dateColumn !== undefined || format.changesWithin(reset);
}

function floorOf({ subject, values }: Series, view: EntityView): bigint {
  if (values.type === 'random') return 0n;
  if (typeof values.start === 'bigint') return values.start;
  const returned = withOverlay(view, values.start);
  const floor = toInteger(returned);
  if (floor !== undefined && fitsCounter(floor)) return floor;
  throw invalidOption(subject, `startAt returned ${show(returned)}`, 'Return a whole number');
}

export function isSkipped({ subject, declaration: { skip } }: Series, view: EntityView): boolean {
  const answer = skip && withOverlay(view, skip);
  if (!isPromise(answer)) return Boolean(answer);
  throw invalidOption(subject, 'skip returned a promise', 'Return true or false at once');
}
