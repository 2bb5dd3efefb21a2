import {
  Check,
  Column,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
  Unique,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import { insertRaw, isMariadb, open, rolledBack, stored } from '../../support/database';
import {
  blanks,
  expectFailure,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
} from '../../support/models';

async function shop({ hasKeyColumn = false, cascade = true, options = {}, extra = {} } = {}) {
  const Order = model('Order', {
    title: text({ default: 'new' }),
    lines: OneToMany(
      () => Line,
      (line) => line.order,
      { cascade },
    ),
  });
  const Line = model(
    'Line',
    {
      ...(hasKeyColumn && { orderId: int(nullable) }),
      order: ManyToOne(
        () => Order,
        (order) => order.lines,
        { cascade: ['insert'] },
      ),
      number: [AttrSequence({ scope: 'order', ...options }), int()],
      note: text(nullable),
      ...extra,
    },
    Unique(['order', 'number']),
    Check('number > 0'),
  );
  const db = await open([Order, Line]);
  // TypeORM creates no checks there.
  if (isMariadb) await db.query('ALTER TABLE line ADD CHECK (number > 0)');
  const load = (id) =>
    db.manager.findOne(Order, {
      where: { id },
      relations: { lines: true },
      order: { lines: { id: 'ASC' } },
    });
  return { db, Order, Line, load };
}

describe.each([false, true])('with a foreign key column: %s', (hasKeyColumn) => {
  test('children of new, unchanged and changed parents are numbered in order', async () => {
    const { db, Order, Line, load } = await shop({ hasKeyColumn });
    const orders = await db.manager.save(Order, [{ lines: blanks(2) }, { lines: blanks(2) }]);
    expect(orders.map((order) => numbersOf(order.lines))).toEqual([
      [1, 2],
      [1, 2],
    ]);

    orders[0].lines.push({});
    await db.manager.save(Order, orders[0]);
    const changed = Object.assign(await load(orders[0].id), { title: 'changed' });
    changed.lines[0].note = 'changed';
    changed.lines.push({}, { order: { id: changed.id } }, { number: 9 }, {});
    await db.manager.save(Order, changed);
    expect(numbersOf(changed.lines)).toEqual([1, 2, 3, 4, 5, 9, 10]);
    expect(await stored(db, Line)).toEqual([1, 2, 1, 2, 3, 4, 5, 9, 10]);
  });

  test('a child may bring its new parent, or have none', async () => {
    const { db, Order, Line } = await shop({ hasKeyColumn });
    const order = db.manager.create(Order, { title: 'x' });
    expect(
      numbersOf(
        await db.manager.save(Line, [{ order }, { order }, { order: null }, { note: 'x' }]),
      ),
    ).toEqual([1, 2, 1, 2]);
    await db.manager.insert(Line, { note: 'x' });
    expect(sorted(await stored(db, Line))).toEqual([1, 1, 2, 2, 3]);
  });

  test.each(['unchanged', 'changed'])(
    'a child that is pushed onto another, %s parent is renumbered',
    async (state) => {
      const { db, Order, Line, load } = await shop({ hasKeyColumn });
      const [from, to] = await db.manager.save(Order, [{ lines: blanks(1) }, { lines: blanks(3) }]);
      const target = await load(to.id);
      const [line] = (await load(from.id)).lines;
      target.lines.push(line);
      if (state === 'changed') target.title = line.note = 'changed';
      await db.manager.save(Order, target);
      expect(line.number).toBe(4);
      expect(await stored(db, Line)).toEqual([4, 1, 2, 3]);
    },
  );

  test('a changed child that is pushed onto an unchanged parent is renumbered', async () => {
    const { db, Order, Line, load } = await shop({ hasKeyColumn });
    const [from, to] = await db.manager.save(Order, [{ lines: blanks(2) }, { lines: blanks(1) }]);
    const target = await load(to.id);
    target.lines.push(Object.assign((await load(from.id)).lines[1], { note: 'changed' }));
    target.lines.push(Object.assign((await load(from.id)).lines[0], { note: 'changed' }));
    await db.manager.save(Order, target);
    expect(numbersOf(target.lines)).toEqual([1, 2, 3]);
    expect(await stored(db, Line)).toEqual([3, 2, 1]);
  });
});

test('without cascade, a parent may let a child go but not take one over', async () => {
  const { db, Order, Line } = await shop({ cascade: false });
  const [from, to] = await db.manager.save(Order, blanks(2, { title: 'x' }));
  const [kept, dropped] = await db.manager.save(Line, blanks(2, { order: from }));
  await expectFailure(
    db.manager.save(Order, { id: to.id, lines: [{ id: kept.id }] }),
    'UNSUPPORTED_WRITE',
  );
  await db.manager.save(Order, { id: from.id, lines: [{ id: kept.id }] });
  expect(
    await db.manager.findOne(Line, { where: { id: dropped.id }, relations: { order: true } }),
  ).toMatchObject({ number: 2, order: null });
});

test("a parent's move obeys onScopeChange: 'reject'", async () => {
  const { db, Order, Line } = await shop({ options: { onScopeChange: 'reject' } });
  const [from, to] = await db.manager.save(Order, [{ lines: blanks(1) }, { lines: blanks(1) }]);
  to.lines.push(from.lines[0]);
  await expectFailure(db.manager.save(Order, to), 'SCOPE_CHANGED');
  expect([...numbersOf(to.lines), ...(await stored(db, Line))]).toEqual([1, 1, 1, 1]);
});

test('a parent cannot move a row whose number has update: false, but may add one', async () => {
  const number = [AttrSequence({ scope: 'order' }), int({ update: false })];
  const { db, Order, Line, load } = await shop({ extra: { number } });
  const [from, to] = await db.manager.save(Order, [{ lines: blanks(1) }, { lines: blanks(2) }]);
  await db.manager.delete(Line, to.lines[0].id);
  const target = await load(to.id);
  target.lines.push(from.lines[0]);
  await expectFailure(db.manager.save(Order, target), 'UNSUPPORTED_WRITE', 'update: false');
  target.lines[1] = {};
  await db.manager.save(Order, target);
  expect(await stored(db, Line)).toEqual([1, 2, 3]);
});

test('a cascaded row keeps its version, and other hooks never see a placeholder', async () => {
  const { db, Order, Line } = await shop({
    extra: { version: VersionColumn({ type: 'int' }), updatedAt: UpdateDateColumn() },
  });
  const seen = [];
  db.subscribers.unshift({
    listenTo: () => Line,
    afterInsert: ({ entity }) => void seen.push(entity.number),
  });
  const { lines } = await db.manager.save(Order, { lines: blanks(2) });
  expect(seen).toEqual([undefined, undefined]);
  expect(await db.manager.find(Line, { order: { id: 'ASC' } })).toMatchObject(
    lines.map(({ number, updatedAt }) => ({ number, updatedAt, version: 1 })),
  );
});

test('a rollback takes cascaded numbers back, and the same objects can be saved again', async () => {
  const { db, Order, Line } = await shop({ hasKeyColumn: true });
  const order = { lines: blanks(2) };
  await rolledBack(db, (manager) => manager.save(Order, order));
  expect(numbersOf(order.lines)).toEqual([undefined, undefined]);
  await db.manager.save(Order, order);
  expect([...numbersOf(order.lines), ...(await stored(db, Line))]).toEqual([1, 2, 1, 2]);
});

test('a cascade that cannot be numbered stores no child', async () => {
  const { db, Order, Line } = await shop({
    extra: { code: [UniqueNumber({ scope: 'order', maximum: 0 }), text()] },
  });
  await db.transaction((manager) =>
    expectFailure(manager.save(Order, { lines: blanks(2) }), 'MAXIMUM_EXCEEDED'),
  );
  expect(await stored(db, Line)).toEqual([]);
});

test('parallel cascades onto one unchanged parent leave no gap', async () => {
  const { db, Order, Line } = await shop({
    extra: { order: ManyToOne('Order', 'lines', { orphanedRowAction: 'disable' }) },
  });
  for (let round = 0; round < 10; round++) {
    // In a nearly empty table, MariaDB would rather scan, and so lock the other callers' rows.
    await db.query('DELETE FROM line');
    const { id } = await db.manager.save(Order, { lines: blanks(1) });
    await Promise.all(range(1, 8).map(() => db.manager.save(Order, { id, lines: blanks(2) })));
    expect(sorted(await stored(db, Line))).toEqual(range(1, 17));
  }
});

test('cascades reach any depth, with text, random and skipped numbers', async () => {
  const Book = model('Book', {
    title: text(),
    chapters: OneToMany('Chapter', 'book', { cascade: true }),
  });
  const Chapter = model(
    'Chapter',
    {
      book: ManyToOne('Book', 'chapters', { nullable: false }),
      number: [UniqueNumber({ scope: 'book', format: 'C%i', startValue: 1 }), text({ length: 4 })],
      verses: OneToMany('Verse', 'chapter', { cascade: true }),
    },
    Unique(['book', 'number']),
  );
  const Verse = model('Verse', {
    chapter: ManyToOne('Chapter', 'verses', { nullable: false }),
    isDraft: Column({ type: Boolean, default: false }),
    number: [AttrSequence({ scope: 'chapter', skip: (verse) => verse.isDraft }), int(nullable)],
    code: [
      UniqueNumber({ type: 'random', scope: 'chapter', pattern: 'X', alphabet: 'ABC' }),
      text(),
    ],
  });
  const db = await open([Book, Chapter, Verse]);
  await db.manager.save(Book, {
    title: 'x',
    chapters: [{ verses: [{}, { isDraft: true }, {}] }, { verses: blanks(3) }],
  });
  expect(await stored(db, Chapter)).toEqual(['C1', 'C2']);
  expect(await stored(db, Verse)).toEqual([1, null, 2, 1, 2, 3]);
  expect((await stored(db, Verse, 'code')).sort().join('')).toBe('AABBCC');
});

test('a composite foreign key is one scope', async () => {
  const Order = model('Order', {
    id: PrimaryColumn('int'),
    region: PrimaryColumn('int'),
    items: OneToMany('Item', 'order', { cascade: true }),
  });
  const Item = sequenced({ scope: 'order' }, { order: ManyToOne('Order', 'items') });
  const db = await open([Order, Item]);
  await db.manager.save(Order, [
    { id: 1, region: 23, items: blanks(2) },
    { id: 12, region: 3, items: blanks(1) },
  ]);
  await db.manager.save(Item, { order: { id: 1, region: 23 } });
  expect(await stored(db, Item)).toEqual([1, 2, 1, 3]);
});

test('a cascaded number may be part of the primary key', async () => {
  const Order = model('Order', {
    title: text(),
    lines: OneToMany('Line', 'order', { cascade: true }),
  });
  const Line = model('Line', {
    id: PrimaryColumn('int'),
    order: [ManyToOne('Order', 'lines'), JoinColumn({ name: 'id' })],
    number: [AttrSequence({ scope: 'order' }), PrimaryColumn('int')],
  });
  const db = await open([Order, Line]);
  const { lines } = await db.manager.save(Order, { title: 'x', lines: blanks(2) });
  expect([...numbersOf(lines), ...sorted(await stored(db, Line))]).toEqual([1, 2, 1, 2]);
});

test.each(['closure-table', 'materialized-path', 'nested-set'])(
  'siblings of a %s tree are numbered',
  async (kind) => {
    const Item = sequenced(
      { scope: 'parent' },
      { name: text(), parent: TreeParent(), children: TreeChildren({ cascade: true }) },
      Tree(kind),
    );
    const db = await open([Item]);
    const node = (name, rest = {}) => Object.assign(new Item(), { name }, rest);
    const root = await db.manager.save(
      node('root', { children: [node('a'), node('b', { children: [node('c')] })] }),
    );
    await db.manager.save(node('d', { parent: root }));
    const found = await db.manager.find(Item, { order: { name: 'ASC' } });
    expect(found.map(({ name, number }) => name + number)).toEqual([
      'a1',
      'b2',
      'c1',
      'd3',
      'root1',
    ]);
  },
);

test('a cascade recovers when raw SQL has put the table ahead', async () => {
  const { db, Order, Line, load } = await shop();
  const { id } = await db.manager.save(Order, { lines: blanks(1) });
  await insertRaw(db, Line, [{ order: { id }, number: 2 }]);
  const order = await load(id);
  order.lines.push({});
  await expect(db.manager.save(Order, order)).rejects.toThrow(/duplicate|unique/i);
  await db.manager.save(Order, order);
  expect(await stored(db, Line)).toEqual([1, 2, 3]);
});

test('a hook that sets the same parent again moves nothing', async () => {
  const { db, Order, Line } = await shop({ hasKeyColumn: true });
  const { id, lines } = await db.manager.save(Order, { lines: blanks(2) });
  for (const respelt of [{ order: { id } }, { orderId: String(id) }]) {
    db.subscribers.push({ beforeUpdate: ({ entity }) => void Object.assign(entity, respelt) });
    expect(
      await db.manager.save(Line, { id: lines[0].id, note: Object.keys(respelt)[0] }),
    ).toMatchObject({ number: 1 });
    db.subscribers.pop();
  }
});

test('an upserted row without a parent keeps its number on the object', async () => {
  const { db, Line } = await shop({ extra: { external: text({ unique: true }) } });
  const rows = [{ external: 'x' }, { external: 'x' }];
  for (const row of rows) await db.manager.upsert(Line, row, ['external']);
  expect(numbersOf(rows)).toEqual([1, undefined]);
});

test('formats and startAt see the parent of a child that has no back reference', async () => {
  const { db, Order, Line } = await shop({
    options: { startAt: (line) => line.order.title.length },
    extra: {
      code: [
        UniqueNumber({ scope: 'order', format: '{order.title}-%i', onScopeChange: 'renumber' }),
        text(),
      ],
    },
  });
  const [from, to] = await db.manager.save(Order, [
    { title: 'ABC', lines: blanks(2) },
    { title: 'Z', lines: [] },
  ]);
  expect(from.lines).toMatchObject([
    { number: 3, code: 'ABC-0' },
    { number: 4, code: 'ABC-1' },
  ]);

  to.lines.push(Object.assign(from.lines[1], { order: from }));
  await db.manager.save(Order, to);
  expect(await stored(db, Line, 'code')).toEqual(['ABC-0', 'Z-0']);
});

test("a child that prints its cascaded parent's number gets the real one", async () => {
  const Item = model('Item', {
    parent: ManyToOne('Item', 'children'),
    children: OneToMany('Item', 'parent', { cascade: true }),
    number: [
      UniqueNumber({ scope: 'parent', format: '{parent.number}.%i', startValue: 1 }),
      text({ unique: true }),
    ],
  });
  const db = await open([Item]);
  await db.manager.save(Item, {
    number: 'A',
    children: [{ children: [{ children: blanks(1) }, {}] }, {}],
  });
  expect((await stored(db, Item)).sort()).toEqual(['A', 'A.1', 'A.1.1', 'A.1.1.1', 'A.1.2', 'A.2']);
});

test('hundreds of children with UUID keys are numbered in order', async () => {
  const { db, Order, Line } = await shop({ extra: { id: PrimaryGeneratedColumn('uuid') } });
  const { lines } = await db.manager.save(Order, { lines: blanks(300) });
  expect(numbersOf(lines)).toEqual(range(1, 300));
  expect(await db.manager.findOneBy(Line, { id: lines[250].id })).toMatchObject({ number: 251 });
});
