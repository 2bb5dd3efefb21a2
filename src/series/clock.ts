import type { Moment } from '../format/dates/calendar';
import { getOrCreate } from '../support/collections';
import { toMoment } from './columns/date-column';
import type { Series } from './series';

/** One reading of the `now` setting, taken when first needed and shared by a whole call. */
export class Clock {
  private reading: { value: unknown } | undefined;
  private moments: Map<string, Moment> | undefined;

  constructor(private readonly now: () => unknown) {}

  momentFor({ subject, timeZone }: Series): Moment {
    this.moments ??= new Map();
    return getOrCreate(this.moments, timeZone, () => {
      this.reading ??= { value: this.now() };
      return toMoment(subject, 'the result of the now setting', this.reading.value, timeZone);
    });
  }
}
