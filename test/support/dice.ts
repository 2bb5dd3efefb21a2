import { createHash } from 'node:crypto';

/** Gives the same choices for the same seed. */
export class Dice {
  private throws = 0;

  constructor(private readonly seed: string) {}

  below(limit: number): number {
    const digest = createHash('sha256').update(`${this.seed} ${this.throws++}`).digest();
    return digest.readUInt32BE() % limit;
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  /** Gives `undefined` for an empty list. */
  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length || 1)];
  }

  /** Keeps each item with a chance of one in `count`. */
  some<Item>(items: readonly Item[], count: number): Item[] {
    return items.filter(() => this.oneIn(count));
  }

  /** Makes a list of at least one item. */
  upTo<Item>(most: number, make: () => Item): Item[] {
    return Array.from({ length: 1 + this.below(most) }, () => make());
  }
}
