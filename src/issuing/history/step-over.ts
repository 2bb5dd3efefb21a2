import { repeatingFormat } from '../../errors/setup-errors';
import { show } from '../../errors/wording';
import { PRESENT_ERA, isVoid, type History } from '../../series/history/history';
import type { HistoryEntry, StepReason } from '../../series/history/history-entry';
import { matchesOf, type Match } from '../../series/history/matches';
import { repeatsEachPeriod } from '../../series/read-number';
import { countingOf } from '../../series/series';
import { chunks } from '../../support/collections';
import { lower } from '../../support/integers';
import type { Request } from '../model/request';

// After an edit of the rule, the counter's next value may print a text that an earlier rule has
// issued. So each new text is held against the history, and its value is stepped over if the text
// is taken. Where only a row can prove that, a walk collects the texts for which the table must be
// asked.

const MOST_STEPS = 1_000_000;
const RANGES_PER_ENTRY = 200;
const FEWEST_TEXTS_TO_ASK = 200;

type Printing = Pick<Request, 'series' | 'layout' | 'period'>;

/** Why a value cannot be issued, and with it those up to `to`. */
interface Obstacle {
  to: bigint;
  reason: StepReason;
  /** The value is an obstacle only while a row holds this text. */
  ifStored?: string;
  /** Another counter of the scope has counted these very numbers, so the count goes on after them. */
  continuesOtherCount?: boolean;
  /** Nothing can prove or rule out this text, so the save is refused. */
  undecidable?: string;
}

export function obstacleAt(
  history: History,
  request: Printing,
  value: bigint,
): Obstacle | undefined {
  const { series, layout, period } = request;
  const guest = history.guestAt(period, value);
  if (guest !== undefined) return { to: value, reason: 'held', ifStored: guest.text };
  const text = series.format.print(layout.frame, value);
  const printed = { text, fields: layout.fields ?? {}, date: null };
  const isAlike = ({ reading }: Match) =>
    reading.value === value && reading.format === series.format.source;
  const matches = matchesOf(history, series, printed, true).filter((match) => {
    const skip = history.skipAt(match.stretch.period, match.reading.value, match.stretch.era);
    // A jump by setNext() holds for the same count on another counter.
    return !skip || (skip.reason === 'jumped' && skip.era === PRESENT_ERA && isAlike(match));
  });
  // A format that does not print its period may print any text again, except beside a row that
  // holds it in the same period.
  if (repeatsEachPeriod(series)) {
    if (history.hasGuestWith(value)) return { to: value, reason: 'held', ifStored: text };
    const isLookalike = matches.some(({ reading }) => reading.value !== value);
    return isLookalike ? { to: value, reason: 'issued', ifStored: text } : undefined;
  }
  const proof = matches.find(({ needsRow }) => !needsRow);
  if (proof) return obstacleFrom(proof, request, value, isAlike(proof));
  if (matches.some((match) => isUndecidable(match, request)))
    return { to: value, reason: 'doubt', undecidable: text };
  const mayHaveRow = matches.some(({ stretch }) => !isVoid(stretch.era));
  return mayHaveRow ? { to: value, reason: 'issued', ifStored: text } : undefined;
}

function obstacleFrom(proof: Match, request: Printing, value: bigint, isAlike: boolean): Obstacle {
  const { stretch, part, reading } = proof;
  const { step } = countingOf(request.series);
  const isDateSure = reading.printedDate === undefined || part.first === part.last;
  const isSure = isDateSure && !stretch.sharedBy && (isAlike || !part.isMissing);
  const isInTurn = !!stretch.sharedBy && stretch.era === PRESENT_ERA;
  const end = lower(part.to, stretch.to);
  const isSameCount = isAlike && step === stretch.rule.step;
  return {
    to: isSameCount ? end - ((end - value) % step) : value,
    reason: isSure ? 'issued' : 'doubt',
    continuesOtherCount: isAlike && (isInTurn || (isSure && stretch.ownPeriod !== request.period)),
  };
}

function isUndecidable({ reading, stretch, part }: Match, { series }: Printing): boolean {
  const hasNoRow = series.sources.length === 0 || (part.isMissing && !stretch.sharedBy);
  const hasFunction = typeof series.format.options.checkDigit === 'function';
  return reading.isExact && reading.isUnverified && hasNoRow && !hasFunction;
}

function undecidable({ series }: Printing, text: string) {
  const found = `${show(text)} may have been issued under a checkDigit function that is gone, and no row tells`;
  const fix = 'Give the format a prefix that the series has not had, or pass it with setNext()';
  return repeatingFormat(series.subject, found, fix);
}

/** One try at giving a run's requests their values. It is final if it leaves no text `unasked`. */
export class Walk {
  /**
   * Texts that the table must be asked for. The walk treats the first 200 or more as taken, so that
   * one query can ask about them all.
   */
  readonly unasked = new Set<string>();
  /** Where the count of another counter has brought the run, before it issued anything. */
  continued: bigint | undefined;
  private readonly passed: [from: bigint, to: bigint, reason: StepReason][] = [];

  constructor(
    private readonly history: History,
    private readonly isStored: Map<string, boolean>,
  ) {}

  /** The first value from this one on that nothing stands in the way of. */
  firstFree(request: Printing, from: bigint): bigint {
    const { step } = countingOf(request.series);
    let value = from;
    for (let steps = 0; steps < MOST_STEPS; steps++) {
      const obstacle = obstacleAt(this.history, request, value);
      if (obstacle?.undecidable) throw undecidable(request, obstacle.undecidable);
      if (!obstacle || !this.isReal(obstacle)) return value;
      const { to, reason, continuesOtherCount } = obstacle;
      const opening =
        this.continued === undefined ? this.history.opening(request.period) : this.continued + step;
      const before = this.passed.at(-1);
      if (continuesOtherCount && value === opening) this.continued = to;
      else if (before?.[2] === reason && before[1] + step === value) before[1] = to;
      else this.passed.push([value, to, reason]);
      value = to + step;
    }
    const found = `a million of its next numbers in a row were printed under earlier rules`;
    const fix = 'Choose a format or a start that the series has not had';
    throw repeatingFormat(request.series.subject, found, fix);
  }

  /**
   * Returns the events that note the steps. It leaves out those that the history has already, from
   * an earlier save that failed.
   */
  eventsIn(period: string): HistoryEntry[] {
    const passed = this.passed
      .filter(([from, to]) => (this.history.skipAt(period, from)?.to ?? from - 1n) < to)
      .map(([from, to, reason]) => [period, String(from), String(to), reason] as const);
    return Array.from(chunks(passed, RANGES_PER_ENTRY), (some) => ({
      passed: some.map((one) => [...one]),
      revision: 0,
    }));
  }

  private isReal({ ifStored: text }: Obstacle): boolean {
    if (text === undefined) return true;
    const answer = this.isStored.get(text);
    if (answer !== undefined) return answer;
    this.unasked.add(text);
    return this.unasked.size <= Math.max(FEWEST_TEXTS_TO_ASK, this.isStored.size);
  }
}
