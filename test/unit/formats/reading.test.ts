import fc from 'fast-check';
import { numbering, previewNumber } from 'typeorm-numbering';
import { insertRaw, open } from '../../support/database';
import { expectFailure, formatted, in2026, text } from '../../support/models';

const seed = 2026;
const KEY = 'WEB-2';

const DECLARATIONS = [
  { format: 'INV-#Y-%04i', reset: 'yearly' },
  { format: '#b/#y/%i', reset: 'monthly' },
  { format: '{key}-%i' },
  { format: '{key}%04i' },
  { format: 'N%x' },
  { format: '#Y-%A', reset: 'yearly' },
  { format: '#Y%04i', reset: 'yearly', checkDigit: 'rf' },
  { format: 'P-%05i', checkDigit: 'mod97' },
].map((options) => ({ ...options, startValue: 1, maximum: 999_999 }));

const printed = (options, value) =>
  previewNumber({ ...options, startValue: value }, { key: KEY }, in2026.settings);

/** Stores a text behind the library's back, and gives the value that the audit reads in it. */
async function readerOf(options) {
  const Invoice = formatted(options, { key: text() });
  const db = await open([Invoice], in2026);
  const series = numbering(db).series(Invoice, 'number');
  return async (number) => {
    await db.manager.clear(Invoice);
    await insertRaw(db, Invoice, [
      { key: KEY, number },
      { key: KEY, number },
    ]);
    const { duplicates, unparsed } = await series.audit();
    return unparsed.length > 0 ? undefined : duplicates[0];
  };
}

const fullWidth = (one) => String.fromCharCode(one.charCodeAt(0) + 0xfee0);
const respellings = fc.record({
  letters: fc.infiniteStream(
    fc.constantFrom(
      (one) => one,
      (one) => one.toLowerCase(),
      (one) => one.toUpperCase(),
      fullWidth,
    ),
  ),
  before: fc.constantFrom('', ' ', '\t', '\u3000'),
  after: fc.constantFrom('', '  ', '\u00a0', '\r\n'),
  isGrouped: fc.boolean(),
});

describe.each(DECLARATIONS)('under $format', (options) => {
  const values = fc.integer({ min: 1, max: options.maximum });

  test('a number that is respelt in any forgiven way reads back as its value', async () => {
    const read = await readerOf(options);
    const readsBack = async (value, { letters, before, after, isGrouped }) => {
      const characters = Array.from(printed(options, value), (one) => letters.next().value(one));
      const spelt = characters
        .join('')
        .replace(/.{4}/g, isGrouped && options.checkDigit ? '$& ' : '$&');
      expect(await read(before + spelt + after)).toMatchObject({ value });
    };
    await fc.assert(fc.asyncProperty(values, respellings, readsBack), { seed, numRuns: 60 });
  });

  test('no damaged text reads as a value that its row cannot have had', async () => {
    const read = await readerOf(options);
    const outcomes = new Set();
    const edit = fc.tuple(
      fc.nat(14),
      fc.nat(2),
      fc.constantFrom('', '0', '7', '2025', '20260301', '-', '-1', 'x', '.5', ' '),
    );
    const isPossible = async (value, edits) => {
      const damaged = edits.reduce(
        (number, [at, count, added]) => number.slice(0, at) + added + number.slice(at + count),
        printed(options, value),
      );
      const found = await read(damaged);
      outcomes.add(found !== undefined);
      if (!found) return;
      expect(found.value).toBeLessThanOrEqual(options.maximum);
      // The text must end in that value, as the format prints it, and the value must be all of its last part.
      const plain = damaged
        .trim()
        .toUpperCase()
        .replaceAll(options.checkDigit ? ' ' : '\0', '');
      expect(plain).toMatch(shapeOf(options, found.value));
    };
    const edits = fc.array(edit, { minLength: 1, maxLength: 2 });
    await fc.assert(fc.asyncProperty(values, edits, isPossible), { seed, numRuns: 150 });
    expect([...outcomes].sort()).toEqual([false, true]);
  });
});

/** Every text that a row with this value can hold. Its key may have been any other that has no digit at its end. */
function shapeOf({ format }, value) {
  const digits = `0*${value}`;
  const pattern = {
    'INV-#Y-%04i': `INV-\\d{4}-${digits}`,
    '#b/#y/%i': `[A-Z]{3}/\\d\\d/${digits}`,
    '{key}-%i': `.*-${digits}`,
    '{key}%04i': `(${KEY}|.*\\D|)${digits}`,
    'N%x': `N0*${value.toString(16).toUpperCase()}`,
    '#Y-%A': `\\d{4}-${value > 0 && previewNumber({ format: '%A', startValue: value })}`,
    '#Y%04i': `RF\\d{6}${digits}`,
    'P-%05i': `P-${digits}\\d\\d`,
  }[format];
  return new RegExp(`^${pattern}$`);
}

describe('dates', () => {
  const dayOf = (day) =>
    previewNumber({ format: '#F #H:#M/%i', date: 'day', timeZone: 'Europe/Paris' }, { day });

  test.each([
    ...['2026/03/05', '2026-3-5', '2026.03.05', '20260305', ' 2026-03-05\u00a0', '2026年3月5日']
      .concat(['5 Mar 2026', '05-MAR-2026', 'March 5th, 2026', 'Thu, 5 Mar 2026', '2026-W10-4'])
      .concat('２０２６－０３－０５')
      .map((day) => [day, '2026-03-05 00:00']),
    ['25/03/2026', '2026-03-25 00:00'],
    ['03/25/2026 2:07 PM', '2026-03-25 14:07'],
    ['3.3.2026', '2026-03-03 00:00'],
    ['2026-03-05 14:07:09 +0100', '2026-03-05 14:07'],
    ['Thu, 05 Mar 2026 23:30:00 GMT', '2026-03-06 00:30'],
    ['Thu Mar 05 2026 14:07:09 GMT-0500 (Eastern Standard Time)', '2026-03-05 20:07'],
  ])('%j is %s', (day, expected) => expect(dayOf(day)).toBe(`${expected}/0`));

  test.each([
    ['', 'empty'],
    ['05.03.2026', 'day and month could be swapped'],
    ['5 Mar 26', 'four digits'],
    ['2026-02-30', 'invalid'],
    ['2025-31-12', 'invalid'],
    ['2026-03-05 14:07 CST', 'offset'],
    ['tomorrow', 'not a date'],
    [46_086, 'not a date'],
  ])('%j is refused: %s', (day, reason) => expectFailure(() => dayOf(day), 'INVALID_DATE', reason));
});
