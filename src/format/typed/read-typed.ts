import { groupsOf } from '../../support/collections';
import { plainly } from '../../support/spelling';
import { addCheckDigit } from '../check-digits';
import type { Format } from '../format';
import type { Reading } from '../format-reader';
import { foldCase } from '../matcher';
import { printValue, type FieldTexts } from '../parts';
import { splitsOf } from './splits';
import { TypedText } from './typed-text';

// The reader of stored numbers forgives little, because a wrong reading would move a counter. What
// a person types into a search field only leads to a look-up, so this reader forgives more. It
// prints each reading again, and says how far the typed text is from that.

/** A check digit function is taken to add no more characters than these. */
const MOST_CHECK_CHARACTERS = 8;
const MOST_READINGS = 50;

/** What each kind of difference adds to a reading's distance. */
const COST = { case: 0.25, spelling: 1, padding: 1, grouping: 3, extraSeparator: 6 };

/** Whether a reading at this distance differs from the typed text in case at most. */
export const isAsTyped = ({ distance }: { distance: number }): boolean => distance < COST.spelling;

/** Whether a reading is farther than the best one by its padding at most, which people leave out freely. */
export function isAboutAsNear(other: { distance: number }, best: { distance: number }): boolean {
  return other.distance - best.distance < COST.padding + COST.spelling;
}

export interface TypedReading extends Reading {
  /** The number as the format prints it. */
  text: string;
  /** 0 if it was typed just so. */
  distance: number;
}

/**
 * Whether the format has a part that any text may stand for: a field that `fields` lacks, or a code
 * from `generate`.
 */
export function hasFreeText({ fieldPaths, options }: Format, fields: FieldTexts): boolean {
  return (
    fieldPaths.some((path) => !Object.hasOwn(fields, path)) ||
    (options.values === 'text' && !options.pattern)
  );
}

/** Returns the readings of a text, the nearest first. Any text may stand for a field that `fields` lacks. */
export function readTyped(format: Format, given: string, fields: FieldTexts): TypedReading[] {
  const exact = readExact(format, given, fields);
  if (exact && isAsTyped(exact)) return [exact];
  const all = readLoosely(format, given, fields)
    .concat(exact ?? [])
    .sort((a, b) => a.distance - b.distance);
  return groupsOf(all, ({ text }) => text)
    .slice(0, MOST_READINGS)
    .map(([nearest]) => nearest);
}

function readExact(format: Format, given: string, fields: FieldTexts): TypedReading | undefined {
  const reading = format.read(given, fields);
  if (typeof reading === 'string') return undefined;
  const text = format.print(format.frameOf(reading), reading.value);
  const hasFields = format.fieldPaths.every(
    (path) => !Object.hasOwn(fields, path) || fields[path] === reading.fields[path],
  );
  const printed = plainly(text).trim();
  const typed = plainly(given).trim();
  if (!hasFields || foldCase(printed) !== foldCase(typed)) return undefined;
  // An unknown field may have swallowed a stray separator, as `web ` has in `web -12`.
  const isRagged = Object.entries(reading.fields).some(
    ([path, field]) => !Object.hasOwn(fields, path) && new TypedText(field).isRagged,
  );
  return {
    ...reading,
    text,
    distance: (isRagged ? COST.spelling : 0) + (printed === typed ? 0 : COST.case),
  };
}

function readLoosely(format: Format, given: string, fields: FieldTexts): TypedReading[] {
  const alphabet = format.options.pattern?.alphabet;
  const typed = new TypedText(given, alphabet);
  return bodiesIn(format, typed.length).flatMap((body) =>
    splitsOf(format, typed, fields, body).flatMap(
      ({ hasExtraSeparator, lacksSeparator, ...reading }) => {
        // A separator in another place makes another number: `WEB-21` is not WEB2-1.
        if (hasExtraSeparator && lacksSeparator && !format.options.checkDigit) return [];
        const text = format.print(format.frameOf(reading), reading.value);
        const printed = new TypedText(text, alphabet);
        if (!hasSameCheckDigits(format, reading, typed, body)) return [];
        const distance =
          COST.spelling +
          (hasExtraSeparator ? COST.extraSeparator : 0) +
          (printed.length === typed.length ? 0 : COST.padding) +
          (printed.separators === typed.separators ? 0 : COST.grouping);
        return { ...reading, text, distance };
      },
    ),
  );
}

/** Where the number could stand without its check digits. */
function bodiesIn({ options: { checkDigit } }: Format, length: number): [number, number][] {
  if (checkDigit === undefined) return [[0, length]];
  if (checkDigit === 'rf') return [[4, length]];
  if (typeof checkDigit === 'string') return [[0, length - (checkDigit === 'luhn' ? 1 : 2)]];
  return Array.from({ length: MOST_CHECK_CHARACTERS + 1 }, (_, cut) => [0, length - cut]);
}

/** The digits must be those of the number as it is printed, since another padding may give others. */
function hasSameCheckDigits(
  format: Format,
  reading: Reading,
  typed: TypedText,
  [start, end]: [number, number],
): boolean {
  const { checkDigit, pattern } = format.options;
  if (!checkDigit) return true;
  const [before, after] = format.frameOf(reading);
  const body = before + printValue(format.valuePart, reading.value) + after;
  const text = addCheckDigit(checkDigit, body);
  const added = new TypedText(
    checkDigit === 'rf' ? text.slice(0, 4) : text.slice(body.length),
    pattern?.alphabet,
  );
  return foldCase(typed.slice(0, start) + typed.slice(end)) === foldCase(added.slice(0));
}
