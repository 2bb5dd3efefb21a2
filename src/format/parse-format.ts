import { invalidFormat } from '../errors/setup-errors';
import type { Subject } from '../errors/subject';
import { show } from '../errors/wording';
import { isStorable } from '../support/spelling';
import { BRACE_FIELDS, FACTS, HASH_FIELDS, type DateField } from './dates/date-fields';
import { LIMITS } from './limits';
import { countsInLetters, type DatePart, type Part, type ValuePart } from './parts';

type Refuse = (found: string, fix: string) => Error;

const TOKEN = /%%|##|\{\{|\}\}|%[-+0]*\d*(?:\.\d*)?[^]?|#[-^]*[A-Za-z]|\{[^{}]*\}|[^]/gu;
const VALUE_FIELD = /^%([-+0]*)(\d*)(?:\.(\d*))?([idsxXobaA])$/;
export const PROPERTY_PATH = /^[\p{ID_Start}_$][\p{ID_Continue}$]*(\.[\p{ID_Continue}$]+)*$/u;

export function parseFormat(subject: Subject, source: string): Part[] {
  const refuse: Refuse = (found, fix) => invalidFormat(subject, source, found, fix);
  if (source.length > LIMITS.formatLength) {
    throw refuse(`has ${source.length} characters`, `Use at most ${LIMITS.formatLength}`);
  }
  if (!isStorable(source))
    throw refuse(
      'holds a NUL or half of a surrogate pair, which cannot be stored',
      'Remove that character',
    );
  const tokens: string[] = source.match(TOKEN) ?? [];
  const doubled = tokens.find(
    (token, at) => /^#[YymMdHS]$/.test(token) && tokens[at + 1] === token[1],
  );
  if (doubled) {
    throw refuse(
      `repeats the letter of ${doubled}, which would be printed as it stands`,
      'A date field has one letter: #Y is the year, #m the month, #d the day and #M the minute',
    );
  }
  const parts = tokens.flatMap((token) => parseToken(token, refuse));

  const values = parts.filter((part) => part.kind === 'value').length;
  if (values !== 1) {
    throw refuse(`has ${values} fields for the value`, 'Use exactly one, such as %i or %04i');
  }
  if (parts.filter((part) => part.kind === 'entity').length > LIMITS.entityFields) {
    throw refuse('has too many {property} fields', `Use at most ${LIMITS.entityFields}`);
  }
  if (/~0*~/.test(parts.map(digitShape).join(''))) {
    throw refuse(
      'runs together two numbers of varying width, so 1 and 11 would print like 11 and 1',
      'Put a separator between them, or drop the "-" flag',
    );
  }
  return parts;
}

function parseToken(token: string, refuse: Refuse): Part[] {
  if (/^([%#{}])\1$/.test(token)) return [{ kind: 'literal', text: token.charAt(0) }];
  if (token.startsWith('%')) return [parseValue(token, refuse)];
  if (token.startsWith('#') && token.length > 1) return parseHashField(token, refuse);
  if (token === '{' || token === '}') {
    throw refuse(
      `has an unmatched "${token}"`,
      `Write "${token}${token}" for the character itself`,
    );
  }
  if (!token.startsWith('{')) return [{ kind: 'literal', text: token }];

  const name = token.slice(1, -1);
  const field = BRACE_FIELDS.get(name);
  if (field) return [datePart(field)];
  if (PROPERTY_PATH.test(name)) return [{ kind: 'entity', path: name }];
  throw refuse(`has the unknown field ${show(token)}`, 'Put a property path between the braces');
}

function parseValue(token: string, refuse: Refuse): ValuePart {
  const [, flags = '', width = '', precision, conversion] = VALUE_FIELD.exec(token) ?? [];
  if (!conversion) {
    const fix =
      'Use %i %d %s %x %X %o %b %A or %a for the value, # for date fields, and %% for "%"';
    throw refuse(`has the unknown field ${show(token)}`, fix);
  }
  if (Math.max(Number(width), Number(precision ?? 0)) > LIMITS.fieldWidth) {
    throw refuse(
      'has too wide a field',
      `Use a width and precision of at most ${LIMITS.fieldWidth}`,
    );
  }
  if (conversion === 's' && precision !== undefined) {
    throw refuse('gives %s a precision, which would cut values', 'Remove the precision');
  }
  if (/a/i.test(conversion) && (precision !== undefined || /[+0]/.test(flags))) {
    throw refuse('gives letters a sign or zeros', `Use %${conversion}, with a width at most`);
  }
  return {
    kind: 'value',
    conversion,
    flags,
    width: Number(width),
    precision: precision === undefined ? undefined : Number(precision),
  };
}

function parseHashField(token: string, refuse: Refuse): Part[] {
  const letter = token.slice(-1);
  if (letter === 'F') return ['#Y', '-', '#m', '-', '#d'].flatMap((one) => parseToken(one, refuse));
  const field = HASH_FIELDS.get(letter);
  if (!field) {
    const known = [...HASH_FIELDS.keys(), 'F'].map((name) => `#${name}`).join(' ');
    throw refuse(`has the unknown field ${show(token)}`, `Use one of ${known}, or ## for "#"`);
  }
  const part = datePart(field);
  if (token.includes('^')) part.names = part.names?.map((name) => name.toUpperCase());
  // Years always have four digits, and one digit cannot be padded.
  if (token.includes('-') && part.width !== 1 && part.width !== 4) part.width = 0;
  return [part];
}

function datePart(field: DateField): DatePart {
  return { kind: 'date', ...field, width: String(FACTS[field.fact].range[1]).length };
}

/** `~` for digits of varying count, `0` for digits of fixed count, a space for anything else. */
function digitShape(part: Part): string {
  if (part.kind === 'literal') return /\d/.test(part.text) ? '0' : ' ';
  if (part.kind === 'value') return countsInLetters(part) ? ' ' : '~';
  if (part.kind === 'entity' || part.names) return ' ';
  return part.width === 0 ? '~' : '0';
}
