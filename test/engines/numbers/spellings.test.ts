import { DateTime } from 'luxon';
import { Column, ManyToOne } from 'typeorm';
import { UniqueNumber, alphabets, numbering } from 'typeorm-numbering';
import {
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  timestamp,
} from '../../support/database';
import {
  INV,
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  sequenced,
  text,
  unique,
  withNumbers,
} from '../../support/models';

async function seriesOf(entity, others = [], options = {}) {
  const db = await open([entity, ...others], { ...in2026, ...options });
  return { db, series: numbering(db).series(entity, 'number') };
}

describe('a number that is spelt a little differently', () => {
  const CASES = [
    ...[
      'inv-2026-0003',
      'Inv-2026-0003',
      ' INV-2026-0003',
      'INV-2026-0003 ',
      '\tinv-2026-3\u00a0',
      'INV-2026-０００３',
      'INV-２０２６-０００３',
      'ＩＮＶ－２０２６－０００３',
    ].map((one) => [INV, one, 'INV-2026-0004']),
    [{ format: 'N%X' }, 'nff', 'N100'],
    [{ format: '#b/#Y/%i', reset: 'monthly' }, 'JUN/2026/7', 'Jun/2026/8'],
    [{ checkDigit: 'rf' }, 'RF18 5390 0754 7034', 'RF88539007547035'],
    [{ checkDigit: 'rf', format: '#Y%04i', reset: 'yearly' }, 'rf74 2026 0003', 'RF4720260004'],
  ];

  test.each(CASES)('%j reads %j, stored or supplied', async (options, number, next) => {
    for (const write of [insertRaw, saveEach]) {
      const Invoice = model('Invoice', { number: [UniqueNumber(options), text(unique)] });
      const { db } = await seriesOf(Invoice);
      // An existing counter must hear of a supplied number without a search.
      if (write === saveEach) await numbering(db).series(Invoice, 'number').setNext(1);
      await write(db, Invoice, [{ number }]);
      await db.manager.save(Invoice, {});
      expect(await stored(db, Invoice)).toEqual([number, next]);
      await db.destroy();
    }
  });

  test('is found by sync() in any spelling, and is a duplicate beside the usual one', async () => {
    const Invoice = formatted(INV);
    const { db, series } = await seriesOf(Invoice);
    await db.manager.save(Invoice, {});
    await insertRaw(db, Invoice, withNumbers(['iNv-2026-0001', '\u200bINV-2026-0002']));
    expect(await series.sync()).toEqual({ raised: 1, claimed: 0, unparsed: 0 });
    expect(await series.audit()).toMatchObject({
      gaps: [],
      duplicates: [{ value: 1, count: 2 }],
      unparsed: [],
    });
  });

  test('in a random code, case counts only if the alphabet has both', async () => {
    const code = (alphabet) => [
      UniqueNumber({ type: 'random', pattern: 'X', alphabet, format: 'K-%s', maxTries: Infinity }),
      text(nullable),
    ];
    const Item = model('Item', { number: code('AB'), mixed: code('aA') });
    const { db, series } = await seriesOf(Item);
    await insertRaw(db, Item, [{ number: 'k-a', mixed: 'k-a' }]);
    await numbering(db).series(Item, 'mixed').sync();
    expect(await series.next()).toBe('K-B');
    const mixed = numbering(db).series(Item, 'mixed').next();
    // There the column itself finds the two equal.
    if (isMariadb) await expectFailure(mixed, 'TRIES_EXHAUSTED');
    else expect(await mixed).toBe('K-A');
  });

  test('a supplied random code is claimed as the series spells it', async () => {
    const Invoice = formatted({
      type: 'random',
      pattern: 'X-X',
      alphabet: alphabets.upper.slice(0, 1),
    });
    const { db, series } = await seriesOf(Invoice);
    await db.manager.save(Invoice, { number: ' a-ａ ' });
    await expectFailure(series.next(), 'TRIES_EXHAUSTED');
  });

  testIf(isPostgres)('under a nondeterministic collation', async () => {
    const Invoice = formatted(INV);
    const { db, series } = await seriesOf(Invoice);
    await db.query(`CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      ALTER TABLE invoice ALTER number TYPE varchar COLLATE loose`);
    await insertRaw(db, Invoice, withNumbers(['inv-2026-0001']));
    expect([
      await saveEach(db, Invoice, [{}]),
      (await series.audit({ period: '2026' })).ok,
    ]).toEqual([['INV-2026-0002'], true]);
  });

  testIf(isMariadb)('in a column that cannot hold full-width digits', async () => {
    const Invoice = model('Invoice', { number: [UniqueNumber(INV), text({ charset: 'latin1' })] });
    const { db } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['inv-2026-0001']));
    expect(await saveEach(db, Invoice, [{}])).toEqual(['INV-2026-0002']);
  });
});

