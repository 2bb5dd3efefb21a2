import type { Format } from '../../format/format';
import type { Reading } from '../../format/format-reader';
import type { FieldTexts } from '../../format/parts';
import { hasFreeText, isAsTyped, readTyped } from '../../format/typed/read-typed';
import type { History } from '../../series/history/history';
import type { Series } from '../../series/series';
import { isStorable } from '../../support/spelling';

/** Which format prints a guess: today's, one of the `formerFormats`, or one of an earlier rule. */
export const SOURCES = ['today', 'former', 'history'] as const;

/** A number that the typed text may stand for. */
export interface Guess {
  text: string;
  fields: FieldTexts;
  /** How far the typed text is from it. */
  distance: number;
  source: (typeof SOURCES)[number];
  /** It counts only if a row holds it. */
  needsRow: boolean;
  /** It has a part whose spelling neither format nor sample tells, such as an unknown field. */
  isFree: boolean;
  /** Its format reads the text in another way at least as well, so a row does not prove that this was meant. */
  hasRival: boolean;
}

/** A free text in another case is a little farther than the same text as it was typed. */
const OTHER_CASE = 0.5;

/** The table is asked for these cases of a free text, since no index finds them all. */
const CASES: ((text: string) => string)[] = [
  (text) => text.toUpperCase(),
  (text) => text.toLowerCase(),
  (text) => text.charAt(0).toUpperCase() + text.slice(1).toLowerCase(),
];

/** Reads the text by each format that the scope has or has had. */
export function guessesFor(
  series: Series,
  history: History | undefined,
  typed: string,
  fields: FieldTexts,
): Guess[] {
  const earlier = (history?.rules ?? [])
    .filter((rule) => rule !== history?.rule)
    .flatMap((rule) => rule.formatsFor(series));
  const all = [
    ...readBy(series.format, 'today', typed, fields),
    ...series.declaration.formerFormats.flatMap((format) =>
      readBy(format, 'former', typed, fields),
    ),
    ...earlier.flatMap((format) => readBy(format, 'history', typed, fields)),
  ];
  // A row may hold the very text though no format prints it so: its check digit function may be
  // gone, or a free text may run into the value.
  if (history?.hasPast || all.some(({ isFree }) => isFree))
    all.push({
      text: typed,
      fields,
      distance: 0,
      source: 'history',
      needsRow: true,
      isFree: true,
      hasRival: false,
    });
  return all.flatMap((guess) => asStored(series, guess) ?? []);
}

function readBy(
  format: Format,
  source: Guess['source'],
  typed: string,
  known: FieldTexts,
): Guess[] {
  const readings = readTyped(format, typed, known);
  const isFree = hasFreeText(format, known);

  const guesses = readings.flatMap((reading) => {
    const { text, fields, distance } = reading;
    const hasRival =
      !isFree && readings.some((other) => other !== reading && other.distance <= distance);
    const guess: Guess = { text, fields, distance, source, needsRow: false, isFree, hasRival };
    const respelt = isFree
      ? CASES.map((inCase) => printInCase(format, reading, known, inCase))
      : [];
    const others = respelt
      .filter((one) => one !== text)
      .map((one) => ({ ...guess, text: one, distance: distance + OTHER_CASE, needsRow: true }));
    return [guess, ...others];
  });
  const usesKnown = format.fieldPaths.some((path) => Object.hasOwn(known, path));
  if (!usesKnown || readings.some(isAsTyped)) return guesses;
  // A field may have changed since the number was printed.
  return [
    ...guesses,
    ...readBy(format, source, typed, {}).map((guess) => ({ ...guess, needsRow: true })),
  ];
}

function printInCase(
  format: Format,
  reading: Reading,
  known: FieldTexts,
  inCase: (text: string) => string,
): string {
  const fields = Object.fromEntries(
    Object.entries(reading.fields).map(([path, text]) => [path, inCase(text)]),
  );
  const { value } = reading;
  const isFreeCode = typeof value === 'string' && !format.options.pattern;
  return format.print(
    format.frameOf({ ...reading, fields: { ...fields, ...known } }),
    isFreeCode ? inCase(value) : value,
  );
}

/** Returns `undefined` for a text that the column could not hold, and that a query might fail on. */
function asStored({ column }: Series, guess: Guess): Guess | undefined {
  const { text } = guess;
  if (!isStorable(text) || column?.canHold(text) === false) return undefined;
  return column ? { ...guess, text: column.toStored(text) } : guess;
}
