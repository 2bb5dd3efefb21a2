/** The largest value that a counter can hold. */
export const MAX_INT64 = 2n ** 63n - 1n;
const MIN_COUNTER = -MAX_INT64;

/** The exact integer that a number, bigint or string of digits stands for, if any. */
export function toInteger(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'number') return Number.isSafeInteger(value) ? BigInt(value) : undefined;
  return typeof value === 'string' && /^\s*[+-]?\d+\s*$/.test(value) ? BigInt(value) : undefined;
}

export function fitsCounter(value: bigint): boolean {
  return value >= MIN_COUNTER && value <= MAX_INT64;
}

export function clampToCounter(value: bigint): bigint {
  return value > MAX_INT64 ? MAX_INT64 : value < MIN_COUNTER ? MIN_COUNTER : value;
}

export function higher(a: bigint | undefined, b: bigint): bigint {
  return a === undefined || b > a ? b : a;
}

export function lower(a: bigint, b: bigint): bigint {
  return a < b ? a : b;
}

export function highestAmong(values: readonly bigint[]): bigint | undefined {
  return values.reduce<bigint | undefined>(higher, undefined);
}

/** A number where that is exact, and digits where it is not. */
export function numberOrDigits(value: bigint | string): number | string {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : String(value);
}
