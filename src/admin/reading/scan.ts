import { unknownPeriod } from '../../errors/admin-errors';
import { isPeriod } from '../../format/dates/calendar';
import { mayHaveLegacyKeys, resolveLabels } from '../../issuing/counters/legacy-keys';
import { historyOf } from '../../issuing/history/history-rows';
import { HistoryReader } from '../../issuing/history/reader';
import type { Run } from '../../issuing/model/run';
import { StoredNumbers, type StoredNumber } from '../../issuing/stored/stored-numbers';
import type { ScopeRules } from '../../series/binding/scope-rules';
import { knowsPeriods } from '../../series/read-number';
import type { Series, TableSeries } from '../../series/series';
import type { Session } from '../../session/session';
import { scanRunCounters } from '../../store/counters';
import { allOf, type Sql } from '../../store/sql';
import { getOrCreate, zip } from '../../support/collections';
import { setTimeout } from '../../support/timers';
import { rulesOf } from './sample';
import { Selection } from './selection';

export interface ScanOptions {
  /** Told how many rows each page held. */
  onRows?: ((rows: number) => void) | undefined;
  selection?: Selection;
  rules?: ScopeRules;
}

const COUNTERS_PER_PAGE = 1_000;

/**
 * Release 0.1 writes the counter and the row of a bare `insert()` at different moments, and may run
 * beside this one. So a second look waits a little.
 */
export const letWritesFinish = () => new Promise((resolve) => setTimeout(resolve, 50));

export interface ScannedCounter extends Run {
  value: bigint;
  /** False for a run that only an earlier rule had. */
  isCurrent: boolean;
}

/** Reads a generator's stored numbers and counters, or those that a selection covers. */
export class Scan {
  readonly rules: ScopeRules;
  readonly selection: Selection;
  readonly histories: HistoryReader;
  /** The sources in which `readNumbers()` has found every row's value column right. */
  readonly withRightValues = new Set<TableSeries>();
  private readonly periods = new Map<string, boolean>();
  /** `readCounters()` sets this. No SQL condition finds the rows that an earlier rule printed in a period. */
  private hasEarlierRules = false;

  constructor(
    readonly session: Session,
    readonly series: Series,
    private readonly options: ScanOptions = {},
  ) {
    this.rules = options.rules ?? rulesOf(session);
    this.histories = new HistoryReader(session);
    this.selection = options.selection ?? new Selection(series);
  }

  readerOf(source: TableSeries): StoredNumbers {
    const { session, series, rules, histories } = this;
    const { year } = session.clock.momentFor(series);
    return new StoredNumbers(session.db, source, year, { rules, histories });
  }

  /** Reads the stored numbers, a page at a time. */
  async *readNumbers(): AsyncGenerator<[TableSeries, StoredNumber[]]> {
    const { session, series, selection } = this;
    const undated = series.sources.find(
      (source) => !source.declaration.perScope && !knowsPeriods(source),
    );
    if (undated) throw unknownPeriod(undated.subject);

    for (const source of series.sources) {
      const reader = this.readerOf(source);
      const condition = selection.condition(reader.table, this.hasEarlierRules);
      for await (const page of this.readPages(reader, condition)) {
        const numbers = page.filter(({ text }) => !session.placeholders.has(source, text));
        yield [source, await selection.filter(session.db, numbers, ({ run }) => run)];
        this.options.onRows?.(page.length);
      }
    }
  }

  /** Leaves out counters from a time when the series had another scope, or a reset that no history tells. */
  async *readCounters(): AsyncGenerator<ScannedCounter> {
    const { session, series: base } = this;
    let page: ScannedCounter[] = [];
    for await (const counter of scanRunCounters(session.db, base)) {
      page.push({ ...counter, series: base, isCurrent: true });
      if (page.length < COUNTERS_PER_PAGE) continue;
      yield* await this.keepRelevant(page);
      page = [];
    }
    yield* await this.keepRelevant(page);
  }

  /** Compares a value column on the way, which spares the audit of a sound table a second scan. */
  private async *readPages(reader: StoredNumbers, condition: Sql | undefined) {
    const { table } = reader;
    // The condition for a period may pass over rows whose values the audit must compare.
    if (!table.valueColumn || this.selection.period !== undefined) {
      yield* reader.readPages(condition);
      return;
    }

    const where = allOf(table.hasContents(), condition);
    let isRight = true;
    for await (const rows of table.readPages(where, { mayBeFew: condition !== undefined })) {
      const numbers = await reader.parseRows(rows);
      isRight &&=
        numbers.every(({ row, value }) => value?.toString() === row.bareValue) &&
        rows.every(({ text, bareValue }) => text !== undefined || bareValue === undefined);
      yield numbers;
    }
    if (isRight) this.withRightValues.add(table.series);
  }

  private async keepRelevant(page: ScannedCounter[]): Promise<ScannedCounter[]> {
    const { db } = this.session;
    if (mayHaveLegacyKeys(this.series)) {
      const runs = await resolveLabels(db, this.series, page);
      for (const [counter, { id, scope }] of zip(page, runs)) Object.assign(counter, { id, scope });
    }
    const ruled: ScannedCounter[] = [];
    for (const counter of await this.selection.filter(db, page, (counter) => counter)) {
      const series = this.series.declaration.perScope
        ? await this.rules.tolerate(this.series, counter.scope)
        : this.series;
      if (series)
        ruled.push({ ...counter, series, isCurrent: this.isCurrent(series, counter.period) });
    }
    const histories = await this.histories.read(ruled);
    for (const { rules } of histories.values()) this.hasEarlierRules ||= rules.length > 1;
    return ruled.filter(
      (one) =>
        one.isCurrent ||
        historyOf(one, histories)?.rules.some((rule) => rule.hasPeriod(one.period)),
    );
  }

  private isCurrent({ reset, format }: Series, period: string): boolean {
    if (!reset) return period === '';
    return getOrCreate(this.periods, `${reset} ${period}`, () =>
      isPeriod(period, reset, format.options.fiscalYearStart),
    );
  }
}
