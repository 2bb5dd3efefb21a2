import { previewNumber } from 'typeorm-numbering';
import { in2026, INV, expectFailure, formatted, text } from '../../support/models';
import { open } from '../../support/database';

test.each([
  [{}, {}, '0'],
  [INV, {}, 'INV-2026-0001'],
  [{ ...INV, date: 'day' }, { day: '2025-12-31' }, 'INV-2025-0001'],
  [{ format: '{branch}/{fy}/%A', fiscalYearStart: 7 }, { branch: 'N' }, 'N/25/A'],
  [{ startValue: 36, checkDigit: 'rf' }, {}, 'RF0236'],
  [{ format: '#H-%i', timeZone: 'Asia/Tokyo' }, {}, '21-0'],
  ...[
    ['JST', '21'],
    ['PST', '05'],
    ['EST', '07'],
    ['CET', '14'],
  ].map(([timeZone, hour]) => [{ format: '#H-%i', timeZone }, {}, `${hour}-0`]),
])('%j for %j is %j, as a first save gives', async (options, sample, expected) => {
  expect(previewNumber(options, sample, in2026.settings)).toBe(expected);
  const Invoice = formatted(options, { day: text({ default: '' }), branch: text({ default: '' }) });
  const db = await open([Invoice], in2026);
  expect((await db.manager.save(Invoice, { ...sample })).number).toBe(expected);
});

test("a rule's nulls and 'never' are read as perScope reads them", () => {
  expect(previewNumber({ format: 'A%i', startValue: null, reset: 'never' })).toBe('A0');
});

test('a random series shows an example', () => {
  expect(previewNumber({ type: 'random', pattern: 'XX-X', format: 'X%s' })).toMatch(/^X\d\d-\d$/);
});

test.each([
  [{ format: 'INV' }, 'INVALID_FORMAT'],
  [{ timeZone: 'Mars/Olympus' }, 'INVALID_OPTION'],
  [{ startValue: 5, maximum: 4 }, 'INVALID_OPTION'],
  [{ format: '{branch}-%i' }, 'MISSING_FIELD'],
  [{ format: 'INVOICE-%09i', maxLength: 16 }, 'TOO_LONG'],
  [{ format: '{password}-%i', fields: ['branch'] }, 'INVALID_FORMAT'],
  [{ format: '%i', reset: 'yearly', fields: [] }, 'REPEATING_FORMAT'],
  ['INV-%i', 'INVALID_OPTION'],
])('%j is refused with %s', (options, code) => expectFailure(() => previewNumber(options), code));
