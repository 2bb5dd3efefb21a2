import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { isPeriod, startOfPeriod } from '../../format/dates/calendar';
import { RESETS, type Reset } from '../../format/dates/reset';
import { resolveRuns, type RunKey } from '../../issuing/model/run';
import type { Series } from '../../series/series';
import { touches, type Span } from '../../series/table/period-sql';
import type { TableSql } from '../../series/table/table-sql';
import type { Database } from '../../store/database';
import { allOf, type Sql } from '../../store/sql';
import { readScope, type PartialScope } from './read-scope';

/** The runs that an audit covers: those with some scope values, in a period or in all periods of a year. */
export class Selection {
  readonly scope: PartialScope;
  private readonly span: Span | undefined;

  constructor(
    series: Series,
    scope: unknown = {},
    readonly period?: string,
  ) {
    this.scope = readScope(series, scope);
    if (period !== undefined) this.span = spanNamed(series, period);
  }

  get isAll(): boolean {
    return this.period === undefined && this.scope.every((text) => text === undefined);
  }

  inScope(table: TableSql): Sql {
    return allOf(
      ...table.series.scope.map((field, at) => {
        const text = this.scope[at];
        return text === undefined ? undefined : table.mayHold(field, [text]);
      }),
    );
  }

  /** This condition spares the reader most other rows. `filter` drops the rest. */
  condition(table: TableSql, inAnyPeriod: boolean): Sql | undefined {
    if (this.isAll) return undefined;
    return allOf(this.inScope(table), inAnyPeriod ? undefined : touches(table, this.span));
  }

  /** A row of unknown period may belong to any. */
  async filter<Item>(db: Database, items: Item[], keyOf: (item: Item) => RunKey): Promise<Item[]> {
    if (this.isAll) return items;
    const inPeriod = items.filter((item) => {
      const { period } = keyOf(item);
      return (
        this.period === undefined ||
        period === '' ||
        new RegExp(`^${this.period}($|[-T])`).test(period)
      );
    });
    // Under a loose collation, another spelling is the same scope.
    const keys = inPeriod.map(keyOf);
    const chosen = keys.map((key) => ({
      ...key,
      scope: key.scope.map((text, at) => (this.scope[at] === undefined ? text : this.scope[at])),
    }));
    const own = await resolveRuns(db, keys);
    const wanted = await resolveRuns(db, chosen);
    return inPeriod.filter((_, at) => own[at]?.id === wanted[at]?.id);
  }
}

/** Whether a period of one kind can be named to select a series' periods of another. */
function isMadeOf(kind: Reset, reset: Reset): boolean {
  if (kind === reset || kind === 'yearly') return true;
  if (kind === 'monthly') return reset === 'daily' || reset === 'hourly';
  return kind === 'daily' && reset === 'hourly';
}

/** Returns `undefined` where no condition is sure to find the period's rows. */
function spanNamed(
  { subject, reset, format, declaration }: Series,
  period: string,
): Span | undefined {
  const { fiscalYearStart } = format.options;
  const kind = RESETS.find((one) => isPeriod(period, one, fiscalYearStart));
  if (kind && declaration.perScope) return undefined;
  if (!reset || !kind || !isMadeOf(kind, reset)) {
    const fix = reset
      ? `Name one of its ${reset} periods as the audit does, or a year such as '2026'`
      : 'Leave it out: the series never resets';
    throw invalidArgument(subject, `the period is ${show(period)}`, fix);
  }
  // A year of weeks or of months need not be the year that the format prints.
  const isOtherYear =
    kind === 'yearly' &&
    reset !== kind &&
    reset !== 'quarterly' &&
    (reset === 'weekly' || fiscalYearStart !== 1);
  return isOtherYear
    ? undefined
    : { reset: kind, start: startOfPeriod(period, kind, fiscalYearStart) };
}
