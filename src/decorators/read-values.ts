import { invalidOption } from '../errors/setup-errors';
import { show } from '../errors/wording';
import { alphabets } from '../format/alphabets';
import { LIMITS } from '../format/limits';
import type { FormatOptions } from '../format/parts';
import { patternSpace, rangeSpace } from '../format/value-space';
import type { Counting, Drawing } from './declaration';
import type { OptionReader } from './option-reader';

export type PrintedValues = FormatOptions['values'];

export function readCounting(options: OptionReader, inLetters: boolean): [Counting, PrintedValues] {
  const start = readLowest(options, 'startValue', inLetters);
  const step = options.integer('step') ?? 1n;
  const maximum = options.integer('maximum');
  if (step < 1n) throw invalidOption(options.subject, `step is ${step}`, 'Use 1 or more');
  if (maximum !== undefined) requireOrder(options, 'startValue', start, maximum);
  const cache = options.whole('cache', 1, LIMITS.count);
  return [{ type: 'sequential', start, step, maximum, cache }, start < 0n ? 'signed' : 'unsigned'];
}

export function readDrawing(options: OptionReader, inLetters: boolean): [Drawing, PrintedValues] {
  const { subject } = options;
  const maxTries =
    options.read('maxTries', 'a whole number from 1, or Infinity', (value) =>
      value === Infinity || (Number.isInteger(value) && Number(value) > 0)
        ? Number(value)
        : undefined,
    ) ?? 10;
  const minimum = readLowest(options, 'minimum', inLetters);
  const maximum = options.integer('maximum') ?? 99_999_999n;
  const pattern = options.text('pattern', LIMITS.patternLength);
  const alphabet = options.text('alphabet', LIMITS.alphabetLength) ?? alphabets.digits;
  const generate = options.callback('generate');

  const ways = [['minimum', 'maximum'], ['pattern', 'alphabet'], ['generate']].flatMap(
    (names) => names.find((name) => options.has(name)) ?? [],
  );
  if (ways.length > 1) {
    const fix = 'Draw from a range, from a pattern or from generate, but from only one';
    throw invalidOption(subject, `${ways.join(' and ')} are both set`, fix);
  }
  if (generate) {
    if (maxTries !== Infinity) return [{ type: 'random', from: generate, maxTries }, 'text'];
    const found = 'maxTries is Infinity, but nothing can tell when generate has run out of values';
    throw invalidOption(subject, found, 'Use a finite maxTries');
  }
  if (pattern === undefined && !options.has('alphabet')) {
    requireOrder(options, 'minimum', minimum, maximum);
    const from = rangeSpace(minimum, maximum);
    return [{ type: 'random', from, maxTries }, minimum < 0n ? 'signed' : 'unsigned'];
  }
  if (!pattern?.includes('X')) {
    const fix = "Give one with an X for each character to draw, as in 'XXX-XXXXX'";
    throw invalidOption(subject, `pattern is ${show(pattern)}`, fix);
  }
  if (new Set(alphabet).size !== [...alphabet].length) {
    const found = `the alphabet ${show(alphabet)} repeats a character, which would bias the draws`;
    throw invalidOption(subject, found, 'List each character once');
  }
  return [{ type: 'random', from: patternSpace(pattern, alphabet), maxTries }, 'text'];
}

function readLowest(options: OptionReader, name: string, inLetters: boolean): bigint {
  const lowest = options.integer(name) ?? (inLetters ? 1n : 0n);
  if (!inLetters || lowest > 0n) return lowest;
  const found = `${name} is ${lowest}, but letters begin with A, which is 1`;
  throw invalidOption(options.subject, found, 'Use 1 or more, or leave it out');
}

function requireOrder(options: OptionReader, name: string, lowest: bigint, maximum: bigint): void {
  if (lowest <= maximum) return;
  const found = `${name} (${lowest}) is above maximum (${maximum})`;
  throw invalidOption(options.subject, found, `Lower ${name}, or raise maximum`);
}
