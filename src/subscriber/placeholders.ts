import { randomInt, randomUUID } from 'node:crypto';
import { randomBelow } from '../issuing/shuffle';
import type { NumberColumn } from '../series/number-column';
import { groupBy } from '../support/collections';
import type { Row } from './row';
import type { Write } from './write';

const MAX_TEXT_LENGTH = 20;
const MAX_EXACT = BigInt(Number.MAX_SAFE_INTEGER);

/**
 * Gives rows a value to hold until their scope is known. It must pass NOT NULL, UNIQUE and
 * `CHECK (number > 0)`, and differ from other transactions', which would otherwise wait for it.
 */
export function choosePlaceholders(write: Write, rows: Row[]): void {
  write.showsPlaceholders = true;
  for (const alike of groupBy(rows, ({ series }) => series.columnPath).values()) {
    const { column, columnPath } = alike[0].series;
    const next = column.range
      ? integers(write, columnPath, column.range.highest, alike.length)
      : texts(column);
    for (const row of alike) row.later = { ...row.later, placeholder: next() };
  }
}

function integers(write: Write, columnPath: string, ceiling: bigint, count: number): () => string {
  const top = ceiling < MAX_EXACT ? ceiling : MAX_EXACT;
  let value = top - randomBelow(top / 16n + 1n);
  const range = { columnPath, lowest: value - BigInt(count - 1), highest: value };
  write.ranges.push(range);
  write.session.placeholders.push(range);
  return () => String(value--);
}

/** Without digits, so that no format can read it as a number. */
function texts({ isUuid, length = MAX_TEXT_LENGTH }: NumberColumn): () => string {
  if (isUuid) return randomUUID;
  const letters = Math.max(1, Math.min(length, MAX_TEXT_LENGTH) - 1);
  let place = BigInt(randomInt(2 ** 47));
  return () => {
    const digits = (place++).toString(26).padStart(letters, '0').slice(-letters);
    const text = Array.from(digits, (digit) => String.fromCharCode(97 + parseInt(digit, 26))).join(
      '',
    );
    return length > 1 ? `~${text}` : text;
  };
}
