import { randomBytes, randomInt } from 'node:crypto';

const RANDOM_INT_LIMIT = 2n ** 48n;

/** Uniform from 0 to `bound - 1`. A draw past the bound is thrown away, since a remainder is biased. */
export function randomBelow(bound: bigint): bigint {
  if (bound < RANDOM_INT_LIMIT) return BigInt(randomInt(Number(bound)));
  const bits = (bound - 1n).toString(2).length;
  for (;;) {
    const drawn = BigInt.asUintN(
      bits,
      BigInt(`0x${randomBytes(Math.ceil(bits / 8)).toString('hex')}`),
    );
    if (drawn < bound) return drawn;
  }
}

/**
 * Gives 0 to `size - 1` in random order, each once. This is Fisher-Yates, and stores only the
 * entries that it has swapped.
 */
export class Shuffle {
  private readonly moved = new Map<bigint, bigint>();

  constructor(private left: bigint) {}

  next(): bigint | undefined {
    if (this.left === 0n) return undefined;
    const index = randomBelow(this.left);
    this.left--;
    const drawn = this.moved.get(index) ?? index;
    this.moved.set(index, this.moved.get(this.left) ?? this.left);
    this.moved.delete(this.left);
    return drawn;
  }
}
