import type { FieldTexts } from '../../format/parts';
import type { StoredRule } from './past-rule';

// A scope's history is a list of these entries. They are part of the stored format.

/** A text column of MySQL holds 64 KB, and a character may be stored as an escape of six. */
const MOST_CHARACTERS = 10_000;

/** Values and the dates that they print. Where no row held them, `first` is `null`. */
export type StoredPart = [period: string, from: string, to: string, first?: Bound, last?: Bound];
type Bound = string | null;

/** Values that several rules issued in turn. Each issuer is a rule's index, and its counter's period. */
export interface SharedPart {
  from: string;
  to: string;
  last: string;
  issuers: [rule: number, period: string][];
}

export type StepReason = 'issued' | 'doubt' | 'held';

/** One event in the life of a scope. Its parts apply in this order. */
export interface HistoryEntry {
  /** What the rule so far has issued. */
  closed?: StoredPart[];
  shared?: SharedPart[];
  /** The fields that its rows print, if those are few, and the first and last day of the rows. */
  fields?: FieldTexts[];
  days?: [first: string, last: string];
  /** By period, the value after which the latest rule's numbers begin. */
  after?: Record<string, string>;
  rule?: StoredRule;
  year?: number;
  /** The day on which the rule began, for a rule that takes turns. */
  day?: string;
  passed?: [period: string, from: string, to: string, reason?: StepReason][];
  /** Values that `setNext()` left out, and the last number before them. */
  jumped?: [period: string, from: string, to: string, last: string | null][];
  /** Numbers that an edited date has brought into a run that has not counted their values. */
  guests?: [period: string, value: string, text: string][];
  /** A counter was set back by force, or by `renumber()`, which also reprints the run's rows. */
  rewound?: [period: string, after: string, isReprinted: boolean, was?: string];
  /** The `rewound` entries that came just before an edit, and that are noted again after it. */
  postponed?: number[];
  /** Present if later events may be merged into this entry, and how many have been. */
  revision?: number;
}

type AreOneCount = (earlier: SharedPart, later: SharedPart) => boolean;

/** Returns both events as one entry, so that frequent events add no rows, or `undefined` if they need two. */
export function mergeEntries(
  earlier: HistoryEntry,
  later: HistoryEntry,
  areOneCount: AreOneCount,
): HistoryEntry | undefined {
  if (earlier.revision === undefined || later.revision === undefined) return undefined;
  const shared = structuredClone(earlier.shared ?? []);
  for (const part of later.shared ?? []) {
    const continued = shared.find((one) => areOneCount(one, part));
    if (!continued) shared.push(part);
    else {
      const known = continued.issuers.map(String);
      continued.issuers.push(...part.issuers.filter((one) => !known.includes(String(one))));
      continued.to = part.to;
    }
  }
  const both: HistoryEntry = {
    ...earlier,
    ...later,
    shared,
    after: { ...earlier.after, ...later.after },
    passed: [...(earlier.passed ?? []), ...(later.passed ?? [])],
    jumped: [...(earlier.jumped ?? []), ...(later.jumped ?? [])],
    guests: [...(earlier.guests ?? []), ...(later.guests ?? [])],
    revision: earlier.revision + 1,
  };
  return JSON.stringify(both).length <= MOST_CHARACTERS ? both : undefined;
}

/** The event that makes a run's numbers begin after a value, with no gap below. */
export function beginsAfter(period: string, value: bigint): HistoryEntry {
  return { after: { [period]: String(value) }, revision: 0 };
}
