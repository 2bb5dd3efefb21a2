import { PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import {
  driver,
  open,
  saveEach,
  statementsOf,
  stored,
  withDataPrivileges,
} from '../../support/database';
import {
  INV,
  blanks,
  drafts,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  nullable,
  sequenced,
  sorted,
  text,
  unique,
} from '../../support/models';

// MySQL reports a counter's value through LAST_INSERT_ID(), and the application must not notice.

const BEFORE = 777;
const READ = () => 'LAST_INSERT_ID()';
const KEYS = {
  'a generated key': () => PrimaryGeneratedColumn(),
  'a UUID': () => PrimaryGeneratedColumn('uuid'),
};
const columns = (key) => ({
  id: key(),
  ref: text({ ...nullable, ...unique }),
  status: text(nullable),
  seen: int({
    ...nullable,
    transformer: { to: (value) => (value === -1 ? READ : value), from: (value) => value },
  }),
});

/** A numbered table whose counter exists, and its twin with no number, on one connection. */
async function twins(key, declare = (all) => sequenced({}, all)) {
  const [Numbered, Plain] = [declare(columns(key)), model('Plain', columns(key))];
  const db = await open([Numbered, Plain], { ...in2026, poolSize: 1 });
  for (const entity of [Numbered, Plain]) await db.manager.save(entity, { ref: 'first' });
  return { db, Numbered, Plain };
}

/** What the application can tell of a write, and how many statements it took for its counter. */
async function observe(db, write) {
  await db.query(`DO LAST_INSERT_ID(${BEFORE})`);
  let result;
  const statements = await statementsOf(db, async () => {
    result = await write().catch(({ code }) => ({ code }));
  });
  const [{ id }] = await db.query('SELECT LAST_INSERT_ID() AS id');
  const isForCounter = (sql) => /numbering_counter|^DO IF/.test(sql);
  // MariaDB's own driver has RETURNING, which TypeORM uses for one of the twins only.
  const insertId = driver === 'mysql' ? result.raw?.insertId : undefined;
  const told = { lastInsertId: Number(id), insertId, code: result.code };
  return { told, statements: statements.filter(isForCounter).length };
}

async function expectAlike({ db, Numbered, Plain }, write) {
  const numbered = await observe(db, () => write(db.manager, Numbered));
  const plain = await observe(db, () => write(db.manager, Plain));
  expect(numbered.told).toEqual(plain.told);
  return numbered.statements;
}

describe.each(Object.keys(KEYS))('a table with %s', (name) => {
  const key = KEYS[name];

  test.each([
    ['a sequence', (all) => sequenced({}, all)],
    ['a sequence that starts below zero', (all) => sequenced({ startAt: -2 }, all)],
    ['a format', (all) => formatted(INV, all)],
    ['a format with a finer date than its reset', (all) => formatted({ format: '#Y#m-%i' }, all)],
    ["assign: 'commit'", (all) => sequenced({ assign: 'commit' }, all)],
  ])('takes one statement for the counter of %s', async (_, declare) => {
    const all = await twins(key, declare);
    const counts = [
      await expectAlike(all, (manager, entity) => manager.save(entity, {})),
      await expectAlike(all, (manager, entity) => manager.insert(entity, {})),
      await expectAlike(all, (manager, entity) => manager.insert(entity, blanks(3))),
      await expectAlike(all, (manager, entity) => manager.save(entity, blanks(2, { seen: 1 }))),
    ];
    expect(counts).toEqual([1, 1, 1, 1]);
    const report = await numbering(all.db).series(all.Numbered, 'number').audit();
    expect([report.ok, new Set(await stored(all.db, all.Numbered)).size]).toEqual([true, 8]);
  });

  test('takes one statement for the counter of a draft', async () => {
    const all = await twins(key, (properties) => sequenced(drafts, properties));
    const rows = new Map();
    for (const entity of [all.Numbered, all.Plain])
      rows.set(entity, await all.db.manager.save(entity, { status: 'draft' }));
    const issue = (manager, entity) => manager.save(entity, { ...rows.get(entity), status: 'ok' });
    expect(await expectAlike(all, issue)).toBe(1);
    expect(sorted(await stored(all.db, all.Numbered))).toEqual([1, 2]);
  });

  test.each([
    ['a duplicate', (manager, entity) => manager.insert(entity, { ref: 'first' })],
    [
      'an upsert that updates',
      (one, entity) => one.upsert(entity, { ref: 'first', seen: 1 }, ['ref']),
    ],
    ['an upsert that inserts', (one, entity) => one.upsert(entity, { ref: 'new' }, ['ref'])],
    [
      'a duplicate in a later row',
      (one, entity) => one.insert(entity, [{ ref: 'a' }, { ref: 'first' }]),
    ],
    ['SQL that sets it', (one, entity) => one.insert(entity, { seen: () => 'LAST_INSERT_ID(5)' })],
    ['a key of its own', (manager, entity) => manager.insert(entity, { id: '50' })],
    [
      'an ignored row',
      (manager, entity) =>
        manager
          .createQueryBuilder()
          .insert()
          .into(entity)
          .values({ ref: 'first' })
          .orIgnore()
          .execute(),
    ],
  ])('tells the same as without the library after %s', async (_, write) => {
    await expectAlike(await twins(key), write);
  });

  test.each([
    ['a function', READ],
    ['a transformer', -1],
    ['a raw value of the driver', { toSqlString: READ }],
  ])("lets the caller's own SQL read it, from %s", async (_, seen) => {
    const all = await twins(key);
    await expectAlike(all, (one, entity) => one.insert(entity, { seen }));
    expect(await all.db.manager.findOneBy(all.Numbered, { number: 2 })).toMatchObject({
      seen: BEFORE,
    });
  });

  test.each(['SET @moved = 1', "SIGNAL SQLSTATE '45000'"])(
    'gets it back past a trigger on the counter table that runs %s',
    async (action) => {
      const { db, Numbered } = await twins(key);
      await db.query(
        `CREATE TRIGGER watches AFTER UPDATE ON numbering_counter FOR EACH ROW ${action}`,
      );
      const { told } = await observe(db, () => db.manager.insert(Numbered, { id: '50' }));
      expect(told.lastInsertId).toBe(BEFORE);
      expect(sorted(await stored(db, Numbered))).toEqual(told.code ? [1] : [1, 2]);
    },
  );

  test('lets a trigger read it, even one that the account cannot see', async () => {
    const { db, Numbered } = await twins(key);
    await db.query(
      'CREATE TRIGGER reads_it BEFORE INSERT ON item FOR EACH ROW SET NEW.seen = LAST_INSERT_ID()',
    );
    for (const one of [db, await withDataPrivileges(db)])
      await observe(one, () => one.manager.save(Numbered, {}));
    expect(await db.manager.countBy(Numbered, { seen: BEFORE })).toBe(2);
  });
});

test('a key that a trigger sets is the one that the entity gets', async () => {
  const { db, Numbered } = await twins(KEYS['a generated key']);
  await db.query('CREATE TRIGGER sets_key BEFORE INSERT ON item FOR EACH ROW SET NEW.id = 50');
  const row = {};
  const { told } = await observe(db, () => db.manager.save(Numbered, row));
  expect([row.id, row.number, told.lastInsertId]).toEqual([50, 2, BEFORE]);
});

test("the caller's own values are sent once, and as they are", async () => {
  const Item = model('Item', {
    id: [],
    address: int({ unsigned: true }),
    code: int({ primary: true }),
    number: [AttrSequence(), int()],
  });
  const db = await open([Item]);
  // Inside an expression, MySQL would read these bytes as the text 1234.
  const address = Buffer.from('1234');
  const insert = (code) => db.manager.insert(Item, { code, address });
  // The first creates its counter, and so borrows nothing.
  await insert(1).then(() => insert(2));
  const [first, second] = await db.manager.find(Item);
  expect(second.address).toBe(first.address);
  const { parameters } = await insert(2).catch((error) => error);
  expect(parameters.filter((one) => one === address)).toHaveLength(1);
});

test('a key that a transformer fills in is not taken for a generated one', async () => {
  let last = 40;
  const transformer = { to: (value) => value ?? ++last, from: (value) => value };
  const key = () => PrimaryColumn({ type: 'int', generated: true, transformer });
  const { db, Numbered } = await twins(key);
  const { told } = await observe(db, () => db.manager.insert(Numbered, {}));
  expect([told.lastInsertId, await stored(db, Numbered)]).toEqual([BEFORE, [1, 2]]);
});

test.each(['0', String(2n ** 52n + 99n), String(2n ** 64n - 1n)])(
  'the id %s comes back',
  async (id) => {
    const declare = (all) => sequenced({ scope: 'status' }, all);
    const { db, Numbered } = await twins(KEYS['a UUID'], declare);
    await db.manager.insert(Numbered, {});
    await db.query(`DO LAST_INSERT_ID(${id})`);
    // The first of these creates its counter, and so borrows nothing.
    await saveEach(db, Numbered, blanks(2, { status: 'new' }));
    expect(await db.query('SELECT CAST(LAST_INSERT_ID() AS CHAR) AS id')).toEqual([{ id }]);
  },
);

test('an insert() outside a transaction takes four statements', async () => {
  const { db, Numbered } = await twins(KEYS['a generated key']);
  const statements = await statementsOf(db, () => db.manager.insert(Numbered, {}));
  expect(statements.map((sql) => /^BEGIN|^COMMIT|INSERT INTO `\w+`/.exec(sql)?.[0])).toEqual([
    'BEGIN',
    'INSERT INTO `numbering_counter`',
    'INSERT INTO `item`',
    'COMMIT',
  ]);
});

test('next() and a refused number leave it as it was', async () => {
  const declare = (all) => formatted({ startValue: 1, maximum: 2 }, all);
  const { db, Numbered } = await twins(KEYS['a generated key'], declare);
  const next = await observe(db, () => numbering(db).series(Numbered, 'number').next());
  const refused = await observe(db, () => db.manager.save(Numbered, {}));
  expect([next.told.lastInsertId, refused.told.lastInsertId]).toEqual([BEFORE, BEFORE]);
  await expectFailure(db.manager.save(Numbered, {}), 'MAXIMUM_EXCEEDED');
});

test.each([2n ** 50n, 2n ** 62n, -(2n ** 50n) - 2n])(
  'a counter near %s stays exact',
  async (startAt) => {
    const Item = model('Item', { number: [AttrSequence({ startAt }), int({ type: 'bigint' })] });
    const db = await open([Item]);
    const numbers = await saveEach(db, Item, blanks(4));
    expect(numbers.map(BigInt)).toEqual([0n, 1n, 2n, 3n].map((step) => startAt + step));
  },
);

test("a key that the counter table has of its own is not taken for a counter's value", async () => {
  const Item = sequenced({ scope: 'shop' }, { shop: int() });
  const db = await open([Item]);
  await db.query(
    'ALTER TABLE numbering_counter ADD own int AUTO_INCREMENT UNIQUE, AUTO_INCREMENT = 40',
  );
  expect(await saveEach(db, Item, [{ shop: 1 }, { shop: 2 }, { shop: 1 }])).toEqual([1, 1, 2]);
});
