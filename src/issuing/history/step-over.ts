import { repeatingFormat } from '../../errors/setup-errors';
import type { History, HistoryEntry, Range } from '../../series/history';
import { chunks } from '../../support/collections';
import { countingOf, onGrid } from '../replay';
import type { Request } from '../request';
import { PARTS_PER_ENTRY } from './closing';

const MOST_STEPS = 1_000_000;

type Printing = Pick<Request, 'series' | 'layout'>;

/** The first value from this one on whose text no earlier rule has printed. */
export function firstUnprinted(
  history: History | undefined,
  { series, layout }: Printing,
  from: bigint,
): bigint {
  const { format, reset, subject } = series;
  // A format that does not print its period repeats its texts on purpose.
  if (!history?.hasPast || (reset && !format.tellsPeriod(reset))) return from;
  const { step } = countingOf(series);
  for (let [value, steps] = [from, 0]; steps < MOST_STEPS; steps++) {
    const printer = history.printerOf(
      series,
      format.print(layout.frame, value),
      layout.fields ?? {},
    );
    if (!printer) return value;
    const isAlike = printer.reading.value === value && printer.reading.format === format.source;
    value = (isAlike ? onGrid(series, printer.stretch.to) : value) + step;
  }
  const found = `a million of its next numbers in a row were printed under earlier rules`;
  throw repeatingFormat(subject, found, 'Choose a format or a start that the series has not had');
}

/** The entries that note ranges as stepped over, less those that are noted already. */
export function passedEntries(history: History, period: string, ranges: Range[]): HistoryEntry[] {
  const isNoted = ([from, to]: Range) =>
    history.passedIn(period).some(([first, last]) => first <= from && to <= last);
  const passed = ranges
    .filter((range) => !isNoted(range))
    .map(([from, to]): [string, string, string] => [period, String(from), String(to)]);
  return Array.from(chunks(passed, PARTS_PER_ENTRY), (some) => ({ passed: some }));
}
