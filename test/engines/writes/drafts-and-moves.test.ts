import {
  ChildEntity,
  Column,
  JoinColumn,
  ManyToOne,
  OneToMany,
  TableInheritance,
  Unique,
} from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';
import { insertRaw, open, saveEach, stored } from '../../support/database';
import {
  MODES,
  blanks,
  drafts,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  text,
} from '../../support/models';

// A stored row gets a number when it stops being a draft, or moves to another scope.

describe('drafts and stored numbers', () => {
  const drafted = (properties = {}) =>
    sequenced(
      { scope: 'shop', skip: (item) => item.status === 'draft' },
      {
        shop: int({ default: 1 }),
        status: text({ default: 'draft' }),
        total: int(nullable),
        ...properties,
      },
    );

  test('drafts are numbered in the order of issue', async () => {
    const Item = drafted();
    const db = await open([Item]);
    const [first, second, third] = await db.manager.save(Item, [{ status: 'draft' }, {}, {}]);
    await db.manager.delete(Item, second.id);
    await db.manager.save(Item, { id: first.id, total: 5 });
    expect(await stored(db, Item)).toEqual([null, null]);
    expect(
      await saveEach(db, Item, [
        { ...third, status: 'issued' },
        { id: first.id, status: 'issued' },
      ]),
    ).toEqual([1, 2]);
    expect(await stored(db, Item)).toEqual([2, 1]);
  });

  test.each([true, false])(
    'a stale or partial copy keeps the number (select: %s)',
    async (select) => {
      const Item = drafted({
        number: [AttrSequence({ scope: 'shop' }), int({ select, ...nullable })],
      });
      const db = await open([Item]);
      const { id } = await db.manager.save(Item, { status: 'issued' });
      expect(
        await saveEach(db, Item, [
          { id, total: 1 },
          { id, number: null, total: 2 },
          { id, number: null },
          { status: 'issued' },
        ]),
      ).toEqual(select ? [1, 1, 1, 2] : [null, null, null, 2]);
      expect(numbersOf(await db.query('SELECT number FROM item ORDER BY id'))).toEqual([1, 2]);
    },
  );

  test('a new date does not change the number', async () => {
    const Invoice = formatted(
      { format: '#Y-%i', reset: 'yearly', date: 'day' },
      { day: Column('date') },
    );
    const db = await open([Invoice]);
    const invoice = await db.manager.save(Invoice, { day: '2025-01-01' });
    expect(
      await saveEach(db, Invoice, [{ ...invoice, day: '2026-01-01' }, { day: '2026-01-01' }]),
    ).toEqual(['2025-0', '2026-0']);
  });

  test('update() never numbers a row', async () => {
    const Item = drafted();
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    await db.manager.update(Item, id, { status: 'issued' });
    expect(await stored(db, Item)).toEqual([null]);
  });

  test('a draft whose column cannot be updated is refused', async () => {
    const Item = sequenced(
      {},
      { total: int(), number: [AttrSequence(), int({ update: false, ...nullable })] },
    );
    const db = await open([Item]);
    await insertRaw(db, Item, [{ total: 1 }]);
    await expectFailure(
      db.manager.save(Item, { id: 1, total: 2 }),
      'UNSUPPORTED_WRITE',
      'update: false',
    );
  });

  test('parallel saves of one draft use one number', async () => {
    const Item = drafted();
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    const copies = await Promise.all(
      range(1, 4).map((total) =>
        db.manager.save(Item, { id, total, status: 'issued', number: null }),
      ),
    );
    expect([...numbersOf(copies), ...(await saveEach(db, Item, [{ status: 'issued' }]))]).toEqual([
      1, 1, 1, 1, 2,
    ]);
  });
});

describe('moving a row', () => {
  async function projects(onScopeChange) {
    const Item = sequenced(
      { scope: 'project', onScopeChange },
      { project: text() },
      Unique(['project', 'number']),
    );
    const db = await open([Item]);
    const rows = await db.manager.save(Item, [
      ...blanks(5, { project: 'A' }),
      ...blanks(3, { project: 'B' }),
    ]);
    return { db, Item, rows };
  }

  test('renumbers it by default, and the old number is not issued again', async () => {
    const { db, Item, rows } = await projects(undefined);
    expect(
      await saveEach(db, Item, [
        { ...rows[0], project: 'B' },
        { id: rows[4].id, project: 'B' },
        { project: 'A' },
      ]),
    ).toEqual([4, 5, 6]);
    expect(await stored(db, Item)).toEqual([4, 2, 3, 4, 5, 1, 2, 3, 6]);
  });

  test("'keep' treats the number as supplied", async () => {
    const { db, Item, rows } = await projects('keep');
    expect(await saveEach(db, Item, [{ id: rows[4].id, project: 'B' }, { project: 'B' }])).toEqual([
      5, 6,
    ]);
  });

  test('@UniqueNumber refuses it, though not for another spelling of the same scope', async () => {
    const Invoice = formatted({ scope: 'tenant' }, { tenant: int(), total: int(nullable) });
    const db = await open([Invoice]);
    const { id } = await db.manager.save(Invoice, { tenant: 7 });
    expect(await saveEach(db, Invoice, [{ id, tenant: '7', total: 1 }])).toEqual(['0']);
    await expectFailure(
      db.manager.save(Invoice, { id, tenant: 8 }),
      'SCOPE_CHANGED',
      'onScopeChange',
    );
    expect(await stored(db, Invoice, 'tenant')).toEqual([7]);
  });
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
