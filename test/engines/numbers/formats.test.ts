import { Column, ManyToOne, Unique } from 'typeorm';
import { UniqueNumber, hasValidCheckDigit } from 'typeorm-numbering';
import { insertRaw, open, saveEach, stored } from '../../support/database';
import {
  INV,
  MODES,
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  text,
  unique,
  withNumbers,
} from '../../support/models';
import { seriesOf } from '../../support/series-in-2026';

describe('sequential @UniqueNumber', () => {
  test('starts at 0 by default', async () => {
    const Invoice = formatted();
    expect(await saveEach(await open([Invoice]), Invoice, blanks(2))).toEqual(['0', '1']);
  });

  test('takes startValue, step and scope, and fails past maximum without burning a number', async () => {
    const Invoice = formatted(
      { startValue: 10, step: 5, maximum: 20, scope: 'tenant' },
      { tenant: int() },
    );
    const db = await open([Invoice]);
    expect(await saveEach(db, Invoice, [{ tenant: 1 }, { tenant: 2 }, { tenant: 1 }])).toEqual([
      '10',
      '10',
      '15',
    ]);
    await db.transaction(async (manager) => {
      await expectFailure(
        manager.save(Invoice, [{ tenant: 2 }, { tenant: 1 }, { tenant: 1 }]),
        'MAXIMUM_EXCEEDED',
        '25',
        '20',
      );
    });
    expect(await saveEach(db, Invoice, [{ tenant: 1 }, { tenant: 2 }])).toEqual(['20', '15']);
  });

  test("a width is a minimum, and maxLength or the column's length is the limit", async () => {
    const number = (options, column = {}) => [
      UniqueNumber({ format: '%04i', startValue: 9999, ...options }),
      text(column),
    ];
    const Wide = model('Wide', { number: number({}) });
    const Limited = model('Limited', { number: number({ maxLength: 4 }) });
    const Narrow = model('Narrow', { number: number({}, { length: 4 }) });
    const db = await open([Wide, Limited, Narrow]);
    expect(await saveEach(db, Wide, blanks(2))).toEqual(['9999', '10000']);
    await expectFailure(saveEach(db, Limited, blanks(2)), 'TOO_LONG', "'10000'", 'maxLength');
    await expectFailure(saveEach(db, Narrow, blanks(2)), 'TOO_LONG', "column's length");
    expect(await stored(db, Narrow)).toEqual(['9999']);
  });

  test('prints entity values as text, whatever they contain', async () => {
    const Project = model('Project', { code: text() });
    const Invoice = formatted(
      { format: '{project.code}/{kind}-%i' },
      { kind: text(), project: ManyToOne(() => Project) },
    );
    const db = await open([Project, Invoice]);
    const project = await db.manager.save(Project, { code: "%i#Y{kind}$&'" });
    expect(await saveEach(db, Invoice, [{ project, kind: 'x' }])).toEqual(["%i#Y{kind}$&'/x-0"]);
    await expectFailure(db.manager.save(Invoice, { project }), 'MISSING_FIELD', '{kind}');
  });

  test.each(['luhn', 'mod97', 'rf', (body) => `-${body.length}`])(
    'adds check digits, and adopts numbers that carry them (%s)',
    async (checkDigit) => {
      const Invoice = formatted({ format: '26%i', startValue: 9, checkDigit });
      const db = await open([Invoice]);
      const numbers = await saveEach(db, Invoice, blanks(2));
      await db.query('DELETE FROM numbering_counter');
      numbers.push(...(await saveEach(db, Invoice, [{}])));
      expect(numbers.map((one) => hasValidCheckDigit(checkDigit, one))).toEqual([true, true, true]);
      expect(numbers[2]).toMatch(/^(RF\d\d)?2611/);
    },
  );
});

describe('formats that are bound to repeat', () => {
  test.each([
    [{ reset: 'monthly', format: '#m-%i' }],
    [{ reset: 'weekly', format: '#Y-#V-%i' }],
    [{ reset: 'yearly', fiscalYearStart: 4, format: '#Y-%i' }],
    [{ scope: 'tenant', format: 'INV-%i' }],
  ])('%j is refused under a unique constraint', async (options) => {
    const Invoice = model('Invoice', {
      number: [UniqueNumber(options), text(unique)],
      tenant: int(),
    });
    await expectFailure(
      (await open([Invoice])).manager.save(Invoice, { tenant: 1 }),
      'REPEATING_FORMAT',
      'Invoice.number',
    );
  });

  test('daily tickets stay legal beside their day', async () => {
    const Invoice = formatted(
      { reset: 'daily', date: 'day', startValue: 1 },
      { day: Column('date') },
      Unique(['day', 'number']),
    );
    const days = ['2026-01-01', '2026-01-01', '2026-01-02'].map((day) => ({ day }));
    expect(await saveEach(await open([Invoice]), Invoice, days)).toEqual(['1', '2', '1']);
  });
});

describe.each(MODES)("with assign: '%s'", (assign) => {
  test('formerFormats are read by first use, sync and audit', async () => {
    const Invoice = formatted({ ...INV, assign, formerFormats: ['#y/%i', 'R%i-#Y'] });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['26/1', 'r2-2026', '25/1']));
    expect(await saveEach(db, Invoice, [{}, { number: '26/4' }, {}])).toEqual([
      'INV-2026-0003',
      '26/4',
      'INV-2026-0005',
    ]);
    expect([await series.sync(), (await series.audit()).ok]).toEqual([
      { raised: 1, claimed: 0, unparsed: 0 },
      true,
    ]);
  });

  test('letters count from A, and are read back', async () => {
    const Invoice = formatted(
      { assign, format: 'R-%A' },
      { small: [UniqueNumber({ assign, format: '%a', startValue: 702 }), text(nullable)] },
    );
    const { db } = await seriesOf(Invoice);
    expect(await db.manager.save(Invoice, blanks(2))).toMatchObject([
      { number: 'R-A', small: 'zz' },
      { number: 'R-B', small: 'aaa' },
    ]);
    expect(await saveEach(db, Invoice, [{ number: 'r-y' }, {}, {}])).toEqual([
      'r-y',
      'R-Z',
      'R-AA',
    ]);
  });
});
