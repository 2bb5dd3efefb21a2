import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { NumberingError, UniqueNumber, hasValidCheckDigit, numbering } from 'typeorm-numbering';
import { open, saveEach } from '../../support/database';
import { expectFailure, formatted, text } from '../../support/models';
import { FORMAT_CASES } from './format-cases';

const seed = 2026;
let names = 0;

async function printer() {
  const db = await open([]);
  return (options, sample = {}) => numbering(db).generator(`g${names++}`, options).next(sample);
}

describe('printing', () => {
  test.each(FORMAT_CASES)(
    '%j prints %j at %s in %s as %j',
    async (format, startValue, instant, timeZone, expected) => {
      expect(
        await (
          await printer()
        )({ format, startValue, timeZone, date: 'at' }, { at: new Date(instant) }),
      ).toBe(expected);
    },
  );

  test.each([
    ['%%%i##{{}}', '%7#{}'],
    ['INV#%i', 'INV#7'],
    ['#%i#', '#7#'],
    ['%+05d', '+0007'],
    ['%6.3x|', '   007|'],
  ])('%j prints 7 as %j', async (format, expected) => {
    expect(await (await printer())({ format, startValue: 7 })).toBe(expected);
  });

  test("does not depend on the process's zone or locale", () => {
    const script = `
      const { DataSource } = require('typeorm');
      const { numbering, withNumbering } = require('typeorm-numbering');
      new DataSource(withNumbering({ type: 'better-sqlite3', database: ':memory:', synchronize: true })).initialize().then(async (db) => {
        const series = numbering(db).generator('g', { format: '#F #H #A #B %i', date: 'at', timeZone: 'America/Los_Angeles' });
        for (const at of ['2026-01-01', '2026-01-01T05:00', new Date('2026-01-01T05:00Z')]) console.log(await series.next({ at }));
      });`;
    for (const [TZ, LC_ALL] of [
      ['Pacific/Kiritimati', 'ar_EG.UTF-8'],
      ['Pacific/Pago_Pago', 'th_TH.UTF-8'],
    ]) {
      expect(
        execFileSync(process.execPath, ['-e', script], {
          env: { ...process.env, TZ, LC_ALL },
          encoding: 'utf8',
        }),
      ).toBe(
        '2026-01-01 00 Thursday January 0\n2026-01-01 05 Thursday January 1\n2025-12-31 21 Wednesday December 2\n',
      );
    }
  });
});

describe('check digits', () => {
  test.each([
    ['luhn', '7992739871', '79927398713'],
    ['luhn', '7894', '78949'],
    ['luhn', '8667046', '86670460'],
    ['luhn', '2026-0042', '2026-00425'],
    ['mod97', '969500KSV493XWY0PS', '969500KSV493XWY0PS33'],
    ['mod97', '99991234567890121414', '9999123456789012141490'],
    ['mod97', '32', '3202'],
    ['mod97', '65', '6597'],
    ['mod97', '97', '9798'],
    ['rf', '539007547034', 'RF18539007547034'],
    ['rf', '5390075470Y', 'RF185390075470Y'],
    ['rf', 'G72UUR', 'RF45G72UUR'],
    ['rf', '36', 'RF0236'],
  ])('%s turns %s into %s, and notices a wrong digit', async (checkDigit, body, expected) => {
    expect(await (await printer())({ type: 'random', generate: () => body, checkDigit })).toBe(
      expected,
    );
    expect(hasValidCheckDigit(checkDigit, expected)).toBe(true);
    expect(
      hasValidCheckDigit(
        checkDigit,
        expected.replace(/\d(?=\D*$)/, (digit) => `${(+digit + 1) % 10}`),
      ),
    ).toBe(false);
  });

  test('reads a reference as people type it, and rejects what is none', async () => {
    expect(hasValidCheckDigit('rf', 'rf18 5390 0754 7034')).toBe(true);
    expect(
      ['', '0', 'RF', null].flatMap((one) =>
        ['luhn', 'mod97', 'rf'].filter((scheme) => hasValidCheckDigit(scheme, one)),
      ),
    ).toEqual([]);
    await expectFailure(() => hasValidCheckDigit('crc', '1'), 'INVALID_ARGUMENT', "'crc'");
    await expectFailure((await printer())({ format: '%022i', checkDigit: 'rf' }), 'TOO_LONG', 'RF');
  });
});

