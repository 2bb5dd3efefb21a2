import type { ScopeRules } from '../../series/binding/scope-rules';
import { fieldsOf } from '../../series/fields';
import type { History, Stretch } from '../../series/history/history';
import { originOf } from '../../series/history/origin';
import { IN_DOUBT, NumberReader, spellingOf, type ReadNumber } from '../../series/read-number';
import type { TableSeries } from '../../series/series';
import { loadEntities } from '../../series/table/load-entities';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { readCounters } from '../../store/counters';
import type { Database } from '../../store/database';
import { allOf, type Sql } from '../../store/sql';
import { zip } from '../../support/collections';
import { attachHeads, historyOf, type Histories } from '../history/history-rows';
import { resolveRun, resolveRuns, type Run } from '../model/run';

export interface StoredNumber extends ReadNumber {
  row: StoredRow;
  /** A random code as the series spells it; any other number as it is stored. */
  text: string;
  /** Under the period `''` if its own is unknown. */
  run: Run;
  /** An edited date has brought it into its run, ahead of the counter. */
  isGuest?: boolean;
  /** The earlier stretch that it was issued in. */
  stretch?: Stretch | undefined;
  /** Another run, of today's rule, that continues after it. */
  heir?: Run | undefined;
}

interface Helpers {
  /** Needed where the source has `perScope`, and is not one scope's own version. */
  rules?: ScopeRules;
  /** Without these, every number is read by today's rule. */
  histories?: (runs: Run[]) => Promise<Histories>;
  /** The ids of runs whose counters have just been created, and have issued nothing yet. */
  unused?: ReadonlySet<string> | undefined;
}

/** Reads stored rows back, and finds the run that each belongs to. */
export class StoredNumbers {
  readonly table: NumberedTable;
  private readonly readers = new Map<TableSeries, NumberReader>();
  /** Whether a field is more than a column of the table or of a parent. */
  private readonly hasFarFields: boolean;

  constructor(
    private readonly db: Database,
    private readonly source: TableSeries,
    private readonly nearYear: number,
    private readonly helpers: Helpers = {},
  ) {
    this.table = new NumberedTable(db, source);
    this.hasFarFields = source.fieldPaths.some((path) => !this.table.field(path));
  }

  async *readPages(condition?: Sql, lock = ''): AsyncGenerator<StoredNumber[]> {
    const isNumbered = () => `${this.table.quotedNumber} IS NOT NULL`;
    const pages = this.table.readPages(allOf(isNumbered, condition), {
      lock,
      mayBeFew: !!condition,
    });
    for await (const rows of pages) yield await this.parseRows(rows);
  }

  async parseRows(all: StoredRow[]): Promise<StoredNumber[]> {
    const rows = all.filter(({ text }) => text !== undefined);
    const ruled: (TableSeries | string)[] = [];
    if (this.source.declaration.perScope)
      for (const row of rows) ruled.push(await this.loadRule(row));
    const numbers = rows.map((row, at) => this.read(ruled[at] ?? this.source, row));

    // A column may spell a field in another way than the entity does.
    const unsure = [...rows.keys()].filter(
      (at) => this.hasFarFields || numbers[at]?.reason === IN_DOUBT,
    );
    if (unsure.length > 0 && this.source.fieldPaths.length > 0) {
      const entities = await loadEntities(
        this.table,
        unsure.map((at) => (rows[at] as StoredRow).key),
      );
      for (const [at, entity] of zip(unsure, entities)) {
        const row = rows[at] as StoredRow;
        if (entity) row.fields = { ...row.fields, ...safeFieldsOf(this.source, entity) };
        numbers[at] = this.read(ruled[at] ?? this.source, row);
      }
    }
    const runs = await resolveRuns(
      this.db,
      numbers.map(({ run }) => run),
    );
    numbers.forEach((number, at) => (number.run = runs[at] as Run));
    if (this.helpers.histories)
      await this.consult(
        this.helpers.histories,
        numbers.filter((_, at) => typeof ruled[at] !== 'string'),
      );
    return numbers;
  }

  /** Has each scope's history place the numbers of its earlier rules. */
  private async consult(
    histories: NonNullable<Helpers['histories']>,
    numbers: StoredNumber[],
  ): Promise<void> {
    const runs = [...new Set(numbers.map(({ run }) => run))];
    await attachHeads(this.db, runs);
    const found = await histories(runs);
    const withPast = runs.filter((run) => historyOf(run, found)?.hasPast);
    if (withPast.length === 0) return;
    const ids = withPast.map(({ id }) => id).filter((id) => !this.helpers.unused?.has(id));
    const counters = await readCounters(this.db, this.source.subject, ids);
    for (const number of numbers) {
      const history = historyOf(number.run, found);
      if (history?.hasPast && !number.row.oddScope)
        await this.readByHistory(number, history, counters.get(number.run.id));
    }
  }

  private async readByHistory(number: StoredNumber, history: History, counter: bigint | undefined) {
    const { run: today, row, text, value, period } = number;
    const { series, scope } = today;
    const isExact = series.format.reprints(number.reading, text);
    const isRead = typeof value === 'bigint' && period !== undefined;
    const todays = isRead ? { value, period, counter, isExact } : undefined;
    const origin = originOf(history, series, { ...row, text }, todays);
    if (origin) {
      const { reading, stretch } = origin;
      number.period = stretch?.period ?? reading.period ?? '';
      number.run = await resolveRun(this.db, { series, scope, period: number.period });
      number.run.historyHead = today.historyHead;
      number.value = reading.value;
      const seesFalseDate = printsDate(number.facts) && !printsDate(reading.facts);
      number.facts = reading.facts;
      number.reason = undefined;
      number.stretch = stretch;
      // Today's rule must read it alike, or it is no more than a text that looks the same.
      if (todays?.value !== reading.value || seesFalseDate) number.reading = undefined;
      else if (number.run.id !== today.id || stretch?.sharedBy) number.heir = today;
    }
    if (typeof number.value === 'bigint')
      number.isGuest = history.guestAt(number.run.period, number.value)?.text === text;
  }

  /** A bad rule spoils its own scope alone, and gives its fault. */
  private async loadRule({ scope, oddScope }: StoredRow): Promise<TableSeries | string> {
    const {
      source,
      helpers: { rules },
    } = this;
    if (oddScope || !rules) return source;
    return (await rules.tolerate(source, scope)) ?? (rules.faultOf(source, scope) as string);
  }

  private read(series: TableSeries | string, row: StoredRow): StoredNumber {
    const { text = '', scope, oddScope } = row;
    if (typeof series === 'string' || oddScope) {
      const reason =
        typeof series === 'string'
          ? `its scope has a bad rule: ${series}`
          : `its scope ${oddScope?.name} cannot be read`;
      const run = { id: '', series: this.source, scope, period: '' };
      return { value: undefined, period: undefined, reason, row, text, run };
    }
    let reader = this.readers.get(series);
    if (!reader) this.readers.set(series, (reader = new NumberReader(series, this.nearYear)));
    const number = reader.read(text, row.fields, row.date);
    const run = { id: '', series, scope, period: number.period ?? '' };
    return Object.assign(number, { row, text: spellingOf(series, number, text), run });
  }
}

const printsDate = (facts: object = {}) => Object.keys(facts).length > 0;

/** A getter may need more than has been loaded, and then its field is simply not known. */
function safeFieldsOf(source: TableSeries, entity: object) {
  try {
    return fieldsOf(source, source.fieldPaths, entity);
  } catch {
    return {};
  }
}
