import { BoundedMap } from '../support/bounded-map';
import { getOrCreate } from '../support/collections';
import { plainly, withoutSpaces } from '../support/spelling';
import { addCheckDigit, bodiesOf } from './check-digits';
import { FACTS, type Facts } from './dates/date-fields';
import { LIMITS } from './limits';
import { choice, endsOf, type PatternPiece } from './matcher';
import {
  digitClassOf,
  frameOf,
  padsWithSpaces,
  readValue,
  respellValue,
  type DatePart,
  type FieldTexts,
  type FormatOptions,
  type Part,
  type ValuePart,
} from './parts';

export interface Reading {
  value: bigint | string;
  facts: Facts;
  fields: FieldTexts;
}

/** Why a text gives no value. */
export type Misfit = 'format' | 'check digit' | 'doubt';

/** `short` reads the fewest digits that the value could have, where a field adjoins it. */
type Manner = { isGrouped: boolean; value: 'long' | 'short' };

/** `spans` holds the first and the last piece of each part that is read from the text. */
type Pattern = { pieces: PatternPiece[]; spans: [number, number][] };

/** Each costs a reading of its own, so a text with more of them counts as doubtful. */
const MOST_NUMERALS = 32;
const SPACES: PatternPiece = { characters: / /, fewest: 0 };

const PLAIN: Manner = { isGrouped: false, value: 'long' };
const GROUPED: Manner = { isGrouped: true, value: 'long' };

const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
const comparable = (text: string) => withoutSpaces(plainly(text)).toLowerCase();

/**
 * Reads a format's numbers back. It forgives letter case, surrounding space, full-width characters,
 * the padding, and the spaces of a grouped reference, which its check digits make safe to drop.
 */
export class FormatReader {
  private readonly patterns = new BoundedMap<string, Pattern>(500);
  private readonly manners: Manner[];
  private readonly hasFields: boolean;
  private readonly shortcut: RegExp | undefined;

  constructor(
    private readonly parts: readonly Part[],
    private readonly options: FormatOptions,
  ) {
    const needsSpaces = parts.some((part) => part.kind === 'date' && part.width === 0);
    this.manners = options.checkDigit && !needsSpaces ? [PLAIN, GROUPED] : [PLAIN];
    this.hasFields = parts.some((part) => part.kind === 'entity');
    this.shortcut = options.values === 'text' ? undefined : shortcutFor(parts);
  }

  /** `fields` settles where each `{property}` ends. Any text may stand for one that it lacks. */
  read(given: string, fields: FieldTexts): Reading | Misfit {
    const text = plainly(given).trim();
    const reading = this.readWith(text, fields);
    if (typeof reading !== 'string' || Object.keys(fields).length === 0) return reading;

    // A property may have changed since the number was printed.
    const loose = this.readWith(text, {});
    if (typeof loose === 'string') return reading === 'format' ? loose : reading;
    return this.isInDoubt(text, loose, fields) ? 'doubt' : loose;
  }

  /** Whether the unknown field could have swallowed the real value, or shed digits into this one. */
  private isInDoubt(text: string, { value, fields: found }: Reading, known: FieldTexts): boolean {
    const extendsKnown = Object.entries(known).some(([path, own]) => {
      const field = escapeRegExp(plainly(own));
      const extended = new RegExp(`^${field}[^\\p{L}\\p{N}]|[^\\p{L}\\p{N}]${field}$`, 'iu');
      return own !== '' && extended.test(found[path] ?? '');
    });
    const numerals = this.options.checkDigit ? [] : [...text.matchAll(/\d+/g)];
    if (extendsKnown || numerals.length > MOST_NUMERALS) return true;
    const others = [
      ...this.manners.map((manner) => this.readAs({ ...manner, value: 'short' }, text, {})),
      ...numerals.flatMap(({ 0: digits, index }) => [
        this.match(PLAIN, text.slice(0, index + digits.length), {})?.reading,
        this.match(PLAIN, text.slice(index), {})?.reading,
      ]),
    ];
    return others.some((one) => typeof one === 'object' && one.value !== value);
  }

  private readWith(text: string, fields: FieldTexts): Reading | Misfit {
    let misfit: Misfit = 'format';
    for (const manner of this.manners) {
      const reading = this.readAs(manner, text, fields);
      if (typeof reading !== 'string') return reading;
      if (reading !== 'format') misfit = reading;
    }
    return misfit;
  }

  private readAs(manner: Manner, given: string, fields: FieldTexts): Reading | Misfit {
    const { checkDigit } = this.options;
    if (!checkDigit) return this.match(manner, given, fields)?.reading ?? 'format';

    const text = manner.isGrouped ? withoutSpaces(given) : given;
    let misfit: Misfit = 'format';
    for (const body of bodiesOf(checkDigit, text).slice(0, LIMITS.fieldWidth)) {
      const found = this.match(manner, body.trim(), fields);
      if (!found) continue;
      const { reading, printed } = found;
      const [before, after] = frameOf(this.parts, (fact) => reading.facts[fact], reading.fields);
      const respelt = addCheckDigit(checkDigit, before + printed + after);
      if (comparable(respelt) === comparable(text)) return reading;
      misfit = 'check digit';
    }
    return misfit;
  }