describe('properties', () => {
  const instant = fc.date({
    min: new Date('1990-01-01'),
    max: new Date('2060-01-01'),
    noInvalidDate: true,
  });

  test('the parser accepts any string or throws a NumberingError', () => {
    const piece = fc.oneof(
      fc.constantFrom(...'%#{}-+0^.9isYx', '%i', '{a.b}', '{FY}'),
      fc.string({ unit: 'binary', maxLength: 2 }),
    );
    const outcomes = new Set();
    const parse = (pieces) => {
      try {
        UniqueNumber({ format: pieces.join('') })({}, 'number');
        outcomes.add('accepted');
      } catch (error) {
        expect(error).toBeInstanceOf(NumberingError);
        outcomes.add(error.code);
      }
    };
    fc.assert(fc.property(fc.array(piece, { maxLength: 8 }), parse), { seed, numRuns: 3_000 });
    expect([...outcomes].sort()).toEqual(['INVALID_FORMAT', 'accepted']);
  });

  test('a printed value is read back, for any legal format', async () => {
    const dateField = fc.constantFrom(
      ...[...'YyCmdjHIpMSGgVUWuwaAbBF'].map((letter) => `#${letter}`),
      '#-m',
      '#-d',
      '#^b',
      '{FY}',
      '{fye}',
      '{quarter}',
    );
    const side = fc
      .array(fc.oneof(dateField, fc.constantFrom(...'-/ .07aF_!\\(*', '%%', '##', '{kind}')), {
        maxLength: 4,
      })
      .map((all) => all.join(''));
    const field = fc.tuple(
      fc.constantFrom('', '0', '-', '+'),
      fc.constantFrom('', '3', '12'),
      fc.constantFrom('', '.4'),
      fc.constantFrom(...'idsxXob'),
    );
    const inputs = fc.record({
      format: fc
        .tuple(side, field, side)
        .map(([before, parts, after]) => `${before}%${parts.join('')}${after}`),
      checkDigit: fc.constantFrom(undefined, 'luhn', 'mod97'),
      value: fc.bigInt({ min: 0n, max: 2n ** 62n }),
      kind: fc.constantFrom('A', '7', 'x-1', ''),
      now: instant,
    });
    await fc.assert(
      fc.asyncProperty(inputs, async ({ format, checkDigit, value, kind, now }) => {
        let Invoice;
        try {
          Invoice = formatted({ format, checkDigit }, { kind: text() });
        } catch (error) {
          fc.pre(error.code !== 'INVALID_FORMAT');
        }
        const db = await open([Invoice], { settings: { now: () => now } });
        await numbering(db).series(Invoice, 'number').setNext(value);
        await saveEach(db, Invoice, [{ kind }]);
        await db.query('DELETE FROM numbering_counter');
        expect(await numbering(db).generator('invoice.number').peek()).toBe(String(value + 1n));
        await db.destroy();
      }),
      { seed, numRuns: 300 },
    );
  });

  test('two instants share a counter exactly when they share a period', async () => {
    const db = await open([]);
    const HOUR = 3_600_000;
    const changes = [
      '2024-03-31T01:00Z',
      '2024-10-27T01:00Z',
      '2025-11-02T09:00Z',
      '2018-11-04T03:00Z',
      '2025-04-05T15:00Z',
      '2026-12-31T12:00Z',
    ];
    const inputs = fc.record({
      reset: fc.constantFrom('hourly', 'daily', 'weekly', 'monthly', 'quarterly', 'yearly'),
      timeZone: fc.constantFrom(
        'Europe/Berlin',
        'America/Los_Angeles',
        'America/Sao_Paulo',
        'Australia/Lord_Howe',
        'Asia/Kathmandu',
      ),
      fiscalYearStart: fc.constantFrom(1, 4, 11),
      around: fc.constantFrom(...changes).map(Date.parse),
      reach: fc.constantFrom(1.5 * HOUR, 30 * HOUR, 200 * HOUR, 3_000 * HOUR),
      offsets: fc.array(fc.integer({ min: -100, max: 100 }), { minLength: 2, maxLength: 2 }),
    });

    // Worked out with Intl alone, so that it shares nothing with the library.
    function periodOf(at, { reset, timeZone, fiscalYearStart }) {
      const [year, month, day, hour] = at
        .toLocaleString('sv-SE', { timeZone })
        .split(/\D/)
        .map(Number);
      const days = Date.UTC(year, month - 1, day) / (24 * HOUR);
      const months = year * 12 + month - fiscalYearStart;
      return {
        hourly: days * 24 + hour,
        daily: days,
        weekly: Math.floor((days + 3) / 7),
        monthly: months,
        quarterly: Math.floor(months / 3),
        yearly: Math.floor(months / 12),
      }[reset];
    }

    await fc.assert(
      fc.asyncProperty(inputs, async ({ around, reach, offsets, ...options }) => {
        const [a, b] = offsets.map((offset) => new Date(around + (offset * reach) / 100));
        const series = numbering(db).generator(`g${names++}`, { ...options, date: 'at' });
        await series.next({ at: a });
        expect(await series.next({ at: b })).toBe(
          periodOf(a, options) === periodOf(b, options) ? '1' : '0',
        );
      }),
      { seed, numRuns: 1_000 },
    );
  });
});

describe('draws are uniform', () => {
  // With nine degrees of freedom, chance passes this less than once in a billion runs.
  const LIMIT = 62;
  function chiSquared(buckets) {
    const expected = buckets.length / 10;
    const counts = Array.from(
      { length: 10 },
      (_, bucket) => buckets.filter((one) => one === bucket).length,
    );
    return counts.reduce((sum, count) => sum + (count - expected) ** 2 / expected, 0);
  }

  // A remainder of 32, 48 or 64 random bits would favour the low part of these ranges.
  test.each([3n * 2n ** 30n, 3n * 2n ** 46n, 3n * 2n ** 61n])('over %s values', async (size) => {
    const values = await numbering(await open([]))
      .generator('g', { type: 'random', maximum: size - 1n })
      .nextMany(10_000);
    expect(chiSquared(values.map((value) => Number((BigInt(value) * 10n) / size)))).toBeLessThan(
      LIMIT,
    );
  });

  test('in each place of a pattern', async () => {
    const codes = await numbering(await open([]))
      .generator('g', { type: 'random', pattern: 'X'.repeat(20) })
      .nextMany(10_000);
    for (const place of [0, 9, 19])
      expect(chiSquared(codes.map((code) => Number(code[place])))).toBeLessThan(LIMIT);
  });
});
