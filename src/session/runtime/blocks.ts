import type { History } from '../../series/history/history';
import { BoundedMap } from '../../support/bounded-map';
import { ascending } from '../../support/collections';

/** Reserved values that nobody has been given yet. */
export interface Block {
  next: bigint;
  last: bigint;
  step: bigint;
  /** The counter table in which the block was reserved, where there are several. */
  tenant: string;
  /** The history of its scope, whose earlier texts the block must step over. */
  history: History | undefined;
}

const hasValues = ({ next, last }: Block) => next <= last;

export function discard(block: Block): void {
  block.next = block.last + 1n;
}

const MOST_FOR_ONE_COUNTER = 1_000;

/** Blocks by counter. Forgetting one only leaves a gap, which `cache` allows. */
export class Blocks {
  private readonly byCounter = new BoundedMap<string, Block[]>();

  add(counter: string, block: Block): void {
    const blocks = [...(this.byCounter.get(counter) ?? []).filter(hasValues), block].slice(
      -MOST_FOR_ONE_COUNTER,
    );
    this.byCounter.set(
      counter,
      blocks.sort((a, b) => ascending(a.next, b.next)),
    );
  }

  /** The lowest block with a value left. */
  first(counter: string, tenant: string): Block | undefined {
    const blocks = this.byCounter.get(counter);
    while (blocks?.[0] && !hasValues(blocks[0])) blocks.shift();
    return blocks?.find((block) => block.tenant === tenant && hasValues(block));
  }

  /** Gives up the values up to `value`, or all of them. */
  drop(counter: string, value?: bigint): void {
    for (const block of this.byCounter.get(counter) ?? []) {
      if (value === undefined) discard(block);
      else if (value >= block.next)
        block.next += ((value - block.next) / block.step + 1n) * block.step;
    }
  }
}
