import { stripVTControlCharacters } from 'node:util';
import type { DataSource } from 'typeorm';
import { printable } from './output';

/** One line, with no stack trace and no password. */
export function describeFailure(error: unknown, dataSource: DataSource | undefined): string {
  let text = messageOf(error).replace(/(:\/\/[^:/\s]*):\S*@/g, '$1:***@');
  for (const password of passwordsIn(dataSource?.options)) {
    const escaped = password.replace(
      /[^\p{L}\p{N}]/gu,
      (one) => `\\u{${one.codePointAt(0)?.toString(16)}}`,
    );
    text = text.replace(new RegExp(`(?<![\\p{L}\\p{N}])${escaped}(?![\\p{L}\\p{N}])`, 'gu'), '***');
  }
  return printable(text);
}

function messageOf(error: unknown): string {
  // Node reports a refused connection as one error for each address, under an empty message.
  if (error instanceof AggregateError && !error.message)
    return error.errors.map(messageOf).join('; ');
  const message = error instanceof Error ? error.message : String(error);
  const [withoutStack = ''] = stripVTControlCharacters(message).split(
    /\n(?:Require stack:|\s+at )/,
  );
  return withoutStack.trim().replace(/\s*\n\s*/g, ' ');
}

/** Also under `extra` and `replication`. */
function passwordsIn(options: unknown, depth = 0): string[] {
  if (typeof options !== 'object' || options === null || depth > 3) return [];
  return Object.entries(options).flatMap(([key, value]) => {
    if (typeof value !== 'string') return passwordsIn(value, depth + 1);
    const password = key === 'password' ? value : /:\/\/[^:/]*:(.+)@/.exec(value)?.[1];
    return password ? [password] : [];
  });
}
