import { Column, CreateDateColumn } from 'typeorm';
import { UniqueNumber } from 'typeorm-numbering';
import { open, saveEach, stored, timestamp } from '../../support/database';
import { blanks, expectFailure, formatted, int, model, nullable, text } from '../../support/models';

// A row's date, or else the clock, chooses the period in which it counts.

async function numbersAt(options, instants) {
  const Invoice = formatted({ startValue: 1, ...options });
  const clock = [...instants];
  const db = await open([Invoice], { settings: { now: () => new Date(clock.shift()) } });
  return saveEach(db, Invoice, blanks(instants.length));
}

describe('periods', () => {
  test.each([
    ['hourly', '2026-03-01T10:00:00Z', '2026-03-01T10:59:59Z', '2026-03-01T11:00:00Z'],
    ['daily', '2026-03-01T00:00:00Z', '2026-03-01T23:59:59Z', '2026-03-02T00:00:00Z'],
    ['weekly', '2026-12-28T00:00:00Z', '2027-01-03T23:59:59Z', '2027-01-04T00:00:00Z'],
    ['monthly', '2026-03-01T00:00:00Z', '2026-03-31T23:59:59Z', '2026-04-01T00:00:00Z'],
    ['quarterly', '2026-04-01T00:00:00Z', '2026-06-30T23:59:59Z', '2026-07-01T00:00:00Z'],
    ['yearly', '2026-01-01T00:00:00Z', '2026-12-31T23:59:59Z', '2027-01-01T00:00:00Z'],
  ])('%s starts again, and a clock that steps back does not', async (reset, first, last, next) => {
    expect(await numbersAt({ reset }, [first, last, next, last, next])).toEqual([
      '1',
      '2',
      '1',
      '3',
      '2',
    ]);
  });

  test('the hour that comes twice in Berlin repeats no number', async () => {
    const options = { reset: 'hourly', format: '#F#H-%i', timeZone: 'Europe/Berlin' };
    expect(
      await numbersAt(options, ['2024-10-27T00:30Z', '2024-10-27T01:30Z', '2024-10-27T02:30Z']),
    ).toEqual(['2024-10-2702-1', '2024-10-2702-2', '2024-10-2703-1']);
  });

  test('fiscal years and quarters begin in the given month', async () => {
    const options = {
      reset: 'yearly',
      fiscalYearStart: 4,
      format: 'INV/{fy}-{fye}/%06i Q{quarter} {FY}-{FYE}',
    };
    expect(await numbersAt(options, ['2026-03-31', '2026-04-01', '2027-01-01'])).toEqual([
      'INV/25-26/000001 Q4 2025-2026',
      'INV/26-27/000001 Q1 2026-2027',
      'INV/26-27/000002 Q4 2026-2027',
    ]);
  });

  test('the timeZone setting is the default, and the clock is read once for a call', async () => {
    const Invoice = formatted({ format: '#Y-%i', reset: 'yearly' });
    const now = jest.fn(() => new Date('2025-12-31T23:30:00Z'));
    const db = await open([Invoice], { settings: { now, timeZone: 'Asia/Tokyo' } });
    await db.manager.save(Invoice, blanks(2));
    expect(await stored(db, Invoice)).toEqual(['2026-0', '2026-1']);
    expect(now).toHaveBeenCalledTimes(1);
  });

  test("scope: 'daily' is a reset, unless a property has that name", async () => {
    expect(await numbersAt({ scope: 'daily' }, ['2026-01-01', '2026-01-01', '2026-01-02'])).toEqual(
      ['1', '2', '1'],
    );
    const Invoice = formatted({ scope: 'daily' }, { daily: int() });
    expect(
      await saveEach(await open([Invoice]), Invoice, [{ daily: 1 }, { daily: 2 }, { daily: 1 }]),
    ).toEqual(['0', '0', '1']);
  });
});

describe('document dates', () => {
  const yearly = {
    format: '#Y-%i',
    reset: 'yearly',
    startValue: 1,
    date: 'issued',
    timeZone: 'America/Los_Angeles',
  };

  test('a date column is that day in every zone, and back-dating continues its year', async () => {
    const Invoice = formatted(yearly, { issued: Column('date') });
    const dates = ['2025-12-31', '2026-01-01', new Date(2025, 11, 31, 23), new Date(2026, 0, 1, 0)];
    expect(
      await saveEach(
        await open([Invoice]),
        Invoice,
        dates.map((issued) => ({ issued })),
      ),
    ).toEqual(['2025-1', '2026-1', '2025-2', '2026-2']);
  });

  test("an instant is read in the series' zone", async () => {
    const Invoice = formatted(yearly, { issued: Column(timestamp) });
    const dates = [
      new Date('2026-01-01T03:00:00Z'),
      '2026-01-01T09:00:00+09:00',
      '2026-01-01T08:00:00Z',
    ];
    expect(
      await saveEach(
        await open([Invoice]),
        Invoice,
        dates.map((issued) => ({ issued })),
      ),
    ).toEqual(['2025-1', '2025-2', '2026-1']);
  });

  test('text without an offset is the wall clock', async () => {
    const Invoice = formatted(yearly, { issued: text() });
    expect(
      await saveEach(await open([Invoice]), Invoice, [
        { issued: '2026-01-01T00:30' },
        { issued: '2026-01-01' },
      ]),
    ).toEqual(['2026-1', '2026-2']);
  });

  test('an empty @CreateDateColumn means the clock, and stores the same reading', async () => {
    const Invoice = formatted(yearly, { issued: CreateDateColumn() });
    const now = new Date('2031-06-01T12:00:00Z');
    const db = await open([Invoice], { settings: { now: () => now } });
    expect(await saveEach(db, Invoice, [{}])).toEqual(['2031-1']);
    expect((await stored(db, Invoice, 'issued')).map(Number)).toEqual([Number(now)]);
  });

  test('a bad date names its cause, and nothing is stored', async () => {
    const Invoice = formatted(yearly, { issued: Column('date', { ...nullable }) });
    const db = await open([Invoice]);
    const cases = [
      ['03/04/2026', 'ambiguous'],
      ['2026-02-30', 'invalid'],
      [new Date(NaN), 'invalid'],
      [undefined, 'empty'],
      [20260101, 'not a date'],
      ['0026-01-01', 'outside'],
    ];
    for (const [issued, cause] of cases)
      await expectFailure(
        db.manager.save(Invoice, { issued }),
        'INVALID_DATE',
        'Invoice.number',
        'issued',
        cause,
      );
    expect(await stored(db, Invoice)).toEqual([]);
  });
});

test('the default clock follows a faked Date', async () => {
  const Invoice = model('Invoice', { number: [UniqueNumber({ format: '#Y-%i' }), text()] });
  const db = await open([Invoice]);
  const doNotFake = ['nextTick', 'queueMicrotask', 'setImmediate', 'setTimeout', 'clearTimeout'];
  jest.useFakeTimers({ now: new Date('2031-05-05'), doNotFake });
  const invoice = await db.manager.save(Invoice, {}).finally(() => jest.useRealTimers());
  expect(invoice.number).toBe('2031-0');
});
