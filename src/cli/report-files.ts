import { readFileSync } from 'node:fs';
import type { TableSeries } from '../series/series';

/**
 * Returns what the files hold for each series. A file holds what `audit --json` printed, or for a
 * single series what `audit()` returned, or its gaps.
 */
export function readReports(
  files: string[] = [],
  seriesCount: number,
): (series: TableSeries) => unknown[] {
  const readers = files.map((file) => readReport(file, seriesCount));
  return (series) => readers.flatMap((read) => read(series));
}

function readReport(file: string, seriesCount: number): (series: TableSeries) => unknown {
  const content = readJson(file);
  const isReport = (one: unknown): one is { generator: string } => 'generator' in Object(one);
  if (Array.isArray(content) && content.every(isReport))
    return ({ name }) => content.filter(({ generator }) => generator === name);
  if (seriesCount === 1) return () => content;
  throw new Error(
    `${file} does not say which series its findings are in. Name one series, or use the output of audit --json.`,
  );
}

function readJson(file: string): unknown {
  try {
    return JSON.parse(withoutBanners(decode(readFileSync(file))));
  } catch (error) {
    throw new Error(`Could not read ${file} as JSON: ${(error as Error).message}`, {
      cause: error,
    });
  }
}

/** PowerShell's > writes UTF-16. The decoder drops a byte-order mark. */
function decode(bytes: Buffer): string {
  let encoding = 'utf-8';
  if (bytes[0] === 0xff || bytes[1] === 0) encoding = 'utf-16le';
  else if (bytes[0] === 0xfe || bytes[0] === 0) encoding = 'utf-16be';
  return new TextDecoder(encoding, { fatal: true }).decode(bytes);
}

/** A line that opens a list of objects, or an object. A log line such as `[dotenv] …` is none. */
const OPENING = /^[ \t]*(\[\s*[{\]]|\{\s*")/m;

/** `npm run` prints lines of its own before a command's output, and Yarn prints some after it. */
function withoutBanners(text: string): string {
  // The command's own list begins and ends on a line of its own, unlike a logger's JSON.
  const [list] = /^\[\r?\n[^]*^\]/m.exec(text) ?? [];
  if (list) return list;
  const lines = text.slice(OPENING.exec(text)?.index).split('\n');
  const last = lines.findLastIndex((line) => /[\]}]\s*$/.test(line));
  return last < 0 ? text : lines.slice(0, last + 1).join('\n');
}
