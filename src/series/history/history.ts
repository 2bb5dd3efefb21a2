import type { FieldTexts } from '../../format/parts';
import { getOrCreate } from '../../support/collections';
import { higher, toInteger } from '../../support/integers';
import { required } from '../../support/required';
import {
  mergeEntries,
  type HistoryEntry,
  type SharedPart,
  type StepReason,
  type StoredPart,
} from './history-entry';
import { PastRule, type StoredRule } from './past-rule';

// A scope's rule may be edited at any time, and the new rule could print a text that an old one has
// issued. Rows cannot rule that out, since they may have been deleted. So each scope keeps a list
// of entries. This class replays them into the stretches of values that each earlier rule has
// issued, and the values that were left out on purpose. It does no I/O.

export type Range = [from: bigint, to: bigint];

/**
 * A restart sets the values above it apart, in an era of their own, which is numbered by the index
 * of the restart's entry. All other values are in this era. `renumber()` makes an era void: its
 * number becomes negative, and combines the index of that entry with the former era.
 */
export const PRESENT_ERA = 0;

/** A head counts the entries in the lowest 20 bits of its value. */
export const MOST_ENTRIES = 2 ** 20;

/** `renumber()` has reprinted the rows of such an era, so only the memory of their texts is left. */
export const isVoid = (era: number): boolean => era < PRESENT_ERA;

/** A counter that was set back by force: by which entry, to where, and from where if that is known. */
export interface Restart {
  entry: number;
  after: bigint;
  was: bigint | undefined;
}

interface Values {
  period: string;
  from: bigint;
  to: bigint;
  era: number;
}

/** Values that a run has not issued. */
export interface Skip extends Values {
  reason: StepReason | 'jumped';
  /** For a jump: the last number before it. */
  last?: string | null;
}

/** The values of a stretch up to `to` that print a date from `first` to `last`. */
export interface StretchPart {
  to: bigint;
  first: string | undefined;
  last: string | undefined;
  /** No row held them when their rule ended. */
  isMissing: boolean;
}

/** Values of one run that an earlier rule has issued. */
export interface Stretch extends Values {
  rule: PastRule;
  /** The period of the rule's own counter. It differs from `period` only if `sharedBy` is set. */
  ownPeriod: string;
  /** Where rules took turns, and each value came from one of them: the periods of their counters. */
  sharedBy?: string[];
  /** Higher for later rules. */
  order: number;
  parts: StretchPart[];
  /** The fields that its rows print, where those are known. */
  fields?: FieldTexts[] | undefined;
  /** Its rows were dated within these days. */
  days: [first: string | undefined, last: string | undefined];
}

/** A number that an edited date has brought into a run, under the rule of this `order`. */
interface Guest {
  text: string;
  order: number;
}

/** The rules that one scope of a generator has had, and what was issued under each. */
export class History {
  /** The latest rule. The first entry always names one. */
  rule!: PastRule;
  /** The year in which the latest rule began. */
  year = 0;
  /** The latest rule began on this day or later. */
  since = '';
  /** Each rule that the scope has had, once. */
  readonly rules: PastRule[] = [];
  stretches: Stretch[] = [];
  skips: Skip[] = [];
  /** By period, the last entry that set a counter back by force under the latest rule. */
  readonly rewound = new Map<string, Restart>();
  private readonly positions = new Map<string, bigint>();
  private readonly guests = new Map<string, Map<bigint, Guest>>();
  private order = 0;

  constructor(readonly entries: readonly HistoryEntry[]) {
    const postponed = new Set(entries.flatMap((entry) => entry.postponed ?? []));
    for (const [at, entry] of entries.entries()) if (!postponed.has(at)) this.replay(entry, at);
  }

  get hasEvents(): boolean {
    return this.entries.length > 1;
  }

  /** Whether a stored number may mean something else than today's rule reads in it. */
  get hasPast(): boolean {
    return this.rules.length > 1 || this.hasObstacles;
  }

  /** Whether the counter's next value may be one to step over. */
  get hasObstacles(): boolean {
    return this.stretches.length > 0 || this.hasGuests;
  }

  get hasGuests(): boolean {
    return this.guests.size > 0;
  }

  /** The periods of which the history has noted a counter. */
  get periods(): string[] {
    return [...this.positions.keys()];
  }

  /** The history after further events. */
  with(events: readonly HistoryEntry[]): History {
    const entries = [...this.entries];
    for (const event of events) {
      const both = mergeEntries(entries.at(-1) ?? {}, event, (a, b) => this.areOneCount(a, b));
      if (both) entries.pop();
      entries.push(both ?? event);
    }
    return new History(entries);
  }

  /** The value after which the latest rule's part of the run begins. */
  after(period: string): bigint | undefined {
    return this.positions.get(period);
  }

  /** The first value of the run that belongs to the latest rule. */
  opening(period: string): bigint {
    const { start, step } = this.rule;
    const after = this.after(period);
    return after === undefined ? start : higher(start, after + step);
  }

  stretchesIn(period: string, era = PRESENT_ERA): Stretch[] {
    return this.stretches.filter((one) => one.period === period && one.era === era);
  }

  skipAt(period: string, value: bigint, era = PRESENT_ERA): Skip | undefined {
    return this.skips.find(
      (one) => one.from <= value && value <= one.to && one.period === period && one.era === era,
    );
  }

  guestAt(period: string, value: bigint): Guest | undefined {
    return this.guests.get(period)?.get(value);
  }

  hasGuestWith(value: bigint): boolean {
    return [...this.guests.values()].some((inRun) => inRun.has(value));
  }

