import { NumberingError } from '../errors/numbering-error';
import { fieldsOf } from '../series/fields';
import { loadEntities } from '../series/load-entities';
import { NumberedTable, type StoredRow } from '../series/numbered-table';
import { IN_DOUBT, NumberReader, spellingOf, type ReadNumber } from '../series/read-number';
import type { Rules } from '../series/rules';
import type { TableSeries } from '../series/series';
import type { Database } from '../store/database';
import { allOf, type Sql } from '../store/sql';
import { zip } from '../support/collections';
import { runsOf, type Run } from './run';

export interface StoredNumber extends ReadNumber {
  row: StoredRow;
  /** A random code as the series spells it; any other number as it is stored. */
  text: string;
  /** Under the period `''` if its own is unknown. */
  run: Run;
}

/** Reads stored rows back, and finds the run that each belongs to. */
export class StoredNumbers {
  readonly table: NumberedTable;
  private readonly readers = new Map<TableSeries, NumberReader>();
  /** Whether a field is more than a column of the table or of a parent. */
  private readonly hasFarFields: boolean;

  /** `rules` is needed where the source has `perScope`. */
  constructor(
    private readonly db: Database,
    private readonly source: TableSeries,
    private readonly nearYear: number,
    private readonly rules?: Rules,
  ) {
    this.table = new NumberedTable(db, source);
    this.hasFarFields = source.fieldPaths.some((path) => !this.table.field(path));
  }

  async *pages(condition?: Sql, isLatest = false): AsyncGenerator<StoredNumber[]> {
    const isNumbered = () => `${this.table.quotedNumber} IS NOT NULL`;
    const pages = this.table.pages(allOf(isNumbered, condition), {
      isLatest,
      mayBeFew: !!condition,
    });
    for await (const rows of pages) yield await this.place(rows);
  }

  async place(all: StoredRow[]): Promise<StoredNumber[]> {
    const rows = all.filter(({ text }) => text !== undefined);
    const ruled: (TableSeries | NumberingError)[] = [];
    if (this.source.declaration.perScope)
      for (const row of rows) ruled.push(await this.seriesFor(row));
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
    const runs = await runsOf(
      this.db,
      numbers.map(({ run }) => run),
    );
    numbers.forEach((number, at) => (number.run = runs[at] as Run));
    return numbers;
  }

  /** A bad rule spoils its own scope alone. */
  private async seriesFor({ scope, oddScope }: StoredRow): Promise<TableSeries | NumberingError> {
    try {
      return (!oddScope && (await this.rules?.ask(this.source, scope))) || this.source;
    } catch (error) {
      if (error instanceof NumberingError) return error;
      throw error;
    }
  }

  private read(series: TableSeries | NumberingError, row: StoredRow): StoredNumber {
    const { text = '', scope, oddScope } = row;
    if (series instanceof NumberingError || oddScope) {
      const reason =
        series instanceof NumberingError
          ? `its scope has a bad rule: ${series.message}`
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

/** A getter may need more than has been loaded, and then its field is simply not known. */
function safeFieldsOf({ fieldPaths }: TableSeries, entity: object) {
  try {
    return fieldsOf(fieldPaths, entity);
  } catch {
    return {};
  }
}
