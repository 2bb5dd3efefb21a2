import { asciiJson } from '../store/keys';

const QUIET_MS = 1_000;

/** Stored text must not be able to move the cursor, or reorder what a terminal shows. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The text is ASCII, so it stays whole when a shell writes it through a code page. */
export function asJson(data: unknown): string {
  return asciiJson(data, 2);
}

/**
 * The application's files may print, as dotenv does. From now on that goes to stderr, and only the
 * function that this returns writes to stdout.
 */
export function reserveStdout(): (text: string) => unknown {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = process.stderr.write.bind(process.stderr);
  return write;
}

type Cell = string | number | null;

export function table(header: string[], rows: Cell[][]): string {
  const lines = [header, ...rows].map((row) =>
    row
      .slice(0, header.length)
      .map((cell) => printable(cell === null || cell === '' ? '-' : String(cell))),
  );
  const widths = header.map((_, at) =>
    lines.reduce((width, line) => Math.max(width, line[at]?.length ?? 0), 0),
  );
  return lines
    .map((line) =>
      line
        .map((cell, at) => cell.padEnd(widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function scopeCell(scope: Record<string, unknown>): string {
  return Object.entries(scope)
    .map(([name, value]) => `${name}=${JSON.stringify(value)}`)
    .join(' ');
}

/** Reports on stderr once a second, so short work prints nothing. */
export class Progress {
  private lastShown = performance.now();
  private hasOpenLine = false;

  show(text: string): void {
    if (performance.now() - this.lastShown < QUIET_MS) return;
    this.lastShown = performance.now();
    this.hasOpenLine = process.stderr.isTTY;
    process.stderr.write(this.hasOpenLine ? `\r\x1b[K${printable(text)}` : `${printable(text)}\n`);
  }

  countRows(subject: string): (rows: number) => void {
    let total = 0;
    return (rows) => {
      total += rows;
      this.show(`${subject}: read ${total} rows`);
    };
  }

  end(): void {
    if (this.hasOpenLine) process.stderr.write('\r\x1b[K');
    this.hasOpenLine = false;
  }
}
