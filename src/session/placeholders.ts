import { randomInt, randomUUID } from 'node:crypto';
import type { NumberColumn } from '../series/columns/number-column';
import { getOrCreate } from '../support/collections';
import { lower } from '../support/integers';
import { randomBelow } from '../support/shuffle';

const MAX_TEXT_LENGTH = 20;
const MAX_EXACT = BigInt(Number.MAX_SAFE_INTEGER);

// A row that gets its number late must hold something meanwhile, if its column is NOT NULL or its
// key is not certain. That placeholder must pass UNIQUE and `CHECK (number > 0)`, and differ from
// those of other transactions, which would otherwise wait for it. So each connection counts down
// from a high, random value.

/** A series, or its value column. */
interface Filling {
  column: NumberColumn;
}

interface Countdown {
  first: bigint;
  last: bigint;
  inUse: Set<string>;
}

/** The values that stand in this connection's rows until those get their numbers. */
export class Placeholders {
  private readonly byColumn = new Map<string, Countdown>();

  take({ column }: Filling): string {
    const countdown = getOrCreate(this.byColumn, column.path, () => {
      const first = firstFor(column);
      return { first, last: first + 1n, inUse: new Set<string>() };
    });
    countdown.last--;
    const text = column.range ? String(countdown.last) : textFor(column, countdown.last);
    countdown.inUse.add(text);
    return text;
  }

  release({ column }: Filling, text: string): void {
    const countdown = this.byColumn.get(column.path);
    countdown?.inUse.delete(text);
    if (countdown?.inUse.size === 0) this.byColumn.delete(column.path);
  }

  has({ column }: Filling, text: string | undefined): boolean {
    return text !== undefined && this.byColumn.get(column.path)?.inUse.has(text) === true;
  }

  /** A short placeholder could be any other value by chance, so it does not count here. */
  hasInAnyColumn(text: string): boolean {
    return text.length >= 8 && [...this.byColumn.values()].some(({ inUse }) => inUse.has(text));
  }

  /** The lowest and the highest placeholder that an integer column may hold. */
  rangeIn({ column }: Filling): [bigint, bigint] | undefined {
    const countdown = this.byColumn.get(column.path);
    return column.range && countdown && [countdown.last, countdown.first];
  }
}

function firstFor({ range }: NumberColumn): bigint {
  if (!range) return 2n ** 47n + BigInt(randomInt(2 ** 47));
  const top = lower(range.highest, MAX_EXACT);
  return top - randomBelow(top / 16n + 1n);
}

/** The text has no digits, so that it cannot pass for a number. */
function textFor({ isUuid, length = MAX_TEXT_LENGTH }: NumberColumn, value: bigint): string {
  if (isUuid) return randomUUID();
  const count = Math.max(1, Math.min(length, MAX_TEXT_LENGTH) - 1);
  const digits = value.toString(26).padStart(count, '0').slice(-count);
  const letters = Array.from(digits, (digit) => (parseInt(digit, 26) + 10).toString(36)).join('');
  return length > 1 ? `~${letters}` : letters;
}
