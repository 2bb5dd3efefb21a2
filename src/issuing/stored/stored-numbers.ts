import type { ScopeRules } from '../../series/binding/scope-rules';
import { readableFieldsOf } from '../../series/fields';
import type { History, Stretch } from '../../series/history/history';
import { originOf, type Origin, type TodaysReading } from '../../series/history/origin';
import { IN_DOUBT, NumberReader, spellingOf, type ReadNumber } from '../../series/read-number';
import type { TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { readCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import { allOf, type Sql } from '../../store/sql';
import { getOrCreate, zip } from '../../support/collections';
import { attachHeads, historyOf, type Histories } from '../history/history-rows';
import type { HistoryReader } from '../history/reader';
import { resolveRun, resolveRuns, runsIn, type Run } from '../model/run';

// A table holds texts, and no column says which run or value a text stands for. Adoption, the audit
// and `renumber()` must agree on that, or one would raise a counter that another finds wrong. So
// all of them read rows through this class: by the scope's rule first, and then by its history.

export interface StoredNumber extends ReadNumber {
  row: StoredRow;
  /** A random code as the series spells it, and any other number as it is stored. */
  text: string;
  /** If the number's period is unknown, this is the run of the period `''`. */
  run: Run;
  /** An edited date has brought the number into its run, ahead of the counter. */
  isGuest?: boolean;
  /** The stretch of an earlier rule that the number was issued in. */
  stretch?: Stretch | undefined;
  /** Another run, of today's rule, whose count goes on after this number. */
  heir?: Run | undefined;
}

export interface ReadingHelpers {
  /** Needed where the source has `perScope`, and is not one scope's own version of it. */
  rules?: ScopeRules;
  /** Without histories, today's rule reads every number. */
  histories?: Histories | HistoryReader;
  /** The ids of runs whose counters have just been created, and have issued nothing yet. */
  unused?: ReadonlySet<string> | undefined;
}

/** A row, and the version of the series that its scope has. */
interface RuledRow {
  row: StoredRow;
  series: TableSeries;
  /** Why the scope has no rule. That spoils its own rows alone. */
  fault?: string | undefined;
}

export class StoredNumbers {
  readonly table: NumberedTable;
  private readonly readers = new Map<TableSeries, NumberReader>();
  /** Whether a field is more than a column of the table or of a parent. */
  private readonly hasComputedFields: boolean;

  constructor(
    private readonly db: Database,
    private readonly source: TableSeries,
    /** Settles the century of a two-digit year. */
    private readonly nearYear: number,
    private readonly helpers: ReadingHelpers = {},
  ) {
    this.table = new NumberedTable(db, source);
    this.hasComputedFields = source.fieldPaths.some((path) => !this.table.field(path));
  }

  async *readPages(condition?: Sql, lockClause = ''): AsyncGenerator<StoredNumber[]> {
    const isNumbered = () => `${this.table.quotedNumber} IS NOT NULL`;
    const options = { lockClause, mayBeFew: condition !== undefined };
    for await (const rows of this.table.readPages(allOf(isNumbered, condition), options))
      yield await this.parseRows(rows);
  }

  /** Leaves out the rows that have no number. */
  async parseRows(all: StoredRow[]): Promise<StoredNumber[]> {
    const rows = await this.loadRules(all.filter(({ text }) => text !== undefined));
    const numbers = rows.map((row) => this.parse(row));
    if (this.source.fieldPaths.length > 0) await this.parseWithEntities(rows, numbers);
    const runs = await resolveRuns(this.db, runsIn(numbers));
    for (const [number, run] of zip(numbers, runs)) number.run = run;
    await this.consultHistories(numbers.filter((_, at) => rows[at]?.fault === undefined));
    return numbers;
  }

  private async loadRules(rows: StoredRow[]): Promise<RuledRow[]> {
    const { source } = this;
    const { rules } = this.helpers;
    if (!rules || !source.declaration.perScope) return rows.map((row) => ({ row, series: source }));
    const ruled: RuledRow[] = [];
    for (const row of rows) {
      const series = row.oddScope ? source : await rules.tolerate(source, row.scope);
      if (series) ruled.push({ row, series });
      else ruled.push({ row, series: source, fault: rules.faultOf(source, row.scope) });
    }
    return ruled;
  }

  private parse({ row, series, fault }: RuledRow): StoredNumber {
    const { text = '', scope, oddScope } = row;
    if (fault !== undefined || oddScope) {
      const reason = oddScope
        ? `its scope ${oddScope.name} cannot be read`
        : `its scope has a bad rule: ${fault}`;
      const run = { id: '', series, scope, period: '' };
      return { value: undefined, period: undefined, reason, row, text, run };
    }
    const reader = getOrCreate(this.readers, series, () => new NumberReader(series, this.nearYear));
    const number = reader.read(text, row.fields, row.date);
    const run = { id: '', series, scope, period: number.period ?? '' };
    return Object.assign(number, { row, text: spellingOf(series, number, text), run });
  }

  /** A column may spell a field in another way than the entity does, and a getter has no column at all. */
  private async parseWithEntities(rows: RuledRow[], numbers: StoredNumber[]): Promise<void> {
    const unsure = [...rows.entries()].filter(
      ([at]) => this.hasComputedFields || numbers[at]?.reason === IN_DOUBT,
    );
    const entities = await loadEntities(
      this.table,
      unsure.map(([, { row }]) => row.key),
    );
    for (const [[at, ruled], entity] of zip(unsure, entities)) {
      const { row } = ruled;
      if (entity) row.fields = { ...row.fields, ...readableFieldsOf(this.source, entity) };
      numbers[at] = this.parse(ruled);
    }
  }

  /** Has each scope's history say which of its numbers an earlier rule has printed. */
  private async consultHistories(numbers: StoredNumber[]): Promise<void> {
    const { histories: given, unused } = this.helpers;
    if (!given) return;
    const runs = [...new Set(runsIn(numbers))];
    await attachHeads(this.db, runs);
    const histories = given instanceof Map ? given : await given.read(runs);
    const withPast = runs.filter((run) => historyOf(run, histories)?.hasPast);
    if (withPast.length === 0) return;

    const ids = withPast.map(({ id }) => id).filter((id) => !unused?.has(id));
    const counters = await readCounters(this.db, this.source.subject, ids);
    for (const number of numbers) {
      const history = historyOf(number.run, histories);
      if (history?.hasPast && !number.row.oddScope)
        await this.parseByHistory(number, history, counters.get(number.run.id));
    }
  }

  private async parseByHistory(
    number: StoredNumber,
    history: History,
    counter: bigint | undefined,
  ) {
    const { run, row, text, value, period } = number;
    const isExact = run.series.format.reprints(number.reading, text);
    const isRead = typeof value === 'bigint' && period !== undefined;
    const todays = isRead ? { value, period, counter, isExact } : undefined;
    const origin = originOf(history, run.series, { ...row, text }, todays);
    if (origin) await this.moveToOrigin(number, origin, todays);
    if (typeof number.value === 'bigint')
      number.isGuest = history.guestAt(number.run.period, number.value)?.text === text;
  }

  private async moveToOrigin(
    number: StoredNumber,
    { reading, stretch }: Origin,
    todays?: TodaysReading,
  ) {
    const todaysRun = number.run;
    const { series, scope } = todaysRun;
    // Today's rule may read the text by chance, as another value or with a date that was never
    // printed. Such a reading must not be used, and no run of today's goes on from it.
    const seesFalseDate = printsDate(number.facts) && !printsDate(reading.facts);
    const isReadAlike = todays?.value === reading.value && !seesFalseDate;

    number.period = stretch?.period ?? reading.period ?? '';
    number.run = await resolveRun(this.db, { series, scope, period: number.period });
    number.run.historyHead = todaysRun.historyHead;
    number.value = reading.value;
    number.facts = reading.facts;
    number.reason = undefined;
    number.stretch = stretch;
    if (!isReadAlike) number.reading = undefined;
    else if (number.run.id !== todaysRun.id || stretch?.sharedBy) number.heir = todaysRun;
  }
}

const printsDate = (facts: object = {}) => Object.keys(facts).length > 0;
