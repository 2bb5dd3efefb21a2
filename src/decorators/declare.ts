import { invalidFormat, invalidOption } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { show } from '../errors/wording';
import { CHECK_DIGIT_SCHEMES, type CheckDigit } from '../format/check-digits';
import { RESETS } from '../format/dates/reset';
import { Format } from '../format/format';
import { LIMITS } from '../format/limits';
import { PROPERTY_PATH, parseFormat } from '../format/parse-format';
import { countsInLetters, type FormatOptions } from '../format/parts';
import type { Counting, Declaration, Drawing, ManagedCallback, PerScope } from './declaration';
import { OptionReader } from './option-reader';
import { readCounting, readDrawing, type PrintedValues } from './read-values';

const MAX_GENERATOR_LENGTH = 255;

export function declareAttrSequence(
  subject: Subject,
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
    isUniqueNumber: false,
    format: new Format(subject, '%i', {
      fiscalYearStart: 1,
      checkDigit: undefined,
      values: 'signed',
    }),
    formerFormats: [],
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
  refuseContradictions(subject, declaration);
  return declaration;
}

export function declareUniqueNumber(
  subject: Subject,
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
  const source = options.read('format', 'text', (one) =>
    typeof one === 'string' ? one : undefined,
  );
  const inLetters = parseFormat(subject, source ?? '%i').some(
    (part) => part.kind === 'value' && countsInLetters(part),
  );
  const [values, printed] = (type === 'random' ? readDrawing : readCounting)(options, inLetters);
  const formats = readFormats(options, source, printed, values);
  const declaration: Declaration = {
    ...readShared(options, 'reject'),
    ...formats,
    property,
    isUniqueNumber: true,
    reset: options.choice('reset', RESETS),
    date: options.text('date'),
    timeZone: options.timeZone('timeZone'),
    maxLength: options.whole('maxLength', 1, LIMITS.count),
    values,
  };
  if (type === 'sequential') {
    declaration.chronological = options.flag('chronological');
    declaration.valueColumn = options.text('valueColumn');
    declaration.perScope = readPerScope(options, formats.format, given);
  }
  options.refuseOthers(`a series with type: '${type}'`);
  refuseContradictions(subject, declaration);
  return declaration;
}

function refuseContradictions(subject: Subject, declaration: Declaration): void {
  const { values, assign, chronological, perScope, date } = declaration;
  if (assign === 'commit' && values.type === 'random') {
    const found = "assign is 'commit', but a random series has no counter to hold";
    throw invalidOption(subject, found, 'Remove assign');
  }
  if (chronological && date === undefined) {
    const found = 'chronological is set, but the series has no date';
    throw invalidOption(subject, found, "Name the document's date column with date");
  }
  const needsCounter =
    (assign === 'commit' && "assign: 'commit'") ||
    (chronological && 'chronological') ||
    (perScope && 'perScope');
  if (needsCounter && values.type === 'sequential' && values.cache !== undefined)
    throw invalidOption(subject, `${needsCounter} and cache are both set`, 'Keep one of them');
}

function readPerScope(options: OptionReader, format: Format, given: unknown): PerScope | undefined {
  const ruleFor: ManagedCallback | undefined = options.callback('perScope');
  const fields = options.names('fields') ?? [];
  const odd = fields.find((field) => !PROPERTY_PATH.test(field));
  if (odd !== undefined)
    throw invalidOption(options.subject, `fields lists ${show(odd)}`, 'List property paths');
  return (
    ruleFor && {
      ruleFor,
      fields: [...format.fieldPaths, ...fields],
      options: { ...(given as object) },
    }
  );
}

function readShared(options: OptionReader, onScopeChange: Declaration['onScopeChange']) {
  return {
    scope: options.names('scope') ?? [],
    skip: options.callback('skip'),
    generator: options.text('generator', MAX_GENERATOR_LENGTH),
    supplied: options.choice('supplied', ['keep', 'reject', 'replace'] as const) ?? 'keep',
    assign: options.choice('assign', ['save', 'commit'] as const) ?? 'save',
    onNumbered: options.callback('onNumbered'),
    onScopeChange:
      options.choice('onScopeChange', ['renumber', 'reject', 'keep'] as const) ?? onScopeChange,
    movesByDefault: !options.has('onScopeChange'),
  };
}

function readFormats(
  options: OptionReader,
  source: string | undefined,
  values: PrintedValues,
  from: Counting | Drawing,
): Pick<Declaration, 'format' | 'formerFormats'> {
  const shared: FormatOptions = {
    values,
    fiscalYearStart: options.whole('fiscalYearStart', 1, 12) ?? 1,
    checkDigit: options.isFunction('checkDigit')
      ? checkedCheckDigit(options)
      : options.choice('checkDigit', CHECK_DIGIT_SCHEMES),
    pattern:
      from.type === 'random' && typeof from.from === 'object' ? from.from.pattern : undefined,
  };
  const parse = (text: string) => {
    const format = new Format(options.subject, text, shared);
    if (values !== 'text' || format.valuePart.conversion === 's') return format;
    const found = 'prints an integer, but pattern and generate give text';
    throw invalidFormat(options.subject, text, found, 'Use %s');
  };
  return {
    format: parse(source ?? (values === 'text' ? '%s' : '%i')),
    formerFormats: (options.texts('formerFormats', LIMITS.formerFormats) ?? []).map(parse),
  };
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
