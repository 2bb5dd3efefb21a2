import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { isSteady } from '../../format/dates/date-fields';
import { frameOf, type Frame } from '../../format/parts';
import { assignValues } from '../../issuing/counters/standing';
import { print } from '../../issuing/model/print';
import { bareValueOf, valueOfRequest, type Request } from '../../issuing/model/request';
import type { Run } from '../../issuing/model/run';
import { fieldsOf } from '../../series/fields';
import { isVoid, type History } from '../../series/history/history';
import type { HistoryEntry } from '../../series/history/history-entry';
import { NO_OVERLAY } from '../../series/overlay';
import { NumberReader, periodAt } from '../../series/read-number';
import { countingOf, needsMoment, staticStart, type TableSeries } from '../../series/series';
import { spanOf } from '../../series/table/period-sql';
import { TableSql } from '../../series/table/table-sql';
import { isSameContents, type NumberChange } from '../../series/table/write-numbers';
import type { Database } from '../../store/database';
import { zip } from '../../support/collections';
import { MAX_INT64, clampToCounter } from '../../support/integers';
import type { Sample } from '../reading/sample';
import type { Member } from './renumber-members';

export type RowMove = NumberChange & { source: TableSeries };

export interface RenumberPlan {
  moves: RowMove[];
  total: number;
  /** Where the counter must then stand. */
  last: bigint;
  /** What the history must then note. */
  events: HistoryEntry[];
}

/** Gives the members, in their order, the run's values from its beginning. */
export async function planMoves(
  db: Database,
  sample: Sample,
  run: Run,
  members: Member[],
  before: History | undefined,
): Promise<RenumberPlan> {
  const floor = clampToCounter(beginningOf(run, members, before) - countingOf(run.series).step);
  const events: HistoryEntry[] = before?.hasEvents
    ? [{ rewound: [run.period, String(floor), true] }]
    : [];
  const history = before?.with(events);
  const wanted = members.map((member) => requestFor(sample, member));
  const standing = { run, history, counter: floor, taken: floor, inherited: undefined };
  const assigned = await assignValues(db, standing, wanted);
  const moves = zip(members, wanted).map(([{ source, row, reading, value, stretch }, request]) => {
    const isInTodaysFormat =
      reading && (!stretch || !before || stretch.rule.printsLike(before.rule));
    // A row that keeps its value keeps the fields that it was printed with.
    if (isInTodaysFormat && value === request.value)
      request.layout = { ...request.layout, frame: source.format.frameOf(reading) };
    const to = { text: print(request, valueOfRequest(request)), bareValue: bareValueOf(request) };
    return { source, key: row.key, from: row, to };
  });
  if (history?.hasPast) requireOwnPeriod(run, moves);
  return {
    moves: moves.filter(
      ({ source, from, to }) => !isSameContents(new TableSql(db, source), from, to),
    ),
    total: members.length,
    last: assigned.last,
    events: [...events, ...assigned.events],
  };
}

/** After an edit of the calendar, a run may hold numbers whose dates now belong to another. */
function requireOwnPeriod({ series, period }: Run, moves: RowMove[]): void {
  const reader = new NumberReader(series, spanOf(series, period)?.start.year ?? 0);
  const outsider = moves.find(
    ({ to }) => (reader.read(to.text ?? '', {}).period ?? period) !== period,
  );
  if (!outsider) return;
  const found = `${show(outsider.from.text)} is in this run, but today's rule counts its date in another`;
  throw invalidArgument(series.subject, found, 'Leave the run as it is');
}

/** The series' start, unless `setNext()` or the count of an earlier reset made the run begin later. */
function beginningOf(
  { series, period }: Run,
  members: Member[],
  history: History | undefined,
): bigint {
  const start = staticStart(series) ?? -MAX_INT64;
  if (!history) return start;
  const stretches = history.stretches.filter((one) => one.period === period && !isVoid(one.era));
  const firsts = [
    ...stretches.map(({ from, rule }) => (from === rule.start ? start : from)),
    ...members.map(({ value }) => (typeof value === 'bigint' ? value : start)),
  ];
  const first = firsts.reduce((a, b) => (a < b ? a : b), history.opening(period));
  return first > start ? first : start;
}

function requestFor({ requests }: Sample, member: Member): Request {
  const { source, entity = {}, run, row } = member;
  const start = spanOf(source, run.period)?.start;
  const dated = needsMoment(source) ? source.dateColumn?.momentsIn(row.date) : undefined;
  const own =
    typeof dated === 'object'
      ? dated.find((one) => periodAt(source, () => one) === run.period)
      : undefined;
  const frame = frameFor(member, own !== undefined);
  const view = { entity, overlay: NO_OVERLAY };
  const request = requests.wanted(source, view, run.scope, own ?? start ?? 'clock', frame);
  return { ...request, period: run.period };
}

/**
 * A number keeps the date that it was printed with, and gets its row's fields. `undefined` where
 * its row gives both.
 */
function frameFor(
  { source, entity = {}, reading, facts = {}, text }: Member,
  isDated: boolean,
): Frame | undefined {
  const { format, reset, subject } = source;
  const fields = fieldsOf(source, format.fieldPaths, entity);
  if (reading) return format.frameOf({ ...reading, fields: { ...reading.fields, ...fields } });
  const isOfPeriod = format.dateParts.every(
    ({ fact }) => reset && isSteady(fact, reset, format.options.fiscalYearStart),
  );
  if (isDated || isOfPeriod) return undefined;
  const isPrinted =
    format.dateParts.every(({ fact }) => fact in facts) &&
    format.fieldPaths.every((path) => path in fields);
  if (isPrinted) return frameOf(format.parts, (fact) => facts[fact], fields);
  const found = `neither ${show(text)} nor a date column gives the date that today's format prints`;
  throw invalidArgument(
    subject,
    found,
    'Name a column with the date option, or leave the run as it is',
  );
}
