import { invalidFormat, invalidOption } from '../errors/setup-errors';
import { show } from '../errors/wording';
import { alphabets } from '../format/alphabets';
import { CHECK_DIGIT_SCHEMES, type CheckDigit } from '../format/check-digits';
import { Format, type FormatOptions } from '../format/format';
import { LIMITS } from '../format/limits';
import { RESETS } from '../format/reset';
import { patternSpace, rangeSpace } from '../format/value-space';
import type { Counting, Declaration, Drawing } from './declaration';
import { OptionReader } from './option-reader';

const MAX_GENERATOR_LENGTH = 255;

export function declareAttrSequence(
  subject: string,
  property: string | undefined,
  given: unknown,
): Declaration {
  const options = new OptionReader(subject, given);
  const column = options.text('column');
  if (property !== undefined && column !== undefined && column !== property) {
    const fix = 'Remove column, or move the decorator to the class';
    throw invalidOption(subject, `column names another property, ${show(column)}`, fix);
  }
  const declaration: Declaration = {
    ...readShared(options, 'renumber'),
    property: property ?? column,
    acceptsDailyScope: false,
    format: new Format(subject, '%i', {
      fiscalYearStart: 1,
      checkDigit: undefined,
      values: 'signed',
    }),
    values: {
      type: 'sequential',
      start: options.isFunction('startAt')
        ? options.callback('startAt')
        : options.integer('startAt'),
      step: 1n,
      maximum: undefined,
      cache: options.whole('cache', 1, LIMITS.count),
    },
  };
  options.refuseOthers('@AttrSequence');
  return declaration;
}

export function declareUniqueNumber(
  subject: string,
  property: string | undefined,
  given: unknown,
): Declaration {
  const options = new OptionReader(subject, given);
  const type = options.choice('type', ['sequential', 'random'] as const) ?? 'sequential';
  const drawing = ['pattern', 'alphabet', 'generate', 'minimum', 'maxTries'];
  const stray = !options.has('type') && drawing.find((name) => options.has(name));
  if (stray) {
    const found = `${stray} belongs to random series, and the default is type: 'sequential'`;
    throw invalidOption(subject, found, "Add type: 'random'");
  }
  const [values, printed] = type === 'random' ? readDrawing(options) : readCounting(options);
  const declaration: Declaration = {
    ...readShared(options, 'reject'),
    property,
    acceptsDailyScope: true,
    format: readFormat(options, printed),
    reset: options.choice('reset', RESETS),
    date: options.text('date'),
    timeZone: options.timeZone('timeZone'),
    maxLength: options.whole('maxLength', 1, LIMITS.count),
    values,
  };
  options.refuseOthers(`a series with type: '${type}'`);
  return declaration;
}

function readShared(options: OptionReader, onScopeChange: Declaration['onScopeChange']) {
  return {
    scope: options.names('scope') ?? [],
    skip: options.callback('skip'),
    generator: options.text('generator', MAX_GENERATOR_LENGTH),
    supplied: options.choice('supplied', ['keep', 'reject'] as const) ?? 'keep',
    onScopeChange:
      options.choice('onScopeChange', ['renumber', 'reject', 'keep'] as const) ?? onScopeChange,
  };
}

type Printed = FormatOptions['values'];

function readFormat(options: OptionReader, values: Printed): Format {
  const source =
    options.read('format', 'text', (value) => (typeof value === 'string' ? value : undefined)) ??
    (values === 'text' ? '%s' : '%i');
  const format = new Format(options.subject, source, {
    values,
    fiscalYearStart: options.whole('fiscalYearStart', 1, 12) ?? 1,
    checkDigit: options.isFunction('checkDigit')
      ? checkedCheckDigit(options)
      : options.choice('checkDigit', CHECK_DIGIT_SCHEMES),
  });
  if (values === 'text' && format.valuePart.conversion !== 's') {
    const found = 'prints an integer, but pattern and generate give text';
    throw invalidFormat(options.subject, source, found, 'Use %s');
  }
  return format;
}

function checkedCheckDigit(options: OptionReader): CheckDigit {
  const compute = options.callback('checkDigit') as (text: unknown) => unknown;
  return (text) => {
    const appended = compute(text);
    if (typeof appended === 'string' && appended !== '') return appended;
    const fix = 'Return the characters to append, as a string';
    throw invalidOption(options.subject, `checkDigit returned ${show(appended)}`, fix);
  };
}

function readCounting(options: OptionReader): [Counting, Printed] {
  const start = options.integer('startValue') ?? 0n;
  const step = options.integer('step') ?? 1n;
  const maximum = options.integer('maximum');
  if (step < 1n) throw invalidOption(options.subject, `step is ${step}`, 'Use 1 or more');
  if (maximum !== undefined) requireOrder(options, 'startValue', start, maximum);
  const cache = options.whole('cache', 1, LIMITS.count);
  return [{ type: 'sequential', start, step, maximum, cache }, start < 0n ? 'signed' : 'unsigned'];
}

function readDrawing(options: OptionReader): [Drawing, Printed] {
  const { subject } = options;
  const maxTries =
    options.read('maxTries', 'a whole number from 1, or Infinity', (value) =>
      value === Infinity || (Number.isInteger(value) && Number(value) > 0)
        ? Number(value)
        : undefined,
    ) ?? 10;
  const minimum = options.integer('minimum') ?? 0n;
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

function requireOrder(options: OptionReader, name: string, lowest: bigint, maximum: bigint): void {
  if (lowest <= maximum) return;
  const found = `${name} (${lowest}) is above maximum (${maximum})`;
  throw invalidOption(options.subject, found, `Lower ${name}, or raise maximum`);
}
