import { invalidOption } from '../errors/setup-errors';
import { show } from '../errors/wording';
import { missingField } from '../errors/write-errors';
import type { Moment } from '../format/calendar';
import type { FieldTexts, Frame } from '../format/format';
import { toMoment } from '../series/document-date';
import { NumberReader, periodAt } from '../series/read-number';
import { needsMoment, type Series } from '../series/series';
import type { ScopeTexts } from '../store/keys';
import { isPending } from '../support/eventually';
import { fitsCounter, toInteger } from '../support/integers';
import { valueAt } from '../support/property-path';
import type { Clock } from './clock';
import type { Place, Run } from './run';

/** A number that is wanted, or one that the caller supplied and that must never be issued. */
export interface Request extends Place {
  entity: object;
  isSupplied: boolean;
  frame: Frame;
  /** The lowest value that it may get. */
  floor: bigint;
  value?: bigint | undefined;
  text?: string | undefined;
  run?: Run | undefined;
}

export interface PlacedRequest extends Request {
  run: Run;
}

/** All that a number's date and fields decide. */
interface Layout {
  moment?: Moment | undefined;
  frame: Frame;
  period: string;
}

const NO_FRAME: Frame = ['', ''];
const NO_LAYOUT: Layout = { frame: NO_FRAME, period: '' };

/** Builds the requests of one call. All that can fail without the database fails here. */
export class RequestBuilder {
  private layouts: Map<Series, Layout> | undefined;
  private readers: Map<Series, NumberReader> | undefined;

  constructor(readonly clock: Clock) {}

  wanted(series: Series, entity: object, scope: ScopeTexts, storedDate?: Moment): Request {
    const { frame, period } = this.layoutOf(series, entity, storedDate);
    return {
      series,
      entity,
      scope,
      period,
      frame,
      isSupplied: false,
      floor: floorOf(series, entity),
      value: undefined,
      text: undefined,
      run: undefined,
    };
  }

  supplied(series: Series, entity: object, scope: ScopeTexts, text: string): Request {
    const { value, period } = this.read(series, entity, text);
    const isForeign = value === undefined && series.values.type === 'sequential';
    return {
      series,
      entity,
      scope,
      period: period ?? (isForeign ? '' : periodAt(series, () => this.momentOf(series, entity))),
      frame: NO_FRAME,
      isSupplied: true,
      floor: 0n,
      value: typeof value === 'bigint' ? value : undefined,
      text,
    };
  }

  read(series: Series, entity: object, text: string) {
    this.readers ??= new Map();
    let reader = this.readers.get(series);
    if (!reader) {
      reader = new NumberReader(series, series.reset ? this.clock.momentFor(series).year : 0);
      this.readers.set(series, reader);
    }
    return reader.read({ text, fields: fieldsOf(series, entity, false), date: null });
  }

  momentOf(series: Series, entity: object): Moment {
    const { subject, declaration, dateColumn, timeZone } = series;
    if (declaration.date === undefined) return this.clock.momentFor(series);
    if (!dateColumn)
      return toMoment(subject, declaration.date, valueAt(entity, declaration.date), timeZone);
    return dateColumn.awaitsClock(entity) ? this.clock.momentFor(series) : dateColumn.read(entity);
  }

  private layoutOf(series: Series, entity: object, storedDate: Moment | undefined): Layout {
    const { format, reset } = series;
    if (format.parts.length === 1 && !reset) return NO_LAYOUT;
    const moment = needsMoment(series) ? (storedDate ?? this.momentOf(series, entity)) : undefined;
    this.layouts ??= new Map();
    let layout = this.layouts.get(series);
    if (!layout || layout.moment !== moment || format.fieldPaths.length > 0) {
      const at = () => moment as Moment;
      const frame = format.frame(at, fieldsOf(series, entity, true));
      this.layouts.set(series, (layout = { moment, frame, period: periodAt(series, at) }));
    }
    return layout;
  }
}

function fieldsOf({ subject, format }: Series, entity: object, areRequired: boolean): FieldTexts {
  const fields: Record<string, string> = {};
  for (const path of format.fieldPaths) {
    const value = valueAt(entity, path);
    const isPrintable = /^(string|bigint|boolean)$/.test(typeof value) || Number.isFinite(value);
    if (isPrintable) fields[path] = String(value);
    else if (areRequired) throw missingField(subject, path, value);
  }
  return fields;
}

function floorOf({ subject, values }: Series, entity: object): bigint {
  if (values.type === 'random') return 0n;
  if (typeof values.start === 'bigint') return values.start;
  const returned = values.start(entity);
  const floor = toInteger(returned);
  if (floor !== undefined && fitsCounter(floor)) return floor;
  throw invalidOption(subject, `startAt returned ${show(returned)}`, 'Return a whole number');
}

export function isSkipped({ subject, declaration }: Series, entity: object): boolean {
  const answer = declaration.skip?.(entity);
  if (!isPending(answer)) return Boolean(answer);
  throw invalidOption(subject, 'skip returned a promise', 'Return true or false at once');
}
