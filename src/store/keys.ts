import { hash } from 'node:crypto';

// The stored format. Counters and claims of every earlier release are found by these keys.

export type ScopeTexts = readonly (string | null)[];

const MAX_LABEL_VALUE_LENGTH = 1_000;

/** Hashed, so that no collation can merge two keys and no value is too long for an index. */
export function counterId(series: string, foldedScope: ScopeTexts, period: string): string {
  return hash('sha256', JSON.stringify([series, foldedScope, period]));
}

/** The JSON of the pair, spelt out: a counter's id has nothing to escape. */
export function claimId(counter: string, foldedNumber: string): string {
  return hash('sha256', `["${counter}",${JSON.stringify(foldedNumber)}]`);
}

/** The first hexadecimal digits of a text's hash, as a value that a row of the counter table can hold. */
export function fingerprintOf(text: string, digits: number): bigint {
  return BigInt(`0x${hash('sha256', text).slice(0, digits)}`);
}

/** JSON in ASCII, which every character set can hold. */
export function asciiJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(
    /[\u007f-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function seriesLabel(series: string): string {
  return asciiJson(series).slice(1, -1);
}

export function scopeLabel(scope: ScopeTexts): string {
  return asciiJson(scope.map((text) => text?.slice(0, MAX_LABEL_VALUE_LENGTH) ?? null));
}

/** For maps in memory. Each text follows its length, so that no two scopes read alike. */
export function keyOfScope(scope: ScopeTexts, prefix = ''): string {
  let key = prefix;
  for (const text of scope) key += text === null ? '|' : `|${text.length}:${text}`;
  return key;
}