describe('blank text is no number', () => {
  testIf(isSqlite)('in an integer column', async () => {
    const Item = sequenced();
    const { db, series } = await seriesOf(Item);
    await db.query(`INSERT INTO item (number) VALUES (1), (2), (''), ('x')`);
    expect(await saveEach(db, Item, [{}])).toEqual([3]);
    expect(await series.audit()).toMatchObject({
      unparsed: [{ value: 'x' }],
      unnumbered: [{ key: { id: 3 } }],
    });
  });

  test('in a text column', async () => {
    const Invoice = formatted({ startValue: 1 });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['', '  ']));
    expect((await series.audit()).unnumbered).toHaveLength(2);
    await series.backfill();
    await db.manager.save(Invoice, { number: ' ' });
    expect(await stored(db, Invoice)).toEqual(['1', '2', '3']);
  });
});

describe('a {field} that has changed', () => {
  test('sheds no digits into the counter', async () => {
    const Shop = model('Shop', { prefix: text() });
    const Invoice = formatted(
      { format: '{shop.prefix}%04i', scope: 'shop', startValue: 1 },
      { shop: ManyToOne(() => Shop) },
    );
    const { db, series } = await seriesOf(Invoice, [Shop]);
    const shop = await db.manager.save(Shop, { prefix: 'INV2025' });
    await saveEach(db, Invoice, blanks(3, { shop }));
    await db.manager.save(Shop, Object.assign(shop, { prefix: 'INV2026' }));
    await db.manager.save(Invoice, { shop });
    expect(await series.sync()).toEqual({ raised: 0, claimed: 0, unparsed: 3 });
    expect(await saveEach(db, Invoice, [{ shop }])).toEqual(['INV20260005']);
    expect((await series.audit()).unparsed[0].reason).toContain('more than one value');
  });

  test.each([
    ['{key}-%i', 'WEB', ['WEB-1', 'WEB-2', 'WEB-2-20260301', 'WEB-COPY-77'], 'WEB-3', 2],
    ['{key}-%i', 'NEW', ['OLD-1', 'MY-APP2-2'], 'NEW-3', 0],
    ['{key}-%i', 'NEW', ['OLD-1', 'OLD-1-20260301'], 'NEW-2', 1],
    ['%i/{key}', 'NEW', ['1/OLD', '20260301/2/NEW'], '2/NEW', 1],
    ['{key}%03i', 'NEW', ['OLD001'], 'NEW002', 0],
    ['%i{key}', 'NEW', ['1NEW', '22026X'], '2NEW', 1],
  ])('%s under %s reads %j', async (format, key, numbers, next, unparsed) => {
    const Invoice = formatted({ format, startValue: 1 }, { key: text() });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(numbers, { key }));
    expect(await saveEach(db, Invoice, [{ key }])).toEqual([next]);
    expect(await series.audit()).toMatchObject({
      ok: unparsed === 0,
      gaps: [],
      unparsed: { length: unparsed },
    });
  });

  test('is read from the entity where no column holds it', async () => {
    const Invoice = formatted({ format: '{label}%i' }, { year: int() });
    Object.defineProperty(Invoice.prototype, 'label', {
      get() {
        return `Y${this.year}`;
      },
    });
    const { db } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ year: 26, number: 'Y2612' }]);
    expect(await saveEach(db, Invoice, [Object.assign(new Invoice(), { year: 26 })])).toEqual([
      'Y2613',
    ]);
  });
});

test('a number beyond the maximum fails its own save, and uses nothing up', async () => {
  const Invoice = formatted({ ...INV, maximum: 9999 });
  const { db, series } = await seriesOf(Invoice);
  await expectFailure(
    db.manager.save(Invoice, { number: 'INV-2026-99999999' }),
    'MAXIMUM_EXCEEDED',
    '99999999',
  );
  await insertRaw(db, Invoice, withNumbers(['INV-2026-10000']));
  const { id, number } = await db.manager.save(Invoice, {});
  await expectFailure(
    db.manager.update(Invoice, id, { number: 'INV-2026-20000' }),
    'MAXIMUM_EXCEEDED',
  );
  expect([number, (await series.audit()).unparsed]).toMatchObject([
    'INV-2026-0001',
    [{ reason: expect.stringContaining('maximum') }],
  ]);
});

