import { isoDay } from '../../format/dates/calendar';
import type { FieldTexts } from '../../format/parts';
import { onlyMeaning } from '../../series/columns/stored-dates';
import type { History, Restart } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { originOf } from '../../series/history/origin';
import { repeatsEachPeriod } from '../../series/read-number';
import type { Series } from '../../series/series';
import { NumberedTable, type StoredRow } from '../../series/table/numbered-table';
import { readCounter } from '../../store/counters';
import type { Database } from '../../store/database';
import { groupsOf, zip } from '../../support/collections';
import { MAX_INT64, higher } from '../../support/integers';
import { resolveRun, resolveRuns, type Run } from '../model/run';

const MOST_FIELD_SETS = 20;
const MOST_FIELD_CHARACTERS = 1_000;

/** A scope whose series has another rule today than its history ends with. */
export interface EditedScope {
  head: Run;
  history: History;
  /** The runs that were set back just before the edit. */
  restarts?: Map<string, Restart>;
}

/** A value that a row holds. */
export type Held = [value: bigint, printedDate: string | undefined];

/** What a scope's rows show of the numbers that its latest rule has issued. */
export class Evidence {
  /** The highest value that a row holds, by period. */
  readonly highest = new Map<string, bigint>();
  private readonly held: Map<string, Held[]> | undefined;
  private readonly fields = new Map<string, FieldTexts>();
  private readonly counters = new Map<string, bigint | undefined>();
  private days: [string, string] | undefined;

  constructor(
    private readonly db: Database,
    private readonly edit: EditedScope,
  ) {
    const { series } = edit.head;
    const old = edit.history.rule.seriesFor(series);
    // Unless one of these holds, a value and its period give the text, and missing rows do not
    // matter.
    const needsRows =
      !old ||
      old.format.changesWithin(old.reset) ||
      old.format.fieldPaths.length > 0 ||
      typeof old.format.options.checkDigit === 'function' ||
      (repeatsEachPeriod(series) && series.reset !== old.reset);
    this.held = needsRows ? new Map() : undefined;
  }

  async add(series: Series, { text = '', fields, date }: StoredRow): Promise<void> {
    const { history } = this.edit;
    const [reading] = history.rule.read(series, text, fields, date);
    if (reading?.period === undefined) return;
    const { period, value, isExact } = reading;
    const old = history.rule.seriesFor(series) ?? series;
    const isOlder = (counter: bigint | undefined) =>
      originOf(history, old, { text, fields, date }, { value, period, counter, isExact });
    // The counter is read only for a row that an earlier rule may have printed.
    if (isOlder(undefined) && isOlder(await this.readCounterOnce(period))) return;

    if (history.guestAt(period, value) === undefined)
      this.highest.set(period, higher(this.highest.get(period), value));
    this.heldIn(period)?.push([value, reading.printedDate]);
    if (this.fields.size <= MOST_FIELD_SETS && Object.keys(reading.fields).length > 0)
      this.fields.set(JSON.stringify(reading.fields), reading.fields);
    const moment = repeatsEachPeriod(series) && series.dateColumn?.momentsIn(date);
    const only = moment && onlyMeaning(moment);
    if (only) this.addDay(isoDay(only));
  }

  /** Returns `undefined` where the history needs no list of the rows. */
  heldIn(period: string): Held[] | undefined {
    if (this.held && !this.held.has(period)) this.held.set(period, []);
    return this.held?.get(period);
  }

  printsDate(date: string | undefined): boolean {
    const runs = [...(this.held?.values() ?? [])];
    return runs.some((rows) => rows.some(([, printedDate]) => printedDate === date));
  }

  get summary(): Pick<HistoryEntry, 'fields' | 'days'> {
    const fields = [...this.fields.values()];
    const areFew =
      fields.length <= MOST_FIELD_SETS && JSON.stringify(fields).length <= MOST_FIELD_CHARACTERS;
    return { fields: fields.length > 0 && areFew ? fields : undefined, days: this.days };
  }

  private async readCounterOnce(period: string): Promise<bigint | undefined> {
    const restart = this.edit.restarts?.get(period);
    if (restart) return restart.was ?? MAX_INT64;
    if (!this.counters.has(period))
      this.counters.set(period, await readCounterIn(this.db, this.edit.head, period));
    return this.counters.get(period);
  }

  private addDay(day: string): void {
    const [first, last] = this.days ?? [day, day];
    this.days = [day < first ? day : first, day > last ? day : last];
  }
}

export async function readCounterIn(
  db: Database,
  { series, scope }: Run,
  period: string,
  seesPastSnapshot = false,
) {
  const { id } = await resolveRun(db, { series, scope, period });
  return readCounter(db, series.subject, id, { seesPastSnapshot });
}

/** Reads the rows of these scopes, and gives the evidence by the id of each head. */
export async function gatherEvidence(db: Database, edits: EditedScope[], lockClause: string) {
  const all = new Map(edits.map((edit) => [edit.head.id, new Evidence(db, edit)]));
  for (const alike of groupsOf(edits, ({ head }) => head.series.name)) {
    const [{ head }] = alike;
    const seriesOf = new Map(alike.map((one) => [one.head.id, one.head.series]));
    for (const [at, source] of head.series.sources.entries()) {
      const table = new NumberedTable(db, source);
      const inScopes = table.inScopes(alike.map((one) => one.head.scope));
      for await (const rows of table.readPages(inScopes, { lockClause })) {
        const keys = rows.map(({ scope }) => ({ ...head, scope }));
        for (const [row, { id }] of zip(rows, await resolveRuns(db, keys))) {
          const own = seriesOf.get(id)?.sources[at];
          if (own && row.text !== undefined) await all.get(id)?.add(own, row);
        }
      }
    }
  }
  return all;
}
