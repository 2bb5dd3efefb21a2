import { randomInt, randomUUID } from 'node:crypto';
import type { NumberColumn } from '../series/columns/number-column';
import type { TableSeries } from '../series/series';
import { randomBelow } from '../support/shuffle';

const MAX_TEXT_LENGTH = 20;
const MAX_EXACT = BigInt(Number.MAX_SAFE_INTEGER);

interface Stream {
  first: bigint;
  last: bigint;
  inUse: Set<string>;
}

/**
 * The values that stand in this connection's rows until those get their numbers. Each must pass
 * NOT NULL, UNIQUE and `CHECK (number > 0)`, and differ from other transactions', which would
 * otherwise wait for it.
 */
export class Placeholders {
  private readonly streams = new Map<string, Stream>();

  take({ column, columnPath }: TableSeries): string {
    let stream = this.streams.get(columnPath);
    if (stream) stream.last--;
    else {
      const first = firstFor(column);
      this.streams.set(columnPath, (stream = { first, last: first, inUse: new Set() }));
    }
    const text = column.range ? String(stream.last) : textFor(column, stream.last);
    stream.inUse.add(text);
    return text;
  }

  release({ columnPath }: TableSeries, text: string): void {
    const stream = this.streams.get(columnPath);
    stream?.inUse.delete(text);
    if (stream?.inUse.size === 0) this.streams.delete(columnPath);
  }

  has({ columnPath }: TableSeries, text: string | undefined): boolean {
    return text !== undefined && this.streams.get(columnPath)?.inUse.has(text) === true;
  }

  /** In whichever column. A short one could be any other value, so it does not count. */
  includes(text: string): boolean {
    return text.length >= 8 && [...this.streams.values()].some(({ inUse }) => inUse.has(text));
  }

  /** The lowest and the highest that an integer column may hold. */
  rangeIn({ column, columnPath }: TableSeries): [bigint, bigint] | undefined {
    const stream = this.streams.get(columnPath);
    return column.range && stream && [stream.last, stream.first];
  }
}

function firstFor({ range }: NumberColumn): bigint {
  if (!range) return 2n ** 47n + BigInt(randomInt(2 ** 47));
  const top = range.highest < MAX_EXACT ? range.highest : MAX_EXACT;
  return top - randomBelow(top / 16n + 1n);
}

/** Without digits, so that it cannot pass for a number. */
function textFor({ isUuid, length = MAX_TEXT_LENGTH }: NumberColumn, place: bigint): string {
  if (isUuid) return randomUUID();
  const count = Math.max(1, Math.min(length, MAX_TEXT_LENGTH) - 1);
  const digits = place.toString(26).padStart(count, '0').slice(-count);
  const letters = Array.from(digits, (digit) => (parseInt(digit, 26) + 10).toString(36)).join('');
  return length > 1 ? `~${letters}` : letters;
}
