import type { History, HistoryEntry } from '../../series/history';
import type { Series } from '../../series/series';
import { NumberedTable } from '../../series/numbered-table';
import { MARK, countersOf } from '../../store/counters';
import type { Database } from '../../store/database';
import type { ScopeTexts } from '../../store/keys';
import { ascending, chunks, zip } from '../../support/collections';
import type { Context } from '../context';
import { runsOf, type Run } from '../run';
import { ruleEntry } from './marks';

/** A text column of MySQL holds 64 KB. */
export const PARTS_PER_ENTRY = 400;

/** The values of one scope's counters, by period. */
export type Positions = Map<string, bigint>;
type Piece = NonNullable<HistoryEntry['closed']>[number];

/** The counters of a generator, by the id of their scope's mark. It reads the whole counter table. */
export async function positionsIn(db: Database, series: Series): Promise<Map<string, Positions>> {
  const counters = [];
  for await (const { label, period, value } of countersOf(db, series.subject, series.name)) {
    if (Array.isArray(label) && label.length === series.scope.length && !period.includes('@'))
      counters.push({ place: { series, scope: label as ScopeTexts, period: MARK }, period, value });
  }
  const all = new Map<string, Positions>();
  for (const [{ period, value }, { id }] of zip(
    counters,
    await runsOf(
      db,
      counters.map(({ place }) => place),
    ),
  ))
    all.set(id, (all.get(id) ?? new Map<string, bigint>()).set(period, value));
  return all;
}

/** The date that each of a scope's stored numbers prints, by period and value. */
export type PrintedDates = Map<string, [value: bigint, date: string][]>;

/** Needed only where the rule's format prints a finer date than its reset. */
export async function printedDates(
  db: Database,
  mark: Run,
  history: History,
): Promise<PrintedDates | undefined> {
  const { format, reset } = history.rule.seriesFor(mark.series);
  if (!format.grain || format.grain === reset) return undefined;
  const dates: PrintedDates = new Map();
  for (const source of mark.series.sources) {
    const table = new NumberedTable(db, source);
    for await (const rows of table.pages(table.inScopes([mark.scope]))) {
      const marks = await runsOf(
        db,
        rows.map(({ scope }) => ({ ...mark, scope })),
      );
      for (const [{ text, fields, date }, { id }] of zip(rows, marks)) {
        const [{ period, value = 0n, printedDate } = {}] =
          text && id === mark.id ? history.rule.read(source, text, fields, date) : [];
        if (period === undefined || !printedDate) continue;
        if (!dates.get(period)?.push([value, printedDate]))
          dates.set(period, [[value, printedDate]]);
      }
    }
  }
  return dates;
}

/** The entries that end a scope's latest rule, and begin the one that its series has today. */
export function closingEntries(
  context: Pick<Context, 'clock'>,
  { series }: Run,
  history: History,
  positions: Positions = new Map(),
  dates?: PrintedDates,
): HistoryEntry[] {
  const moved = [...positions].filter(
    ([period, value]) => history.rule.hasPeriod(period) && value !== history.after(period),
  );
  // What no row holds may have had any date, but the clock has given none that is still to come.
  const now = context.clock.momentFor(series);
  const latest =
    series.declaration.date === undefined
      ? (now.setZone('utc', { keepLocalTime: true }).toISO() as string)
      : null;
  const pieces = moved.flatMap(([period, last]): Piece[] => {
    const first = history.opening(period);
    if (last < first) return [];
    return dates
      ? datedPieces(period, [first, last], history.rule.step, dates.get(period) ?? [], latest)
      : [[period, String(first), String(last)]];
  });
  const after = moved.map(([period, value]) => [period, String(value)] as const);
  const entries: HistoryEntry[] = [
    ...Array.from(chunks(pieces, PARTS_PER_ENTRY), (closed) => ({ closed })),
    ...Array.from(chunks(after, PARTS_PER_ENTRY), (some) => ({ after: Object.fromEntries(some) })),
  ];
  const rule = ruleEntry(context, series);
  return entries.length > 2
    ? [...entries, rule]
    : [Object.assign({}, ...entries, rule) as HistoryEntry];
}

/** Splits a stretch into the values that rows hold, whose dates are known, and those that none holds. */
function datedPieces(
  period: string,
  [first, last]: [bigint, bigint],
  step: bigint,
  held: [bigint, string][],
  latest: string | null,
): Piece[] {
  const pieces: Piece[] = [];
  let next = first;
  let open: [string, string, string, string, string] | undefined;
  for (const [value, date] of held.sort(([a], [b]) => ascending(a, b))) {
    if (value < first || value > last) continue;
    if (value > next) pieces.push([period, String(next), String(value - 1n), null, latest]);
    if (value > next || !open) pieces.push((open = [period, String(value), '', date, date]));
    [open[2], open[3], open[4]] = [
      String(value),
      date < open[3] ? date : open[3],
      date > open[4] ? date : open[4],
    ];
    next = value + step;
  }
  if (next <= last) pieces.push([period, String(next), String(last), null, latest]);
  return pieces;
}
