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

/** What a type says of its column. It is spelt as in SQL, such as `decimal(10,2) unsigned`. */
export function readType(spelt: string, timestampPrecision: number) {
  const lower = spelt.toLowerCase();
  const [size, places] = /\((\d+)(?:, ?(\d+))?\)/.exec(lower)?.slice(1) ?? [];
  const isEnum = /^(enum|set)\(/.test(lower);
  const type = isEnum
    ? lower.slice(0, lower.indexOf('('))
    : lower.replace(/ ?\(.*?\)| unsigned$| (unsigned )?zerofill/g, '');
  const kind = KINDS.find(([pattern]) => pattern.test(type))?.[1] ?? 'other';
  const shape: Omit<ColumnShape, 'isNullable' | 'isUnicode'> = {
    type,
    kind,
    isText: kind === 'text',
  };
  const isUnsigned = !isEnum && / (unsigned|zerofill)/.test(lower);
  const upTo = (highest: bigint, lowest = -highest) => ({
    lowest: isUnsigned ? 0n : clampToCounter(lowest),
    highest: clampToCounter(highest),
  });

  if (kind === 'integer') {
    const count = 2n ** ((BITS[type] ?? 32n) - (isUnsigned ? 0n : 1n));
    shape.range = type === 'year' ? upTo(2155n, 1901n) : upTo(count - 1n, -count);
  } else if (kind === 'decimal') {
    shape.scale = size === undefined ? undefined : Number(places ?? 0);
    shape.range = upTo(
      size ? 10n ** BigInt(Math.max(0, Number(size) - Number(places ?? 0))) - 1n : MAX_INT64,
    );
  } else if (kind === 'instant') shape.scale = Number(size ?? timestampPrecision);
  else if (size && !isEnum && (kind === 'text' || kind === 'binary')) shape.length = Number(size);
  shape.isPadded = /^(char|character|bpchar|binary)$/.test(type);
  shape.isZeroFilled = !isEnum && lower.includes('zerofill');
  return shape;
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
