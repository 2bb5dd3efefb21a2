import type { FieldTexts } from '../format/parts';
import { groupBy } from '../support/collections';
import { higher } from '../support/integers';
import { PastRule, type PastReading, type StoredRule } from './past-rule';
import type { Series } from './series';

export type Range = [from: bigint, to: bigint];

/** One event in the life of a scope, as it is stored. Its parts apply in this order. */
export interface HistoryEntry {
  /** What the rule so far has issued, with the first and the last date that it may have printed. */
  closed?: [
    period: string,
    from: string,
    to: string,
    first?: string | null,
    last?: string | null,
  ][];
  /** Where each counter stood. */
  after?: Record<string, string>;
  rule?: StoredRule;
  year?: number;
  /** Values that were stepped over, because their text had been printed before. */
  passed?: [period: string, from: string, to: string][];
  /** A counter was set back by force, or by `renumber()`, which also reprints the run's rows. */
  rewound?: [period: string, after: string, isReprinted: boolean];
}

/** Values of one run that were issued under one rule. */
export interface Stretch {
  rule: PastRule;
  period: string;
  from: bigint;
  to: bigint;
  first: string | undefined;
  last: string | undefined;
  /** After a rewind, its values are counted again: `apart` from its rows, or with none of them left. */
  standing: 'counts' | 'apart' | 'void';
}

export interface Placed {
  stretch: Stretch;
  reading: PastReading;
}

/** The rules that one scope of a generator has had, and what was issued under each. */
export class History {
  /** The latest. */
  readonly rule!: PastRule;
  private stretches: Stretch[] = [];
  /** Newest first. */
  private readonly byRule: [PastRule, Map<string, Stretch[]>][];
  private readonly earlier = new Map<string, PastRule>();
  private readonly positions = new Map<string, bigint>();
  private readonly skipped = new Map<string, Range[]>();

  constructor(readonly entries: readonly HistoryEntry[]) {
    for (const { closed = [], after = {}, rule, year = 0, passed = [], rewound } of entries) {
      for (const [period, from, to, first, last] of closed) {
        const dates = { first: first ?? undefined, last: last ?? undefined };
        this.stretches.push({
          rule: this.rule,
          period,
          from: BigInt(from),
          to: BigInt(to),
          ...dates,
          standing: 'counts',
        });
      }
      for (const [period, value] of Object.entries(after))
        this.positions.set(period, BigInt(value));
      if (rule) {
        if (this.rule) this.earlier.set(this.rule.json, this.rule);
        this.rule = this.earlier.get(JSON.stringify(rule)) ?? new PastRule(rule, year);
      }
      for (const [period, from, to] of passed)
        this.skipped.set(period, [...this.passedIn(period), [BigInt(from), BigInt(to)]]);
      if (rewound) this.rewind(rewound[0], BigInt(rewound[1]), rewound[2]);
    }
    this.byRule = Array.from(
      groupBy(this.stretches.toReversed(), ({ rule }) => rule),
      ([rule, all]) => [rule, groupBy(all, ({ period }) => period)],
    );
  }

  get hasPast(): boolean {
    return this.entries.length > 1;
  }

  stretchesIn(period: string): Stretch[] {
    return this.byRule.flatMap(([, byPeriod]) => byPeriod.get(period) ?? []);
  }

  passedIn(period: string): Range[] {
    return this.skipped.get(period) ?? [];
  }

  /** Where the run's counter stood when the latest rule began. */
  after(period: string): bigint | undefined {
    return this.positions.get(period);
  }

  /** The first value of the run that belongs to the latest rule. */
  opening(period: string): bigint {
    const { start, step } = this.rule;
    const after = this.after(period);
    return after === undefined ? start : higher(start, after + step);
  }

  /** The earlier stretch that a stored number was issued in. */
  place(series: Series, text: string, fields: FieldTexts, date: unknown): Placed | undefined {
    return this.find(
      series,
      text,
      fields,
      date,
      ({ stretch, reading }) =>
        stretch.standing !== 'void' &&
        reading.period !== undefined &&
        !this.passedIn(stretch.period).some(
          ([from, to]) => from <= reading.value && reading.value <= to,
        ),
    );
  }

  /** The stretch in which an earlier rule may have printed this text, whether a row still holds it or not. */
  printerOf(series: Series, text: string, fields: FieldTexts): Placed | undefined {
    return this.find(series, text, fields, null, () => true);
  }

  /** For a number that was imported in an earlier format. */
  readByEarlierRule(
    series: Series,
    text: string,
    fields: FieldTexts,
    date: unknown,
  ): PastReading | undefined {
    const readings = [...this.earlier.values()].flatMap((rule) =>
      rule.read(series, text, fields, date),
    );
    return readings.findLast(({ period }) => period !== undefined);
  }

  private find(
    series: Series,
    text: string,
    fields: FieldTexts,
    date: unknown,
    fits: (placed: Placed) => boolean,
  ) {
    for (const [rule, byPeriod] of this.byRule) {
      for (const reading of rule.read(series, text, fields, date)) {
        const { period } = reading;
        const candidates =
          period === undefined ? [...byPeriod.values()].flat() : (byPeriod.get(period) ?? []);
        const stretch = candidates.find(
          (one) => covers(one, reading) && fits({ stretch: one, reading }),
        );
        if (stretch) return { stretch, reading };
      }
    }
    return undefined;
  }

  /** Whoever rewinds means the same texts to come again. Those of other formats stay what they were. */
  private rewind(period: string, after: bigint, isReprinted: boolean): void {
    const position = this.after(period);
    if (position !== undefined && position > after) this.positions.set(period, after);
    this.skipped.set(
      period,
      this.passedIn(period).flatMap(([from, to]): Range[] =>
        from > after ? [] : [[from, to > after ? after : to]],
      ),
    );
    this.stretches = this.stretches.flatMap((stretch) => {
      if (stretch.period !== period || stretch.to <= after) return stretch;
      const kept = stretch.from <= after ? [{ ...stretch, to: after }] : [];
      if (stretch.rule.printsLike(this.rule)) return kept;
      const standing = isReprinted || stretch.standing === 'void' ? 'void' : 'apart';
      return [
        ...kept,
        { ...stretch, from: higher(stretch.from, after + stretch.rule.step), standing },
      ];
    });
  }
}

function covers(
  { from, to, first, last }: Stretch,
  { value, printedDate: date }: PastReading,
): boolean {
  return (
    value >= from &&
    value <= to &&
    (date === undefined || (date >= (first ?? date) && date <= (last ?? date)))
  );
}
