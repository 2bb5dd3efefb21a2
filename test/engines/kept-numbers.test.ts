import {
  ChildEntity,
  Column,
  JoinColumn,
  ManyToOne,
  MoreThan,
  OneToMany,
  TableInheritance,
} from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import {
  another,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../support/database';
import {
  MODES,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  text,
  unique,
} from '../support/models';

const drafts = { skip: ({ status }) => status === 'draft' };

describe('an old copy of a row', () => {
  test('does not bring its number back after the row has moved', async () => {
    const Item = sequenced({ scope: 'shop' }, { shop: int(), title: text(nullable) });
    const db = await open([Item]);
    await saveEach(db, Item, [{ shop: 1 }, { shop: 2 }]);
    const copy = await db.manager.findOne(Item, {
      where: { id: 1 },
      select: { id: true, number: true },
    });
    await db.manager.save(Item, { id: 1, shop: 2 });
    copy.title = 'edited';
    await db.manager.save(copy);
    expect(copy.number).toBe(2);
    expect(await stored(db, Item)).toEqual([2, 1]);
  });

  test('does not bring it back after renumber()', async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const [first, saved] = await db.manager.save(Item, [{}, {}]);
    const loaded = await db.manager.findOneBy(Item, { id: saved.id });
    await db.manager.delete(Item, first.id);
    await numbering(db).series(Item, 'number').renumber();
    for (const copy of [saved, loaded])
      await db.manager.save(Item, Object.assign(copy, { title: 'a' }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test("does not bring it back after another transaction's update()", async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const copy = await db.manager.save(Item, {});
    await db.transaction((manager) => manager.update(Item, copy.id, { number: 7 }));
    await db.transaction((manager) => manager.save(Item, Object.assign(copy, { title: 'a' })));
    expect(await stored(db, Item)).toEqual([7]);
  });

  test('may be given another number, and then its first one again', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    for (const number of [5, 1]) {
      await db.manager.save(Item, Object.assign(item, { number }));
      expect(await stored(db, Item)).toEqual([number]);
    }
  });

  test('may be given its first number again, after update() has stored it with another', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    await db.manager.update(Item, item.id, Object.assign(item, { number: 7 }));
    await db.manager.save(Item, Object.assign(item, { number: 1 }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each([
    ['keep', [1, 2]],
    ['renumber', [1, 3]],
  ])("that moves its row back takes no other's number (%s)", async (onScopeChange, numbers) => {
    const Item = sequenced({ scope: 'shop', onScopeChange }, { shop: int() });
    const db = await open([Item]);
    const [, copy] = await db.manager.save(Item, [{ shop: 1 }, { shop: 1 }]);
    await db.manager.save(Item, { id: copy.id, shop: 2, number: 1 });
    await db.manager.save(Item, copy);
    expect(await stored(db, Item, 'shop')).toEqual([1, 1]);
    expect(await stored(db, Item)).toEqual(numbers);
  });

  test("may be moved under supplied: 'reject', and supplies nothing", async () => {
    const options = { scope: 'shop', onScopeChange: 'keep', supplied: 'reject' };
    const Item = sequenced(options, { shop: int() });
    const db = await open([Item]);
    const [first, copy] = await db.manager.save(Item, [{ shop: 1 }, { shop: 1 }]);
    await db.manager.delete(Item, first.id);
    await numbering(db).series(Item, 'number').renumber({ shop: 1 });
    await db.manager.save(Item, Object.assign(copy, { shop: 2 }));
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each(MODES)('does not bring it back to a moved draft (assign: %s)', async (assign) => {
    const Item = sequenced({ assign, scope: 'shop', ...drafts }, { shop: int(), status: text() });
    const db = await open([Item]);
    await saveEach(db, Item, [
      { shop: 1, status: 'issued' },
      { shop: 2, status: 'issued' },
    ]);
    const select = { id: true, number: true, status: true };
    const copy = await db.manager.findOne(Item, { where: { id: 1 }, select });
    await db.manager.save(Item, { id: 1, shop: 2, status: 'draft' });
    await db.manager.save(copy);
    expect(await stored(db, Item)).toEqual([2, 1]);
  });

  test('may be given the same number again after a rollback', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = await db.manager.save(Item, {});
    item.number = 5;
    await rolledBack(db, (manager) => manager.save(Item, item));
    await db.manager.save(Item, item);
    expect(await stored(db, Item)).toEqual([5]);
  });

  test('may be given it again after a rollback of the update() that stored it', async () => {
    const Item = sequenced({}, { title: text(nullable) });
    const db = await open([Item]);
    const item = Object.assign(await db.manager.save(Item, {}), { number: 5, title: 'a' });
    await rolledBack(db, async (manager) => {
      await manager.update(Item, item.id, { number: 5 });
      await manager.save(Item, item);
    });
    await db.manager.save(Item, item);
    expect(await stored(db, Item)).toEqual([5]);
  });
});

describe('in a reordering, a row may keep its place', () => {
  const PARKINGS = {
    'update() to an expression': ({ manager }, Item) =>
      manager.increment(Item, { id: MoreThan(0) }, 'number', 100),
    'update() to negative numbers': ({ manager }, Item) =>
      Promise.all([1, 2, 3].map((id) => manager.update(Item, id, { number: -id }))),
    'raw SQL to negative numbers': (db) => db.query('UPDATE item SET number = -number'),
    'raw SQL to NULL': (db) => db.query('UPDATE item SET number = NULL'),
  };

  async function reordered(park, options = {}) {
    const number = [AttrSequence(options), int({ ...nullable, ...unique })];
    const Item = model('Item', { number });
    const db = await open([Item]);
    const [first, second, third] = await db.manager.save(Item, [{}, {}, {}]);
    await park(db, Item);
    [second.number, third.number] = [3, 2];
    return { db, Item, items: [first, second, third] };
  }

  test.each(Object.keys(PARKINGS))('after %s, when each is saved alone', async (parking) => {
    const { db, Item, items } = await reordered(PARKINGS[parking]);
    await saveEach(db, Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });

  test('after negative numbers, when startAt is a function', async () => {
    const park = PARKINGS['raw SQL to negative numbers'];
    const { db, Item, items } = await reordered(park, { startAt: () => 1 });
    await saveEach(db, Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });

  test.each([
    [[1, 2, 3], {}],
    [[2, 1, 3], { chunk: 2 }],
  ])('after update() to any numbers in its transaction: %j, %j', async (numbers, options) => {
    const Item = model('Item', { number: [AttrSequence(), int(unique)] });
    const db = await open([Item]);
    const items = await db.manager.save(Item, [{}, {}, {}]);
    await db.transaction(async (manager) => {
      for (const { id } of items) await manager.update(Item, id, { number: id + 1000 });
      items.forEach((item, at) => (item.number = numbers[at]));
      await manager.save(Item, items, options);
    });
    expect(await stored(db, Item)).toEqual(numbers);
  });

  testIf(isPostgres)('after update() of a column that pads its text', async () => {
    const Item = model('Item', { number: [AttrSequence(), Column('char', { length: 8 })] });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const item = await db.manager.findOneBy(Item, { id: 1 });
    await db.transaction(async (manager) => {
      await manager.update(Item, item.id, { number: '1001' });
      await manager.save(Item, item);
    });
    expect((await stored(db, Item)).map(Number)).toEqual([1]);
  });

  test('after any raw SQL, when all are saved in one call', async () => {
    const { db, Item, items } = await reordered((db) =>
      db.query('UPDATE item SET number = number + 100'),
    );
    await db.manager.save(Item, items);
    expect(await stored(db, Item)).toEqual([1, 3, 2]);
  });
});

test("with assign: 'commit', a row that is inserted before its parent is numbered", async () => {
  const Item = sequenced({ scope: 'parent', assign: 'commit' }, { parent: ManyToOne(() => Item) });
  const db = await open([Item]);
  const parent = new Item();
  const children = [new Item(), new Item()].map((child) => Object.assign(child, { parent }));
  await db.manager.save([...children, parent]);
  expect(numbersOf([...children, parent])).toEqual([1, 2, 1]);
});

test('a row moves with its key column, while its loaded relation is still null', async () => {
  const Team = model('Team', { name: text() });
  const Item = sequenced(
    { scope: 'team' },
    { teamId: int(nullable), team: [ManyToOne(() => Team), JoinColumn({ name: 'teamId' })] },
  );
  const db = await open([Team, Item]);
  const team = await db.manager.save(Team, { name: 'web' });
  await saveEach(db, Item, [{ team }, { team: null }]);
  await db.manager.save(Item, { id: 2, team: null, teamId: team.id });
  const rows = await db.manager.find(Item, { order: { id: 'ASC' } });
  expect(rows.map(({ teamId }) => teamId)).toEqual([team.id, team.id]);
  expect(numbersOf(rows)).toEqual([1, 2]);
});

test('a row moves with a lazy relation', async () => {
  const Team = model('Team', { name: text() });
  const Item = sequenced({ scope: 'team' }, { team: ManyToOne(() => Team, { lazy: true }) });
  const db = await open([Team, Item]);
  const [web, ops] = await db.manager.save(Team, [{ name: 'web' }, { name: 'ops' }]);
  const inTeam = (item, team) =>
    db.manager.save(Object.assign(item, { team: Promise.resolve(team) }));
  await inTeam(new Item(), web);
  await inTeam(new Item(), web);
  await inTeam(await db.manager.findOneBy(Item, { id: 2 }), ops);
  expect(await stored(db, Item)).toEqual([1, 1]);
});

test.each(MODES)('new parents give their rows a lazy scope (assign: %s)', async (assign) => {
  const Team = model(
    'Team',
    { name: text(), items: OneToMany('Item', 'team', { cascade: true }) },
    TableInheritance({ column: { type: 'varchar', name: 'kind' } }),
  );
  // TypeORM inserts a subclass after the rows that it lists, and links them by an UPDATE.
  class Squad extends Team {}
  ChildEntity()(Squad);
  const team = ManyToOne(() => Team, 'items', { lazy: true });
  const Item = sequenced({ assign, scope: 'team' }, { team });
  const db = await open([Team, Squad, Item]);
  for (const Parent of [Team, Squad]) {
    const withItems = (name) =>
      Object.assign(new Parent(), { name, items: [new Item(), new Item()] });
    await db.manager.save([withItems('web'), withItems('ops')]);
  }
  await db.manager.save(new Item());
  expect(await stored(db, Item)).toEqual([1, 2, 1, 2, 1, 2, 1, 2, 1]);
});

test.each([null, ''])(
  "supplied: 'reject' refuses update() to %j, unless the row has no number",
  async (number) => {
    const Invoice = formatted(
      { format: 'I-%i', startValue: 1, supplied: 'reject', ...drafts },
      { status: text() },
    );
    const db = await open([Invoice]);
    await saveEach(db, Invoice, [{ status: 'issued' }, { status: 'draft' }]);
    await expectFailure(db.manager.update(Invoice, 1, { number }), 'SUPPLIED_REJECTED', 'I-1');
    await db.manager.update(Invoice, 2, { number, status: 'void' });
    expect(await stored(db, Invoice)).toEqual(['I-1', number]);
    await db.manager.update(Invoice, 2, { number: null });
    expect(await stored(db, Invoice)).toEqual(['I-1', null]);
    expect(await stored(db, Invoice, 'status')).toEqual(['issued', 'void']);
  },
);

test("under supplied: 'reject', subscribers hear a draft's update() as it was given", async () => {
  const Item = sequenced({ supplied: 'reject', ...drafts }, { status: text() });
  const db = await open([Item]);
  await db.manager.save(Item, { status: 'draft' });
  const heard = [];
  db.subscribers.push({ afterUpdate: ({ entity }) => void heard.push(entity) });
  await db.manager.update(Item, 1, { status: 'void', number: null });
  expect(heard).toEqual([{ status: 'void', number: null }]);
});

test("under supplied: 'replace', subscribers hear an update() without its number", async () => {
  const Item = sequenced({ supplied: 'replace' }, { title: text(nullable) });
  const db = await open([Item]);
  await db.manager.save(Item, {});
  const heard = [];
  db.subscribers.push({ afterUpdate: ({ entity }) => void heard.push(entity) });
  await db.manager.update(Item, 1, { number: 5 });
  await db.manager.update(Item, 1, { number: 5, title: 'a' });
  expect(heard).toEqual([{}, { title: 'a' }]);
  expect(await stored(db, Item)).toEqual([1]);
});

testIf(isPostgres)("supplied: 'reject' refuses to clear by a statement with a CTE", async () => {
  const Item = sequenced({ supplied: 'reject' });
  const db = await open([Item]);
  await db.manager.save(Item, {});
  const clearing = db
    .createQueryBuilder()
    .addCommonTableExpression('SELECT 1 AS id', 'chosen')
    .update(Item)
    .set({ number: null })
    .where('id IN (SELECT id FROM chosen)');
  await expectFailure(clearing.execute(), 'SUPPLIED_REJECTED', 'Leave the property out');
  expect(await stored(db, Item)).toEqual([1]);
});

test.each(MODES)('two copies of one draft get one number (assign: %s)', async (assign) => {
  const Item = sequenced({ assign, ...drafts }, { status: text() });
  const db = await open([Item]);
  const { id } = await db.manager.save(Item, { status: 'draft' });
  const copies = [
    { id, status: 'issued' },
    { id, status: 'issued' },
  ];
  expect(numbersOf(await db.manager.save(Item, copies))).toEqual([1, 1]);
  await db.manager.save(Item, { status: 'issued' });
  expect(await stored(db, Item)).toEqual([1, 2]);
});

test('an upsert with a conflict leaves no gap after a save has failed', async () => {
  const Item = sequenced({}, { code: text(unique) });
  const db = await open([Item]);
  await db.manager.save(Item, { code: 'a' });
  await expect(db.manager.save(Item, { code: null })).rejects.toThrow(/null/i);
  const rows = ['a', 'b', 'c'].map((code) => ({ code }));
  await db.createQueryBuilder().insert().into(Item).values(rows).orIgnore().execute();
  expect(await stored(db, Item)).toEqual([1, 2, 3]);
});

test('an update() that finds no row moves no counter', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  await db.manager.save(Item, {});
  await db.manager.update(Item, { id: 999 }, { number: 500 });
  await db.transaction((manager) => manager.update(Item, { id: 999 }, { number: 600 }));
  await db.manager.save(Item, {});
  expect(await stored(db, Item)).toEqual([1, 2]);
});

test('a frozen entity does not keep a rollback from freeing the others', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  const first = new Item();
  await rolledBack(db, async (manager) => {
    await manager.save(first);
    Object.freeze(await manager.save(new Item()));
  });
  await db.manager.save(new Item());
  await db.manager.save(first);
  expect(await stored(db, Item)).toEqual([1, 2]);
});

describe('after another process has altered the table, at most one save fails', () => {
  async function failuresOf(db, entity) {
    let failures = 0;
    for (let count = 0; count < 4; count++)
      await db.manager.save(entity, {}).catch(() => failures++);
    return failures;
  }

  testIf(isPostgres)('the number becomes an integer', async () => {
    const Invoice = formatted({ format: '%i', startValue: 1 });
    const db = await open([Invoice]);
    await db.manager.save(Invoice, {});
    await (await another(db)).query('ALTER TABLE invoice ALTER number TYPE int USING number::int');
    const failures = await failuresOf(db, Invoice);
    expect(failures).toBeLessThanOrEqual(1);
    expect((await stored(db, Invoice)).map(Number)).toEqual(range(1, 5 - failures));
  });

  testIf(!isSqlite)('a late number becomes NOT NULL', async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const change = isPostgres ? 'ALTER number SET NOT NULL' : 'MODIFY number int NOT NULL';
    await (await another(db)).query(`ALTER TABLE item ${change}`);
    const failures = await failuresOf(db, Item);
    expect(failures).toBeLessThanOrEqual(1);
    expect(await stored(db, Item)).toEqual(range(1, 5 - failures));
  });
});
