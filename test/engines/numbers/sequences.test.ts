import {
  Column,
  DeleteDateColumn,
  JoinColumn,
  ManyToOne,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import {
  isPostgres,
  isSqlite,
  open,
  saveEach,
  statementsOf,
  stored,
  testIf,
  timestamp,
} from '../../support/database';
import {
  blanks,
  expectFailure,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  text,
} from '../../support/models';

describe('@AttrSequence', () => {
  test('counts from 1, and does not reuse a deleted or soft-deleted number', async () => {
    const Item = sequenced({}, { deletedAt: DeleteDateColumn() });
    const db = await open([Item]);
    const rows = await db.manager.save(Item, blanks(3));
    expect(numbersOf(rows)).toEqual([1, 2, 3]);
    await db.manager.delete(Item, rows[2].id);
    const fourth = await db.manager.save(Item, {});
    await db.manager.softRemove(Item, fourth);
    expect([fourth.number, ...(await saveEach(db, Item, [{}]))]).toEqual([4, 5]);
  });

  test('keeps a global and a per-customer sequence on one entity', async () => {
    const Item = sequenced(
      {},
      { customer: text(), own: [AttrSequence({ scope: 'customer' }), int()] },
    );
    const db = await open([Item]);
    const rows = await db.manager.save(Item, [
      { customer: 'A' },
      { customer: 'B' },
      { customer: 'A' },
    ]);
    expect(rows.map((row) => [row.number, row.own])).toEqual([
      [1, 1],
      [2, 1],
      [3, 2],
    ]);
  });

  test('takes startAt as a number, or as a function that is a floor at every assignment', async () => {
    const Item = sequenced(
      { startAt: 1000 },
      { floor: int(), own: [AttrSequence({ startAt: (item) => item.floor }), int()] },
    );
    const db = await open([Item]);
    await db.manager.save(Item, [{ floor: 10 }, { floor: 5 }, { floor: 50 }]);
    await saveEach(db, Item, [{ floor: 1 }, { floor: 70 }]);
    await db.manager.save(Item, [{ floor: 1 }, { floor: 80 }, { floor: 1 }]);
    await db.manager.save(Item, { floor: 1 });
    expect(await stored(db, Item)).toEqual(range(1000, 1008));
    expect(await stored(db, Item, 'own')).toEqual([10, 11, 50, 51, 70, 71, 80, 81, 82]);
  });

  test('counts through zero', async () => {
    const Item = sequenced({ startAt: -1 });
    expect(await saveEach(await open([Item]), Item, blanks(3))).toEqual([-1, 0, 1]);
  });

  test('stands on a class several times, and follows the settings', async () => {
    const Item = model(
      'Item',
      { position: int(), rank: int() },
      AttrSequence(),
      AttrSequence({ column: 'rank', startAt: 1 }),
    );
    const db = await open([Item], { settings: { column: 'position', startAt: 100 } });
    expect(await db.manager.save(Item, blanks(2))).toMatchObject([
      { position: 100, rank: 1 },
      { position: 101, rank: 2 },
    ]);
  });

  test('gives the type that loading the row gives', async () => {
    const Item = model('Item', {
      small: [AttrSequence(), Column('smallint')],
      big: [AttrSequence(), Column('bigint')],
      exact: [AttrSequence(), Column('decimal', { precision: 12, scale: 0 })],
      words: [AttrSequence(), text()],
      dated: [UniqueNumber({ format: '#Y%03i' }), int()],
    });
    const db = await open([Item], { settings: { now: () => new Date('2026-05-05') } });
    const saved = await db.manager.save(Item, {});
    expect(saved).toEqual({ ...(await db.manager.findOneBy(Item, { id: saved.id })) });
    expect(saved).toMatchObject({ small: 1, big: isSqlite ? 1 : '1', words: '1', dated: 2026000 });
  });

  test('is exact up to 2^63 - 1, and then fails', async () => {
    const Item = model('Item', {
      number: [AttrSequence({ startAt: 2n ** 63n - 2n }), Column('bigint')],
    });
    const db = await open([Item]);
    await expectFailure(db.manager.save(Item, blanks(3)), 'MAXIMUM_EXCEEDED');
    expect(await saveEach(db, Item, blanks(2))).toEqual([
      '9223372036854775806',
      '9223372036854775807',
    ]);
    await expectFailure(db.manager.save(Item, {}), 'MAXIMUM_EXCEEDED', 'Item.number');
  });

  testIf(!isSqlite)("fails clearly at the end of the column's range", async () => {
    const Item = model('Item', { number: [AttrSequence({ startAt: 32_767 }), Column('smallint')] });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await expectFailure(db.manager.save(Item, {}), 'MAXIMUM_EXCEEDED', '32767');
  });
});

describe('scopes', () => {
  test.each([[undefined], [2]])('numbers an array in order (chunk: %s)', async (chunk) => {
    const Item = sequenced({ scope: 'parent' }, { parent: text() });
    const db = await open([Item]);
    expect(
      numbersOf(
        await db.manager.save(Item, [{ parent: 'A' }, { parent: 'B' }, { parent: 'A' }], { chunk }),
      ),
    ).toEqual([1, 1, 2]);
  });

  test.each(['question', 'questionId'])(
    'a key, a loaded relation, { id } and "7" reach one counter (scope: %s)',
    async (scope) => {
      const Question = model('Question', { title: text() });
      const Item = sequenced({ scope }, { questionId: int(), question: ManyToOne(() => Question) });
      const db = await open([Question, Item]);
      const [question, other] = await db.manager.save(Question, blanks(2, { title: 'Why?' }));
      const { id } = question;
      const rows = [
        { questionId: id },
        { question },
        { question: { id } },
        { questionId: `${id}` },
        { question: other },
      ];
      expect(await saveEach(db, Item, rows)).toEqual([1, 2, 3, 4, 1]);
    },
  );

  test('a UUID reaches one counter in either letter case', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: Column('uuid') });
    const tenant = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
    expect(
      await saveEach(await open([Item]), Item, [{ tenant }, { tenant: tenant.toUpperCase() }]),
    ).toEqual([1, 2]);
  });

  test('keeps combinations, NULL, odd text and long values apart', async () => {
    const Item = sequenced(
      { scope: ['a', 'b'] },
      { a: text({ length: 400, ...nullable }), b: text(nullable) },
    );
    const db = await open([Item]);
    const long = 'x'.repeat(299);
    const scopes = [
      ['1', '23'],
      ['12', '3'],
      ['a:b', 'c'],
      ['a', 'b:c'],
      [null, 'x'],
      ['', 'x'],
      ['null', 'x'],
      ['line\nbreak', '\n'],
      [`${long}1`, ''],
      [`${long}2`, ''],
      [`'); DROP TABLE item; -- ? $1 :a`, '日本😀'],
    ];
    const rows = () => scopes.map(([a, b]) => ({ a, b }));
    expect(await saveEach(db, Item, rows())).toEqual(scopes.map(() => 1));
    expect(numbersOf(await db.manager.save(Item, rows()))).toEqual(scopes.map(() => 2));
    expect(await saveEach(db, Item, [{ b: 'x' }])).toEqual([3]);
  });

  test('text that the column treats as equal shares a counter', async () => {
    const tenant = isPostgres ? Column('citext') : text(isSqlite ? { collation: 'NOCASE' } : {});
    const Item = sequenced({ scope: 'tenant' }, { tenant }, Unique(['tenant', 'number']));
    const db = await open([Item]);
    await db.manager.save(Item, [{ tenant: 'acme' }, { tenant: 'ACME' }]);
    await saveEach(db, Item, [{ tenant: 'Acme' }, { tenant: 'other' }]);
    expect(await stored(db, Item)).toEqual([1, 2, 3, 1]);
  });

  test('text that the column tells apart does not', async () => {
    const Item = sequenced(
      { scope: 'tenant' },
      { tenant: text(isPostgres || isSqlite ? {} : { collation: 'utf8mb4_bin' }) },
    );
    expect(await saveEach(await open([Item]), Item, [{ tenant: 'a' }, { tenant: 'A' }])).toEqual([
      1, 1,
    ]);
  });

  testIf(!isPostgres && !isSqlite)(
    "follows MariaDB's rules for accents and trailing spaces",
    async () => {
      const tenant = text({ collation: 'utf8mb4_general_ci' });
      const Item = sequenced({ scope: 'tenant' }, { tenant }, Unique(['tenant', 'number']));
      expect(
        await saveEach(await open([Item]), Item, [
          { tenant: 'cafe' },
          { tenant: 'Café' },
          { tenant: 'cafe  ' },
        ]),
      ).toEqual([1, 2, 3]);
    },
  );

  testIf(isPostgres)('follows a nondeterministic collation', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: text() }, Unique(['tenant', 'number']));
    const db = await open([Item]);
    await db.query(
      `CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`,
    );
    await db.query('ALTER TABLE item ALTER tenant TYPE varchar COLLATE loose');
    expect(
      await saveEach(db, Item, [{ tenant: 'cafe' }, { tenant: 'CAFÉ' }, { tenant: 'bar' }]),
    ).toEqual([1, 2, 1]);
  });

  test.each([
    ['boolean', Column({ type: Boolean }), [true, true, false]],
    ['date', Column('date'), ['2026-01-02', new Date(2026, 0, 2, 12), '2026-01-03']],
    [
      'timestamp',
      Column(timestamp),
      [new Date('2026-01-02T10:00:00Z'), '2026-01-02T11:00:00+01:00', new Date(2e12)],
    ],
    ['decimal', Column('decimal', { precision: 6, scale: 2 }), [1.5, '1.50', 15]],
    ['enum', Column('simple-enum', { enum: ['a', 'b'] }), ['a', 'a', 'b']],
    [
      'binary',
      Column(isPostgres ? 'bytea' : 'blob'),
      [Buffer.from([1, 255]), Buffer.from([1, 255]), Buffer.from([1])],
    ],
  ])('scopes by a %s column, and adopts its rows', async (_, key, values) => {
    const Item = sequenced({ scope: 'key' }, { key });
    const db = await open([Item]);
    const rows = () => values.map((one) => ({ key: one }));
    expect(await saveEach(db, Item, rows())).toEqual([1, 2, 1]);
    await db.query('DELETE FROM numbering_counter');
    expect(await saveEach(db, Item, rows())).toEqual([3, 4, 2]);
  });

  test('reads a lazy relation without loading it', async () => {
    const Question = model('Question', { title: text() });
    const Item = sequenced(
      { scope: 'question' },
      { question: [ManyToOne(() => Question, { lazy: true }), JoinColumn()] },
    );
    const db = await open([Question, Item]);
    const questions = await db.manager.save(Question, blanks(2, { title: 'Why?' }));
    const rows = [0, 0, 1].map((at) =>
      Object.assign(new Item(), { question: Promise.resolve(questions[at]) }),
    );
    expect(await saveEach(db, Item, rows)).toEqual([1, 2, 1]);
  });

  test('refuses a scope value that the column would alter', async () => {
    const Item = sequenced(
      { scope: 'price' },
      { price: Column('decimal', { precision: 6, scale: 2 }) },
    );
    await expectFailure(
      (await open([Item])).manager.save(Item, { price: 1.234 }),
      'INVALID_SCOPE',
      'price',
      '1.234',
    );
  });
});

