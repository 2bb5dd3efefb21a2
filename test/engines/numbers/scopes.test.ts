import { Column, JoinColumn, ManyToOne, Unique } from 'typeorm';
import {
  isPostgres,
  isSqlite,
  open,
  saveEach,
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
  sequenced,
  text,
} from '../../support/models';

// Each value of a scope has one counter, however it is given.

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
