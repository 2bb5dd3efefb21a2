import { isBlank, withoutSpaces } from '../../support/spelling';
import { FACTS } from '../dates/date-fields';
import type { Format } from '../format';
import { addFact, type Reading } from '../format-reader';
import { LIMITS } from '../limits';
import {
  digitClassOf,
  readValue,
  type DatePart,
  type FieldTexts,
  type Part,
  type ValuePart,
} from '../parts';
import { TypedText } from './typed-text';

// Without its separators, a text no longer says where one part of a format ends and the next
// begins. So this finds every way to share its letters and digits out among the parts.

/** A tenant may type the format and anyone the text, so the search gives up after this many steps. */
const MOST_STEPS = 20_000;
/** A value may have as many zeros as a field is wide, and then 64 binary digits. */
const MOST_DIGITS = LIMITS.fieldWidth + 64;

/** Each gives a position at which a part could end, and what has been read if it can end there. */
type Endings = Generator<[number, Split | undefined]>;

export interface Split extends Reading {
  /** The text has a separator inside a value, a date or a field, where the format prints none. */
  hasExtraSeparator: boolean;
  /** The text has no separator at a place where the format prints one. */
  lacksSeparator: boolean;
}

/** Returns each reading of the characters from `start` up to `end`, or none if there are too many to try. */
export function splitsOf(
  format: Format,
  typed: TypedText,
  fields: FieldTexts,
  [start, end]: [number, number],
): Split[] {
  const search = new Search(format, typed, fields, end);
  search.from(0, start, {
    value: '',
    facts: {},
    fields: {},
    hasExtraSeparator: false,
    lacksSeparator: false,
  });
  return search.steps > MOST_STEPS ? [] : search.found;
}

class Search {
  readonly found: Split[] = [];
  steps = 0;

  constructor(
    private readonly format: Format,
    private readonly typed: TypedText,
    private readonly fields: FieldTexts,
    private readonly end: number,
  ) {}

  /** Goes on with the part of this index, at this position of the text. */
  from(index: number, at: number, split: Split): void {
    const part = this.format.parts[index];
    if (at > this.end) return;
    if (!part) {
      if (at === this.end) this.found.push(split);
      return;
    }
    for (const [next, longer] of this.waysToRead(part, at, split)) {
      this.steps++;
      if (this.steps > MOST_STEPS) return;
      if (longer) this.from(index + 1, next, longer);
    }
  }

  private *waysToRead(part: Part, at: number, split: Split): Endings {
    if (part.kind === 'literal') yield* this.readLiteral(part.text, at, split);
    else if (part.kind === 'entity') yield* this.readField(part.path, at, split);
    else if (part.kind === 'date') yield* this.readDate(part, at, split);
    else if (this.format.options.values === 'text') yield* this.readCode(at, split);
    else yield* this.readInteger(part, at, split);
  }

  private *readLiteral(text: string, at: number, split: Split): Endings {
    const isSeparator = new TypedText(text, this.format.options.pattern?.alphabet).length === 0;
    const isMissing = isSeparator && at > 0 && at < this.typed.length && this.typed.gaps[at] === '';
    yield* this.readKnown(text, at, isMissing ? { ...split, lacksSeparator: true } : split);
  }

  private *readKnown(text: string, at: number, split: Split | undefined): Endings {
    const known = new TypedText(text, this.format.options.pattern?.alphabet);
    if (!split || !this.typed.holdsAt(at, known)) return;
    const isParted = known.gaps
      .slice(1, -1)
      .some((gap, inner) => gap === '' && this.typed.gaps[at + inner + 1] !== '');
    yield [at + known.length, isParted ? { ...split, hasExtraSeparator: true } : split];
  }

  private *readField(path: string, at: number, split: Split): Endings {
    const withField = (text: string) => ({ ...split, fields: { ...split.fields, [path]: text } });
    const known = Object.hasOwn(this.fields, path) ? this.fields[path] : undefined;
    if (known !== undefined) yield* this.readKnown(known, at, withField(known));
    else
      for (let next = at + 1; next <= this.endOfFreeText(at); next++)
        yield [next, withField(this.typed.sliceAsTyped(at, next))];
  }

  private *readDate(part: DatePart, at: number, split: Split): Endings {
    const withDate = (text: string) => {
      const facts = { ...split.facts };
      return addFact(facts, part, text) ? { ...split, facts } : undefined;
    };
    for (const name of part.names ?? []) yield* this.readKnown(name, at, withDate(name));
    if (part.names) return;
    const most = String(FACTS[part.fact].range[1]).length;
    // A month or a day may lack its zero, but a year needs all its digits.
    const fewest = FACTS[part.fact].range[1] >= 99 && part.fact !== 'dayOfYear' ? most : 1;
    for (let next = at + fewest; next <= at + most; next++) {
      const digits = this.typed.slice(at, next);
      const isDate = /^\d+$/.test(digits) && (most < 4 || !digits.startsWith('0'));
      yield [next, isDate ? this.grouped(at, next, withDate(digits)) : undefined];
    }
  }

  private *readInteger(part: ValuePart, at: number, split: Split): Endings {
    const sign = this.signAt(at);
    const digitClass = digitClassOf(part);
    const last = Math.min(this.end, at + MOST_DIGITS);
    if (sign === undefined) return;
    for (let next = at + 1; next <= last; next++) {
      if (!digitClass.test(this.typed.slice(next - 1, next))) return;
      const value = sign * readValue(part, this.typed.slice(at, next));
      yield [next, this.grouped(at, next, { ...split, value })];
    }
  }

  /**
   * A hyphen before the value is a minus only where it is no separator of the format. Returns
   * `undefined` for a minus that opens the text, in a series that has no negative values.
   */
  private signAt(at: number): bigint | undefined {
    const { parts, valuePart, options } = this.format;
    const before = parts[parts.indexOf(valuePart) - 1];
    const followsSeparator =
      before?.kind === 'literal' && new TypedText(before.text.trim()).isRagged;
    const gap = withoutSpaces(this.typed.gaps[at] ?? '');
    if (!/[-−]$/.test(gap) || (followsSeparator && gap.length === 1)) return 1n;
    if (options.values === 'signed') return -1n;
    return before ? 1n : undefined;
  }

  private *readCode(at: number, split: Split): Endings {
    const { pattern } = this.format.options;
    if (!pattern) {
      for (let next = at + 1; next <= this.endOfFreeText(at); next++)
        yield [next, { ...split, value: this.typed.sliceAsTyped(at, next) }];
      return;
    }
    let next = at;
    let text = '';
    for (const slot of pattern.slots) {
      const isSeparator = slot !== 'X' && new TypedText(slot, pattern.alphabet).length === 0;
      text += isSeparator ? slot : this.typed.slice(next, next + 1);
      if (!isSeparator) next++;
    }
    const value = pattern.respell(text);
    if (value !== undefined) yield [next, { ...split, value }];
  }

  private endOfFreeText(at: number): number {
    return Math.min(this.end, at + LIMITS.fieldWidth);
  }

  /** `1-2` is not 12. Only spaces may stand among the digits of one part, unless a check digit vouches for them. */
  private grouped(from: number, to: number, split: Split | undefined): Split | undefined {
    const gaps = this.typed.gapsWithin(from, to);
    if (!split || gaps === '') return split;
    return isBlank(gaps) || this.format.options.checkDigit
      ? { ...split, hasExtraSeparator: true }
      : undefined;
  }
}