describe('generators', () => {
  test('one name is one run across entities, whatever their classes are called', async () => {
    const [Issue, PullRequest] = ['Issue', 'PullRequest'].map((name) =>
      model(name, { number: [AttrSequence({ generator: 'tickets' }), int()] }),
    );
    const db = await open([Issue, PullRequest]);
    const numbers = [];
    for (const entity of [Issue, PullRequest, Issue])
      numbers.push(...(await saveEach(db, entity, [{}])));
    expect(numbers).toEqual([1, 2, 3]);
  });

  test('declarations that share one but disagree are refused', async () => {
    const A = model('A', { number: [UniqueNumber({ generator: 'g', reset: 'yearly' }), text()] });
    const B = model('B', { number: [UniqueNumber({ generator: 'g' }), text()] });
    await expectFailure(
      (await open([A, B])).manager.save(A, {}),
      'GENERATOR_MISMATCH',
      'A.number',
      'B.number',
      'reset',
    );
  });
});

describe('cost', () => {
  test('a call takes one extra statement, however many rows, scopes and series it holds', async () => {
    const Item = sequenced(
      { scope: 'parent' },
      {
        id: PrimaryGeneratedColumn('uuid'),
        parent: int(),
        code: [UniqueNumber({ format: 'C-%i' }), text()],
      },
    );
    const Plain = model('Plain', { id: PrimaryGeneratedColumn('uuid'), parent: int() });
    const db = await open([Item, Plain]);
    const rows = () => range(1, 120).map((at) => ({ parent: at % 40 }));
    const first = await statementsOf(db, () => db.manager.save(Item, rows()));
    const later = await statementsOf(db, () => db.manager.save(Item, rows()));
    const plain = await statementsOf(db, () => db.manager.save(Plain, rows()));
    // Without RETURNING, the counters are read back.
    const expected = db.options.type === 'mysql' ? 2 : 1;
    // SQLite takes its write lock before it first reads the catalog.
    for (const statements of [first.filter((sql) => !sql.endsWith('WHERE 0')), later])
      expect(statements.filter((sql) => sql.includes('numbering_counter'))).toHaveLength(expected);
    expect(later).toHaveLength(plain.length + expected);
    expect(plain.filter((sql) => sql.includes('numbering'))).toEqual([]);
  });

  test("splits only at the driver's parameter limit", async () => {
    const Item = sequenced({ scope: 'parent' }, { parent: int() });
    const db = await open([Item]);
    const rows = range(1, 11_000).map((parent) => ({ parent }));
    const statements = await statementsOf(db, () =>
      db
        .createQueryBuilder()
        .insert()
        .into(Item)
        .values(rows)
        .updateEntity(false)
        .useTransaction(true)
        .execute(),
    );
    expect(statements.filter((sql) => /INSERT INTO .numbering_counter/.test(sql))).toHaveLength(
      isPostgres ? 1 : isSqlite ? 3 : 2,
    );
    expect(await db.manager.countBy(Item, { number: 1 })).toBe(11_000);
  });
});
