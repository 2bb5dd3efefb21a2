import { invalidArgument } from '../../errors/admin-errors';
import { show } from '../../errors/wording';
import { isSteady } from '../../format/date-fields';
import { frameOf, type Frame } from '../../format/parts';
import { firstUnprinted } from '../../issuing/history/step-over';
import { print } from '../../issuing/print';
import { replay } from '../../issuing/replay';
import type { Request } from '../../issuing/request';
import type { StoredNumber } from '../../issuing/stored-numbers';
import { fieldsOf } from '../../series/fields';
import { History, type Range } from '../../series/history';
import { spanOf } from '../../series/period-sql';
import { periodAt } from '../../series/read-number';
import { needsMoment, type TableSeries } from '../../series/series';
import { NO_FILLS } from '../../series/view';
import { isSame, type Change } from '../../series/write-numbers';
import { zip } from '../../support/collections';
import { MAX_INT64 } from '../../support/integers';
import type { Sample } from '../reading/sample';

export interface Member extends StoredNumber {
  source: TableSeries;
  entity?: object | undefined;
}

export type Move = Change & { source: TableSeries };

export interface Plan {
  moves: Move[];
  total: number;
  /** Where the counter must then stand. */
  last: bigint | undefined;
  /** Values whose text another run has printed. */
  passed: Range[];
}

/** Gives the members, in their order, the run's values from its start. */
export function planMoves(
  { requests }: Sample,
  members: Member[],
  before: History | undefined,
): Plan {
  const wanted = members.map((member) => {
    const { source, entity = {}, run, row } = member;
    const start = spanOf(source, run.period)?.start;
    const dated = needsMoment(source) ? source.dateColumn?.momentsIn(row.date) : undefined;
    const own =
      typeof dated === 'object'
        ? dated.find((one) => periodAt(source, () => one) === run.period)
        : undefined;
    const frame = frameFor(member, own !== undefined);
    return requests.wanted(
      source,
      { entity, fills: NO_FILLS },
      run.scope,
      own ?? start ?? 'clock',
      frame,
    );
  });
  const period = members[0]?.run.period ?? '';
  const history = before?.hasPast
    ? new History([...before.entries, { rewound: [period, String(-MAX_INT64), true] }])
    : undefined;
  const passed: Range[] = [];
  const stepOver = (request: Request, value: bigint) => {
    const free = firstUnprinted(history, request, value);
    if (free > value) passed.push([value, free - 1n]);
    return free;
  };
  const last = wanted.length > 0 ? replay(wanted, undefined, stepOver) : undefined;
  const moves = zip(members, wanted).map(([{ source, row }, request]) => {
    return { source, key: row.key, from: row.text, to: print(request, request.value as bigint) };
  });
  return {
    moves: moves.filter(({ from, to }) => !isSame(from, to)),
    total: members.length,
    last,
    passed,
  };
}

/** A number keeps the date and the fields that it was printed with. `undefined` where its row gives them. */
function frameFor(
  { source, entity = {}, reading, facts = {}, text }: Member,
  isDated: boolean,
): Frame | undefined {
  const { format, reset, subject } = source;
  if (reading) return format.frameOf(reading);
  const isOfPeriod = format.dateParts.every(
    ({ fact }) => reset && isSteady(fact, reset, format.options.fiscalYearStart),
  );
  if (isDated || isOfPeriod) return undefined;
  const fields = fieldsOf(source, format.fieldPaths, entity);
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
