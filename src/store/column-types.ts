import { MAX_INT64, clampToCounter } from '../support/integers';
import type { ColumnKind, ColumnShape } from './shape';

const KINDS: [RegExp, ColumnKind][] = [
  [/\[\]$/, 'other'],
  [/^((tiny|small|medium|big|unsigned big )?int[248]?|integer|year)$/, 'integer'],
  [/^(numeric|decimal|dec|fixed)$/, 'decimal'],
  [/^bool/, 'boolean'],
  [/^uuid$/, 'uuid'],
  [/^date$/, 'date'],
  [/^(datetime|timestamp)/, 'instant'],
  [/bytea|blob|binary/, 'binary'],
  [/char|text|clob|enum|^ltree$|^name$/, 'text'],
];

const BITS: Record<string, bigint> = {
  tinyint: 8n,
  smallint: 16n,
  int2: 16n,
  mediumint: 24n,
  bigint: 64n,
  int8: 64n,
};

type TypeShape = Omit<ColumnShape, 'isNullable' | 'isUnicode'>;

/** What a type says of its column. It is spelt as in SQL, such as `decimal(10,2) unsigned`. */
export function readType(spelt: string, timestampPrecision: number): TypeShape {
  const lower = spelt.toLowerCase();
  // The members of an enum may hold any text, so nothing is read from its brackets.
  const plain = lower.replace(/^(enum|set)\([^]*/, '$1');
  const type = plain.replace(/ ?\(.*?\)| unsigned$| (unsigned )?zerofill/g, '');
  const kind = KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other';
  const [size, places] = /\((\d+)(?:, ?(\d+))?\)/.exec(plain)?.slice(1) ?? [];
  const isUnsigned = / (unsigned|zerofill)/.test(plain);
  const shape: TypeShape = {
    type,
    kind,
    isText: kind === 'text',
    isPadded: /^(char|character|bpchar|binary)$/.test(type),
    isZeroFilled: plain.includes('zerofill'),
  };

  if (kind === 'integer') shape.range = integerRange(type, isUnsigned);
  else if (kind === 'decimal') Object.assign(shape, decimalLimits(size, places, isUnsigned));
  else if (kind === 'instant') shape.scale = Number(size ?? timestampPrecision);
  else if (size && (kind === 'text' || kind === 'binary')) shape.length = Number(size);
  return shape;
}

function integerRange(type: string, isUnsigned: boolean): TypeShape['range'] {
  if (type === 'year') return rangeOf(1901n, 2155n, isUnsigned);
  const count = 2n ** ((BITS[type] ?? 32n) - (isUnsigned ? 0n : 1n));
  return rangeOf(-count, count - 1n, isUnsigned);
}

function decimalLimits(size: string | undefined, places: string | undefined, isUnsigned: boolean) {
  if (size === undefined)
    return { scale: undefined, range: rangeOf(-MAX_INT64, MAX_INT64, isUnsigned) };
  const scale = Number(places ?? 0);
  const highest = 10n ** BigInt(Math.max(0, Number(size) - scale)) - 1n;
  return { scale, range: rangeOf(-highest, highest, isUnsigned) };
}

function rangeOf(lowest: bigint, highest: bigint, isUnsigned: boolean): TypeShape['range'] {
  return { lowest: isUnsigned ? 0n : clampToCounter(lowest), highest: clampToCounter(highest) };
}

/** What a character set holds, where that is less than all of Unicode. */
const REPERTOIRES: Record<string, RegExp> = {
  ascii: /^[\0-\x7f]*$/,
  latin1: /^[\0-\xff€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]*$/,
  utf8: /^[^\ud800-\udfff]*$/,
  utf8mb3: /^[^\ud800-\udfff]*$/,
};

/** Outside strict mode, MySQL stores a question mark for a character that the column lacks. */
export function holdsCharacters({ charset = '' }: ColumnShape, text: string): boolean {
  return REPERTOIRES[charset]?.test(text) ?? true;
}
