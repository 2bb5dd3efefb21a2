import type { Moment } from '../../format/dates/calendar';
import type { FieldTexts, Frame } from '../../format/parts';
import type { EntityView } from '../../series/overlay';
import { required } from '../../support/required';
import type { Run, RunKey } from './run';

/**
 * A number that is wanted, or one that the caller has supplied and that must never be issued again.
 * `issue()` fills a request in as it goes: first its run, then its value, and last its text.
 */
export interface Request extends RunKey {
  view: EntityView;
  isSupplied: boolean;
  /** The `idOfRow` of its row, if that row already holds the supplied number or a stale one. */
  storedIn?: string;
  /** Present for a stored number whose row gets another date. */
  redated?: DateChange;
  layout: Layout;
  /** The lowest value that the request may get. */
  floor: bigint;
  run: Run | undefined;
  value: bigint | undefined;
  text: string | undefined;
  /** For a supplied number that moves no counter: the value that an earlier rule gave it. */
  pastValue?: bigint;
  /** The number has been taken from its counter or claimed, so the request must not be issued again. */
  isIssued: boolean;
}

export interface DateChange {
  moment: Moment;
  /** The new date takes the number into the run of another period. */
  hasMoved: boolean;
}

/** All that a number's date and fields decide. Requests that are alike share one layout. */
export interface Layout {
  frame: Frame;
  period: string;
  moment?: Moment | undefined;
  fields?: FieldTexts;
  /** The date is the clock's, and must not fall behind that of a lower number. */
  followsClock?: boolean;
  /** For a supplied random code: the spelling to claim. */
  spelling?: string;
}

/** A request whose run is known. */
export interface RunRequest extends Request {
  run: Run;
}

/** A request of a sequential series that has its value. */
export interface CountedRequest extends RunRequest {
  value: bigint;
}

export interface IssuedRequest extends RunRequest {
  text: string;
}

export const hasRun = (request: Request): request is RunRequest => request.run !== undefined;

export const hasValue = (request: RunRequest): request is CountedRequest =>
  request.value !== undefined;

export const isIssued = <One extends Request>(request: One): request is One & IssuedRequest =>
  request.isIssued;

/** Call this only once the request has been given its value. */
export const valueOfRequest = ({ value }: Request): bigint => required(value, "a request's value");

/** What the series' value column is to hold for the request. */
export function bareValueOf({ series, value, pastValue }: Request): string | undefined {
  return series.valueColumn && (value ?? pastValue)?.toString();
}

/** Call this only for a wanted number of a series that needs a date. */
export const momentOfRequest = ({ layout }: Request): Moment =>
  required(layout.moment, "a request's date");

export function newRequest(key: RunKey, view: EntityView, layout: Layout, floor: bigint): Request {
  const { series, scope, period } = key;
  return {
    series,
    scope,
    period,
    view,
    layout,
    floor,
    isSupplied: false,
    run: undefined,
    value: undefined,
    text: undefined,
    isIssued: false,
  };
}
