import { unknownPeriod } from '../errors/admin-errors';
import { NumberingError } from '../errors/numbering-error';
import { isPeriod } from '../format/calendar';
import { Clock } from '../issuing/clock';
import type { Run } from '../issuing/run';
import { StoredNumbers, type StoredNumber } from '../issuing/stored-numbers';
import { knowsPeriods } from '../series/read-number';
import type { Rules } from '../series/rules';
import type { Series, TableSeries } from '../series/series';
import type { Session } from '../session/session';
import { countersOf } from '../store/counters';
import { rulesOf } from './sample';
import { Selection } from './selection';

export interface ScanOptions {
  /** Told how many rows each page held. */
  onRows?: ((rows: number) => void) | undefined;
  selection?: Selection;
}

/** Reads a generator's stored numbers and counters, or those that a selection covers. */
export class Scan {
  readonly rules: Rules;
  readonly selection: Selection;

  constructor(
    readonly session: Session,
    readonly series: Series,
    private readonly options: ScanOptions = {},
  ) {
    this.rules = rulesOf(session);
    this.selection = options.selection ?? new Selection(series);
  }

  /** A page at a time. */
  async *numbers(): AsyncGenerator<[TableSeries, StoredNumber[]]> {
    const { session, series, selection } = this;
    const undated = series.sources.find(
      (source) => !source.declaration.perScope && !knowsPeriods(source),
    );
    if (undated) throw unknownPeriod(undated.subject);
    const { year } = new Clock(session.runtime.settings.now).momentFor(series);
    for (const source of series.sources) {
      const stored = new StoredNumbers(session.db, source, year, this.rules);
      for await (const page of stored.pages(selection.condition(stored.table))) {
        const numbers = page.filter(({ text }) => !session.holdsPlaceholder(source, text));
        yield [source, await selection.filter(session.db, numbers, ({ run }) => run)];
        this.options.onRows?.(page.length);
      }
    }
  }

  /** Leaves out counters from a time when the series had another scope or reset. */
  async *counters(): AsyncGenerator<Run & { value: bigint }> {
    const {
      session: { db },
      series: base,
      selection,
    } = this;
    for await (const counter of countersOf(db, base.subject, base.name)) {
      const { scope, period } = counter;
      if (scope.length !== base.scope.length || period.includes('@')) continue;
      if (
        !selection.isAll &&
        (await selection.filter(db, [{ series: base, scope, period }], (place) => place)).length ===
          0
      )
        continue;
      const series = base.declaration.perScope ? await this.ruled(base, scope) : base;
      if (series && this.isCurrent(series, period)) yield { ...counter, series };
    }
  }

  /** `undefined` for a scope whose rule is bad. */
  async ruled<Kind extends Series>(series: Kind, scope: Run['scope']): Promise<Kind | undefined> {
    try {
      return await this.rules.ask(series, scope);
    } catch (error) {
      if (error instanceof NumberingError) return undefined;
      throw error;
    }
  }

  private readonly periods = new Map<string, boolean>();

  private isCurrent({ reset, format }: Series, period: string): boolean {
    if (!reset) return period === '';
    const key = `${reset} ${period}`;
    if (!this.periods.has(key))
      this.periods.set(key, isPeriod(period, reset, format.options.fiscalYearStart));
    return this.periods.get(key) === true;
  }
}
