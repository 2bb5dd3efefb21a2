import type { Moment } from '../format/dates/calendar';
import { toMoment } from './columns/date-column';
import type { Series } from './series';

/** One reading of the `now` setting, taken when first needed and shared by a whole call. */
export class Clock {
  private reading: { value: unknown } | undefined;
  private moments: Map<string, Moment> | undefined;

  constructor(private readonly now: () => unknown) {}

  momentFor({ subject, timeZone }: Series): Moment {
    this.moments ??= new Map();
    let moment = this.moments.get(timeZone);
    if (!moment) {
      this.reading ??= { value: this.now() };
      moment = toMoment(subject, 'the result of the now setting', this.reading.value, timeZone);
      this.moments.set(timeZone, moment);
    }
    return moment;
  }
}