  private replay(entry: HistoryEntry, index: number): void {
    const { closed = [], shared = [], after = {}, guests = [] } = entry;
    for (const part of closed) this.close(part);
    for (const part of shared) this.share(part);
    for (const [period, value] of Object.entries(after)) this.positions.set(period, BigInt(value));
    if (entry.rule) this.begin(entry.rule, entry);
    this.addSkips(entry);
    for (const guest of guests) this.addGuest(guest);
    if (entry.rewound) this.rewind(entry.rewound, index);
  }

  private addSkips({ passed = [], jumped = [] }: HistoryEntry): void {
    for (const [period, from, to, reason = 'doubt'] of passed)
      this.skips.push({ ...valuesOf(period, from, to), reason });
    for (const [period, from, to, last] of jumped)
      this.skips.push({ ...valuesOf(period, from, to), reason: 'jumped', last });
  }

  private ruleAt(index: number): PastRule {
    return required(this.rules[index], 'a rule that the history refers to');
  }

  private addGuest([period, value, text]: [string, string, string]): void {
    getOrCreate(this.guests, period, () => new Map()).set(BigInt(value), {
      text,
      order: this.order,
    });
  }

  private close([period, from, to, first, last]: StoredPart): void {
    const isMissing = first === null;
    const part = { to: BigInt(to), first: first ?? undefined, last: last ?? undefined, isMissing };
    const open = this.stretches.at(-1);
    if (open?.order === this.order && open.period === period) {
      open.parts.push(part);
      open.to = part.to;
    } else this.addStretch(this.rule, period, valuesOf(period, from, to), part);
  }

  private share({ from, to, last, issuers }: SharedPart): void {
    const sharedBy = issuers.map(([, period]) => period);
    const values = { ...valuesOf(sharedBy[0] ?? '', from, to), sharedBy };
    const part = { to: values.to, first: undefined, last, isMissing: true };
    for (const [index, period] of issuers)
      this.addStretch(this.ruleAt(index), period, values, part);
  }

  private addStretch(rule: PastRule, ownPeriod: string, values: Values, part: StretchPart): void {
    const { order } = this;
    this.stretches.push({ ...values, rule, ownPeriod, order, parts: [part], days: ['', ''] });
  }

  private begin(stored: StoredRule, { year = 0, day, days, fields }: HistoryEntry): void {
    const endOfYear = `${year}-12-31T23:59:59.999Z`;
    for (const stretch of this.stretches.filter(({ order }) => order === this.order)) {
      stretch.days = (stretch.sharedBy ? undefined : days) ?? [undefined, endOfYear];
      boundMissingDates(stretch.parts, `${this.year}-01-01`, endOfYear);
      if (!stretch.sharedBy) stretch.fields = fields;
    }
    const json = JSON.stringify(stored);
    this.rule = this.rules.find((one) => one.json === json) ?? new PastRule(stored, year);
    if (!this.rules.includes(this.rule)) this.rules.push(this.rule);
    this.order++;
    this.year = year;
    this.since = day ?? `${year}-01-01`;
    this.rewound.clear();
  }

  /** Whoever rewinds means the same texts to come again. Those of other formats stay what they were. */
  private rewind(rewound: NonNullable<HistoryEntry['rewound']>, era: number): void {
    const [period, target, isReprinted, was] = rewound;
    const after = BigInt(target);
    if ((this.after(period) ?? after) > after) this.positions.set(period, after);
    if (isReprinted) this.guests.delete(period);
    if (isReprinted) this.rewound.delete(period);
    else this.rewound.set(period, { entry: era, after, was: toInteger(was) });

    const split = <One extends Values>(one: One, step: bigint): One[] => {
      if (one.period !== period || isVoid(one.era)) return [one];
      // Eras stay apart, so that the skips of one say nothing of the values of another.
      if (isReprinted) return [{ ...one, era: -(era * MOST_ENTRIES + one.era) }];
      if (one.era !== PRESENT_ERA || one.to <= after) return [one];
      const apart = { ...one, era };
      if (one.from > after) return [apart];
      const to = after - ((after - one.from) % step);
      return [
        { ...one, to },
        { ...apart, from: to + step },
      ];
    };
    const comesAgain = (one: Stretch) =>
      one.period === period && (isReprinted || one.era === era) && one.rule.printsLike(this.rule);
    this.skips = this.skips.flatMap((one) => split(one, 1n));
    this.stretches = this.stretches
      .flatMap((one) => split(one, one.rule.step))
      .filter((one) => !comesAgain(one));
  }

  /** Rules go on with one count if they share a counter, or else if each steps over the other's texts. */
  private areOneCount(earlier: SharedPart, later: SharedPart): boolean {
    const [[index, period] = [0, '']] = later.issuers;
    const rule = this.ruleAt(index);
    const sharesCount = ([other, its]: [number, string]) => {
      const earlierRule = this.ruleAt(other);
      const isOtherReset = earlierRule.printsLike(rule) && !rule.hasPeriod(its);
      return earlierRule.step === rule.step && (its === period || isOtherReset);
    };
    const adjoins = BigInt(earlier.to) + rule.step === BigInt(later.from);
    return adjoins && earlier.last === later.last && earlier.issuers.every(sharesCount);
  }
}

function valuesOf(period: string, from: string, to: string): Values {
  return { period, from: BigInt(from), to: BigInt(to), era: PRESENT_ERA };
}

/** A missing number's date lies between those of its neighbours, and within the time of its rule. */
function boundMissingDates(parts: StretchPart[], since: string, until: string): void {
  for (const [at, part] of parts.entries()) {
    if (!part.isMissing) continue;
    const later = parts[at + 1]?.first;
    const earlier = parts[at - 1]?.last ?? (later && since < later ? since : later);
    const latest = later ?? part.last ?? until;
    part.first = earlier && earlier > latest ? latest : earlier;
    part.last = earlier && earlier > latest ? earlier : latest;
  }
}