  /** `printed` is the value with the digits that the text has, as the format spells them. */
  private match(manner: Manner, text: string, known: FieldTexts) {
    const groups = this.split(manner, text, known);
    if (!groups) return undefined;
    const fields: Record<string, string> = {};
    const reading: Reading = { value: '', facts: {}, fields };
    let printed = '';
    for (const part of this.parts) {
      if (part.kind === 'literal') continue;
      const isKnown = part.kind === 'entity' && Object.hasOwn(known, part.path);
      const found = (isKnown ? known[part.path] : groups.shift()) ?? '';
      if (part.kind === 'entity') fields[part.path] = found;
      else if (part.kind === 'value') {
        const value = this.valueIn(part, found);
        if (value === undefined) return undefined;
        reading.value = value;
        if (this.options.checkDigit) printed = respellValue(part, found, value);
      } else if (!addFact(reading.facts, part, found)) return undefined;
    }
    return { reading, printed };
  }

  /** The text of each part that is read, in the format's order. */
  private split(manner: Manner, text: string, known: FieldTexts): string[] | undefined {
    const found = manner === PLAIN && this.shortcut?.exec(text);
    if (found) return found.slice(1);
    const { pieces, spans } = this.pattern(manner, known);
    const ends = endsOf(pieces, text);
    return ends && spans.map(([first, last]) => text.slice(ends[first - 1] ?? 0, ends[last]));
  }

  private valueIn(part: ValuePart, found: string): bigint | string | undefined {
    const { values, pattern } = this.options;
    if (values !== 'text') return readValue(part, found);
    return pattern ? pattern.respell(found) : found;
  }

  private pattern(manner: Manner, fields: FieldTexts): Pattern {
    const key = `${manner.isGrouped}${manner.value}${this.hasFields ? JSON.stringify(fields) : ''}`;
    return getOrCreate(this.patterns, key, () => this.buildPattern(manner, fields));
  }

  private buildPattern(manner: Manner, fields: FieldTexts): Pattern {
    const pieces: Pattern['pieces'] = [];
    const spans: Pattern['spans'] = [];
    let known = '';
    const flush = (text: string) => {
      const plain = pieces.length === 0 ? plainly(text).trimStart() : plainly(text);
      if (plain !== '') pieces.push(choice(manner.isGrouped ? withoutSpaces(plain) : plain));
      known = '';
    };
    for (const part of this.parts) {
      if (part.kind === 'literal') known += part.text;
      else if (part.kind === 'entity' && Object.hasOwn(fields, part.path))
        known += fields[part.path];
      else {
        flush(known);
        const isPadded = part.kind === 'value' && padsWithSpaces(part);
        if (isPadded && !part.flags.includes('-')) pieces.push(SPACES);
        const first = pieces.length;
        pieces.push(...this.piecesOf(part, manner));
        spans.push([first, pieces.length - 1]);
        if (isPadded && part.flags.includes('-')) pieces.push(SPACES);
      }
    }
    flush(plainly(known).trimEnd());
    return { pieces, spans };
  }

  private piecesOf(part: Exclude<Part, { kind: 'literal' }>, { value }: Manner): PatternPiece[] {
    const isShort = value === 'short';
    if (part.kind === 'entity') return [{ fewest: 0, isLazy: !isShort }];
    if (part.kind === 'date') {
      const { names, width } = part;
      return [
        names ? choice(...names) : { characters: /\d/, fewest: width || 1, most: width || 3 },
      ];
    }
    const { values } = this.options;
    if (values === 'text') return [{ fewest: 1, isLazy: true }];
    const signs = [...(values === 'signed' ? '-' : ''), ...(part.flags.includes('+') ? '+' : '')];
    const fewest = isShort ? (part.precision ?? (padsWithSpaces(part) ? 1 : part.width)) : 1;
    const digits = { characters: digitClassOf(part), fewest: Math.max(1, fewest), isLazy: isShort };
    return signs.length > 0 ? [choice(...signs, ''), digits] : [digits];
  }
}

/**
 * If only the value varies in length, a text splits in one way. A regular expression is then safe,
 * and much faster than `endsOf`. It leaves loose spellings to `endsOf`.
 */
function shortcutFor(parts: readonly Part[]): RegExp | undefined {
  let source = '';
  for (const part of parts) {
    if (part.kind === 'literal') source += escapeRegExp(part.text);
    else if (part.kind === 'value') source += `(${digitClassOf(part).source}+)`;
    else if (part.kind === 'date' && !part.names && part.width > 0)
      source += `(\\d{${part.width}})`;
    else return undefined;
  }
  return new RegExp(`^${source}$`);
}

/** Returns false if the text is out of the field's range, or contradicts an earlier field. */
export function addFact(facts: Facts, { fact, names }: DatePart, text: string): boolean {
  const isNamed = (name: string) => name.toLowerCase() === text.toLowerCase();
  const number = names ? names.findIndex(isNamed) + 1 : Number(text);
  const [low, high] = FACTS[fact].range;
  if (number < low || number > high) return false;
  facts[fact] ??= number;
  return facts[fact] === number;
}