describe('a date that is spelt differently', () => {
  const yearly = (column, options = {}) =>
    formatted(
      { format: '%04i', reset: 'yearly', date: 'day', startValue: 1, ...options },
      { day: column },
    );

  test.each([
    ['2026/03/05', '0002', undefined],
    ['05.03.2026', '0002', undefined],
    [' 5 March 2026 ', '0002', undefined],
    ['05.03.26', '0001', 'year'],
    ['soon', '0001', 'not a date'],
  ])('stored as %j', async (day, next, reason) => {
    const Invoice = yearly(text());
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ number: '0001', day }]);
    expect(await saveEach(db, Invoice, [{ day: '2026-06-01' }])).toEqual([next]);
    expect((await series.audit()).unparsed.map((one) => one.reason)).toEqual(
      reason ? [expect.stringContaining(reason)] : [],
    );
  });

  test('with two meanings in two periods is reported', async () => {
    const Invoice = yearly(text(), { reset: 'monthly' });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ number: '0001', day: '05.03.2026' }]);
    expect((await series.audit()).unparsed).toMatchObject([
      { period: null, reason: expect.stringContaining('swapped') },
    ]);
  });

  test.each(['date', timestamp, 'varchar'])(
    'is read when it is saved into a %s column',
    async (type) => {
      const Invoice = yearly(Column(type), { format: '#Y-#m-%i' });
      const days = [
        '2026/03/05',
        '2026-3-5',
        '5 Mar 2026',
        'March 5th, 2026 2:07 pm',
        '2026-03-05 14:07:09 +0100',
        ' 2026-03-05 ',
        '25.03.2026',
      ];
      const { db, series } = await seriesOf(Invoice);
      expect(
        await saveEach(
          db,
          Invoice,
          days.map((day) => ({ day })),
        ),
      ).toEqual(days.map((_, at) => `2026-03-${at + 1}`));
      expect(await series.peek({ day: 'Thu, 05 Mar 2026 14:07:09 GMT' })).toBe('2026-03-8');
      await expectFailure(db.manager.save(Invoice, { day: '' }), 'INVALID_DATE', 'empty');
    },
  );

  test('is read from Luxon, behind a transformer to text', async () => {
    const transformer = {
      to: (date) => date?.toISO(),
      from: (iso) => iso && DateTime.fromISO(iso),
    };
    const Invoice = yearly(text({ transformer }));
    const { db } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ number: '0004', day: DateTime.utc(2025, 2, 1) }]);
    expect(await saveEach(db, Invoice, [{ day: DateTime.utc(2025, 3, 5) }])).toEqual(['0005']);
  });

  testIf(isSqlite).each([
    Date.UTC(2026, 2, 5),
    Date.UTC(2026, 2, 5) / 1_000,
    '2026/03/05 10:00',
    '2026-03-05T10:00:00+01:00',
  ])('is read from a datetime column that holds %j', async (value) => {
    const Invoice = yearly(Column('datetime'));
    const { db } = await seriesOf(Invoice);
    await db.query(`INSERT INTO invoice (number, day) VALUES ('0001', ?)`, [value]);
    expect(await saveEach(db, Invoice, [{ day: new Date('2026-06-01') }])).toEqual(['0002']);
  });

  testIf(isSqlite).each([
    ['date', '2026-03-05 14:07:09', '2026-03-05'],
    ['date', '2026/03/05', '2026-03-05'],
    ['datetime', '2026-03-05T14:07:09Z', new Date('2026-03-05T14:07:09Z')],
    ['datetime', Date.parse('2026-03-05T14:07:09Z'), new Date('2026-03-05T14:07:09Z')],
  ])('is one scope in a %s column that holds %j', async (type, value, day) => {
    const Item = sequenced({ scope: 'day' }, { day: Column(type) });
    const { db, series } = await seriesOf(Item);
    await db.query(`INSERT INTO item (number, day) VALUES (1, ?), (7, '2026-03-06'), (9, 'soon')`, [
      value,
    ]);
    expect(await saveEach(db, Item, [{ day }])).toEqual([2]);
    expect((await series.audit()).unparsed).toMatchObject([
      { value: '9', reason: 'its scope day cannot be read' },
    ]);
  });

  testIf(isMariadb)('is one scope under dateStrings and timezone', async () => {
    const Item = sequenced({ scope: 'at' }, { at: Column('datetime') });
    const { db } = await seriesOf(Item, [], { dateStrings: true, timezone: '+05:00' });
    const at = new Date('2026-03-05T14:07:09Z');
    await insertRaw(db, Item, [{ at, number: 1 }]);
    expect(await saveEach(db, Item, [{ at }])).toEqual([2]);
  });
});
