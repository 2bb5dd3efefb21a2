import { BoundedMap } from '../support/bounded-map';
import { addCheckDigit, bodiesOf } from './check-digits';
import { FACTS, type Facts } from './date-fields';
import {
  digitClassOf,
  frameOf,
  padsWithSpaces,
  readValue,
  respellValue,
  type FieldTexts,
  type FormatOptions,
  type Part,
  type ValuePart,
} from './parts';
import { plainly, withoutSpaces } from './spelling';

export interface Reading {
  value: bigint | string;
  facts: Facts;
  fields: FieldTexts;
}

/** Why a text gives no value. */
export type Misfit = 'format' | 'check digit' | 'doubt';

/** `short` reads the fewest digits that the value could have, where a field adjoins it. */
type Manner = { isGrouped: boolean; value: 'long' | 'short' };

const PLAIN: Manner = { isGrouped: false, value: 'long' };
const GROUPED: Manner = { isGrouped: true, value: 'long' };

const escapeRegExp = (text: string) => text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
const comparable = (text: string) => withoutSpaces(plainly(text)).toLowerCase();

/**
 * Reads a format's numbers back. It forgives letter case, surrounding space, full-width characters,
 * the padding, and the spaces of a grouped reference, which its check digits make safe to drop.
 */
export class FormatReader {
  private readonly expressions = new BoundedMap<string, RegExp>(500);
  private readonly manners: Manner[];
  private readonly hasFields: boolean;

  constructor(
    private readonly parts: readonly Part[],
    private readonly options: FormatOptions,
  ) {
    const needsSpaces = parts.some((part) => part.kind === 'date' && part.width === 0);
    this.manners = options.checkDigit && !needsSpaces ? [PLAIN, GROUPED] : [PLAIN];
    this.hasFields = parts.some((part) => part.kind === 'entity');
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
    const others = [
      ...this.manners.map((manner) => this.readAs({ ...manner, value: 'short' }, text, {})),
      ...[...text.matchAll(/\d+/g)]
        .flatMap(({ 0: digits, index }) => [
          this.match(PLAIN, text.slice(0, index + digits.length), {})?.reading,
          this.match(PLAIN, text.slice(index), {})?.reading,
        ])
        .filter(() => !this.options.checkDigit),
    ];
    return extendsKnown || others.some((one) => typeof one === 'object' && one.value !== value);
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
    for (const body of bodiesOf(checkDigit, text)) {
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
    const groups = this.expression(manner, known).exec(text);
    if (!groups) return undefined;
    const fields: Record<string, string> = {};
    const reading: Reading = { value: '', facts: {}, fields };
    let [at, printed] = [1, ''];
    for (const part of this.parts) {
      if (part.kind === 'literal') continue;
      const found =
        (part.kind === 'entity' && Object.hasOwn(known, part.path)
          ? known[part.path]
          : groups[at++]) ?? '';
      if (part.kind === 'entity') fields[part.path] = found;
      else if (part.kind === 'value') {
        const value = this.valueIn(part, found);
        if (value === undefined) return undefined;
        reading.value = value;
        if (this.options.checkDigit) printed = respellValue(part, found, value);
      } else {
        const isNamed = (name: string) => name.toLowerCase() === found.toLowerCase();
        const number = part.names ? part.names.findIndex(isNamed) + 1 : Number(found);
        const [low, high] = FACTS[part.fact].range;
        if (number < low || number > high || (reading.facts[part.fact] ??= number) !== number)
          return undefined;
      }
    }
    return { reading, printed };
  }

  private valueIn(part: ValuePart, found: string): bigint | string | undefined {
    const { values, respell } = this.options;
    if (values !== 'text') return readValue(part, found);
    return respell ? respell(found) : found;
  }

  private expression(manner: Manner, fields: FieldTexts): RegExp {
    const key = `${manner.isGrouped}${manner.value}${this.hasFields ? JSON.stringify(fields) : ''}`;
    let expression = this.expressions.get(key);
    if (expression) return expression;

    let [source, known] = ['', ''];
    const flush = (text: string) => {
      const plain = source === '' ? plainly(text).trimStart() : plainly(text);
      source += escapeRegExp(manner.isGrouped ? withoutSpaces(plain) : plain);
      known = '';
    };
    for (const part of this.parts) {
      if (part.kind === 'literal') known += part.text;
      else if (part.kind === 'entity' && Object.hasOwn(fields, part.path))
        known += fields[part.path];
      else {
        flush(known);
        source += this.group(part, manner, source);
      }
    }
    flush(plainly(known).trimEnd());
    this.expressions.set(key, (expression = new RegExp(`^${source}$`, 'is')));
    return expression;
  }

  private group(part: Exclude<Part, { kind: 'literal' }>, { value }: Manner, before: string) {
    if (part.kind === 'date') return `(${part.names?.join('|') ?? `\\d{${part.width || '1,3'}}`})`;
    if (part.kind === 'entity') {
      // Two that adjoin could be split in every way, to no end.
      if (/\(\.\*\??\)(\(\))*$/.test(before)) return '()';
      return value === 'short' ? '(.*)' : '(.*?)';
    }
    const { values } = this.options;
    const signs = (values === 'signed' ? '-' : '') + (part.flags.includes('+') ? '+' : '');
    const fewest = part.precision ?? (padsWithSpaces(part) ? 1 : part.width);
    const count = value === 'short' ? `{${Math.max(1, fewest)},}?` : '+';
    const digits =
      values === 'text' ? '(.+?)' : `(${signs && `[${signs}]?`}${digitClassOf(part)}${count})`;
    if (!padsWithSpaces(part)) return digits;
    return part.flags.includes('-') ? `${digits} *` : ` *${digits}`;
  }
}
