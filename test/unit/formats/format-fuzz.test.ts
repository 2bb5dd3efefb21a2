import fc from 'fast-check';
import { NumberingError, numbering, previewNumber } from 'typeorm-numbering';
import { insertRaw, open } from '../../support/database';
import { expectFailure, formatted, in2026, text } from '../../support/models';

// FUZZ_RUNS and FUZZ_SEED make a longer run, or another.
const fuzz = (numRuns) => ({
  seed: Number(process.env.FUZZ_SEED ?? 23),
  numRuns: numRuns * Number(process.env.FUZZ_RUNS ?? 1),
});

const piece = fc.constantFrom(
  ...[
    '{key}',
    '{key}',
    '-',
    '-',
    '/',
    ' ',
    'x',
    '0',
    '#Y',
    '#y',
    '#-d',
    '#b',
    '{fy}',
    '%%',
    'é',
    '😀',
    '(.*',
    '\\',
  ],
);
const value = fc.constantFrom('%i', '%04i', '%5i', '%-5i', '%x', '%A', '%+d', '%.3d', '%b');
const side = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(''));
const formats = fc.tuple(side, value, side).map((parts) => parts.join(''));

const preview = (format, startValue) =>
  previewNumber({ format, startValue }, { key: 'K' }, in2026.settings);

test('any text is a format, or is refused with a NumberingError', () => {
  const noise = fc.oneof(
    piece,
    value,
    fc.constantFrom(...'%#{}.-+09', '\ud83d', '\0'),
    fc.string(),
  );
  const property = fc.property(fc.array(noise, { maxLength: 12 }), (pieces) => {
    let printed;
    try {
      printed = preview(pieces.join(''), 1);
    } catch (error) {
      return expect(error).toBeInstanceOf(NumberingError);
    }
    expect(Buffer.from(printed).toString()).toBe(printed);
  });
  fc.assert(property, fuzz(2_000));
});

test.each(['\ud83d-%i', '%i\udc00', '\0%i'])('the format %j cannot be stored', (format) =>
  expectFailure(() => preview(format, 1), 'INVALID_FORMAT'),
);

test('a printed number is read back, and no text stalls the reader', async () => {
  const stalling = fc.constantFrom('-', '0', '0-', ' ', 'x', 'K-').map((one) => one.repeat(3_000));
  const property = fc.asyncProperty(
    formats,
    fc.integer({ min: 1, max: 999 }),
    stalling,
    async (format, start, junk) => {
      let number;
      try {
        number = preview(format, start);
      } catch {
        return;
      }
      const Invoice = formatted({ format, startValue: start }, { key: text() });
      const db = await open([Invoice], in2026);
      await insertRaw(
        db,
        Invoice,
        [number, `${junk}!`].map((one) => ({ key: 'K', number: one })),
      );
      const { unparsed } = await numbering(db).series(Invoice, 'number').audit();
      expect(unparsed.map((one) => one.value)).not.toContain(number);
      expect((await db.manager.save(Invoice, { key: 'K' })).number).not.toBe(number);
      await db.destroy();
    },
  );
  await fc.assert(property, fuzz(100));
});
