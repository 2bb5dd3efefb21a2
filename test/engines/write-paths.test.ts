import {
  BaseEntity,
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Unique,
} from 'typeorm';
import { AttrSequence, defineAttrSequence, defineUniqueNumber, numbering } from 'typeorm-numbering';
import { insertRaw, open, saveEach, stored } from '../support/database';
import {
  blanks,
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

const later = () => new Promise(setImmediate);

describe('inserts', () => {
  test('every way to insert numbers the row, under NOT NULL and UNIQUE', async () => {
    @Entity()
    class Record extends BaseEntity {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column({ unique: true }) number: number;
    }
    const db = await open([Record]);
    const rows = [new Record(), new Record(), {}, {}, { number: null }, {}, {}, {}, {}];
    await rows[0].save();
    await db.manager.save(rows[1]);
    await db.getRepository(Record).save(rows[2], { reload: false });
    await db.manager.save(Record, rows[3], { transaction: false });
    await db.manager.insert(Record, [rows[4], rows[5]]);
    await db.createQueryBuilder().insert().into(Record).values([rows[6], rows[7]]).execute();
    await db.transaction((manager) => manager.insert(Record, rows[8]));
    expect(numbersOf(rows)).toEqual(range(1, 9));
    expect(await stored(db, Record)).toEqual(range(1, 9));
  });

  test('an EntitySchema is numbered through the define functions', async () => {
    const columns = {
      id: { type: Number, primary: true, generated: true },
      number: { type: Number },
      code: { type: String },
    };
    const Note = new EntitySchema({ name: 'Note', columns });
    const namesake = new EntitySchema({ name: 'Note', columns });
    defineAttrSequence(Note, 'number');
    defineUniqueNumber(Note, 'code', { format: 'N%i' });
    defineAttrSequence(namesake, 'number', { startAt: 500 });
    expect(await (await open([Note])).manager.save(Note, blanks(2))).toMatchObject([
      { number: 1, code: 'N0' },
      { number: 2, code: 'N1' },
    ]);
  });

  test('an upserted row keeps its first number, and the object holds none that the row lacks', async () => {
    const Item = sequenced({}, { external: text(unique), total: int() });
    const db = await open([Item]);
    const rows = [
      { external: 'x', total: 1 },
      { external: 'x', total: 2 },
      { external: 'y', total: 3 },
    ];
    await db.manager.upsert(Item, rows[0], ['external']);
    await db.manager.upsert(Item, rows.slice(1), ['external']);
    expect(numbersOf(rows)).toEqual([1, undefined, 2]);
    expect(await db.manager.find(Item, { order: { total: 'ASC' } })).toMatchObject([
      { number: 1, total: 2 },
      { number: 2, total: 3 },
    ]);
  });

  test('an ignored row leaves its object without a number', async () => {
    const Item = sequenced({}, { external: text(unique) });
    const db = await open([Item]);
    await db.manager.save(Item, { external: 'x' });
    const row = { external: 'x' };
    await db
      .createQueryBuilder()
      .insert()
      .into(Item)
      .values(row)
      .orIgnore()
      .updateEntity(false)
      .execute();
    expect(row.number).toBeUndefined();
  });

  test('an upsert that would overwrite a stored number is refused', async () => {
    const Item = sequenced({}, { external: text(unique) });
    const db = await open([Item]);
    await db.manager.save(Item, { external: 'x' });
    const row = { external: 'x', number: null };
    await db.transaction((manager) =>
      expectFailure(manager.upsert(Item, row, ['external']), 'UNSUPPORTED_WRITE', 'upsert'),
    );
    expect([row.number, ...(await saveEach(db, Item, [{ external: 'y' }]))]).toEqual([null, 2]);
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  test('so is one that would clear it', async () => {
    const Item = sequenced({ skip: (item) => item.number === null }, { external: text(unique) });
    const db = await open([Item]);
    await db.manager.save(Item, { external: 'x' });
    await expectFailure(
      db.manager.upsert(Item, { external: 'x', number: null }, ['external']),
      'UNSUPPORTED_WRITE',
    );
    expect(await stored(db, Item)).toEqual([1]);
  });

  test('an INSERT that leaves the column out, or holds one object twice, is refused', async () => {
    const Item = sequenced({}, { title: text() });
    const db = await open([Item]);
    const row = { title: 'x' };
    await expectFailure(
      db.createQueryBuilder().insert().into(Item, ['title']).values(row).execute(),
      'UNSUPPORTED_WRITE',
      'into()',
    );
    await expectFailure(db.manager.insert(Item, [row, row]), 'UNSUPPORTED_WRITE', 'twice');
    expect(await stored(db, Item)).toEqual([]);
  });
});

describe('scopes that others set', () => {
  const tenanted = (column = int(), number = int()) =>
    sequenced(
      { scope: 'tenant' },
      {
        tenant: column,
        wanted: int(nullable),
        number: [AttrSequence({ scope: 'tenant' }), number],
      },
      Unique(['tenant', 'number']),
    );
  const rows = () => [7, 8, 7].map((wanted) => ({ wanted }));
  const setsLater = {
    async beforeInsert({ entity }) {
      for (let turn = 0; turn < 50; turn++) await later();
      entity.tenant = entity.wanted;
    },
  };

  test('a synchronous subscriber, also for insert()', async () => {
    const Item = tenanted();
    const db = await open([Item]);
    db.subscribers.push({ beforeInsert: ({ entity }) => void (entity.tenant = entity.wanted) });
    await db.manager.save(Item, rows());
    await db.manager.insert(Item, rows());
    expect(await stored(db, Item)).toEqual([1, 1, 2, 3, 2, 4]);
  });

  test.each([true, false])('an async subscriber (reload: %s)', async (reload) => {
    const Item = tenanted();
    const db = await open([Item]);
    db.subscribers.push(setsLater);
    expect(numbersOf(await db.manager.save(Item, rows(), { reload }))).toEqual([1, 1, 2]);
    expect(await stored(db, Item)).toEqual([1, 1, 2]);
  });

  test('with no transaction, whether the number is nullable or not', async () => {
    for (const number of [int(nullable), int()]) {
      const Item = tenanted(int(), number);
      const db = await open([Item]);
      db.subscribers.push(setsLater);
      await db.manager.insert(Item, rows());
      expect(await stored(db, Item)).toEqual([1, 1, 2]);
      await db.destroy();
    }
  });

  test.each([true, false])(
    'a scope that an async hook replaces is the one that counts (reload: %s)',
    async (reload) => {
      const Item = tenanted();
      const db = await open([Item]);
      await db.manager.save(Item, { tenant: 9 });
      db.subscribers.push(setsLater);
      const row = await db.manager.save(Item, { tenant: 1, wanted: 9 }, { reload });
      expect([row.number, ...(await stored(db, Item))]).toEqual([2, 1, 2]);
    },
  );

  test.each([
    ['a value', 7],
    ['an expression', () => '7'],
  ])('a column default that is %s', async (_, value) => {
    const Item = tenanted(int({ default: value }));
    expect(
      await saveEach(await open([Item]), Item, [{}, { tenant: 7 }, {}, { tenant: 8 }]),
    ).toEqual([1, 2, 3, 1]);
  });
});

describe('shapes of entity', () => {
  test('embedded numbers and embedded scopes', async () => {
    class Place {
      @Column() city: string;
      @Column() street: string;
      @AttrSequence({ scope: 'city' }) @Column() inCity: number;
    }
    class Owner {
      @Column() kind: string;
      @Column() key: number;
    }
    const Item = sequenced(
      { scope: 'owner' },
      {
        place: Column(() => Place),
        owner: Column(() => Owner),
        inStreet: [AttrSequence({ scope: 'place.street' }), int()],
      },
    );
    const db = await open([Item]);
    await saveEach(
      db,
      Item,
      [
        ['a', 'x', 1],
        ['a', 'y', 2],
        ['b', 'y', 1],
      ].map(([city, street, key]) => ({ place: { city, street }, owner: { kind: 'user', key } })),
    );
    const found = await db.manager.find(Item, { order: { id: 'ASC' } });
    expect(found.map((row) => [row.number, row.place.inCity, row.inStreet])).toEqual([
      [1, 1, 1],
      [1, 2, 1],
      [2, 1, 2],
    ]);
  });

  test('transformers on the number and the scope', async () => {
    const boxed = {
      to: (box) => box?.value ?? box,
      from: (value) => (value === null ? null : { value }),
    };
    const Item = model('Item', {
      tenant: int({ transformer: boxed }),
      number: [AttrSequence({ scope: 'tenant' }), int({ transformer: boxed })],
    });
    const db = await open([Item]);
    const tenant = { value: 5 };
    const expected = [{ value: 1 }, { value: 10 }, { value: 11 }];
    expect(
      await saveEach(db, Item, [{ tenant }, { tenant, number: { value: 10 } }, { tenant }]),
    ).toEqual(expected);
    expect(await stored(db, Item)).toEqual(expected);
  });

  test('entities that inherit from an abstract class each count for themselves', async () => {
    abstract class Numbered {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column() number: number;
    }
    @Entity()
    class Bill extends Numbered {}
    @Entity()
    class Receipt extends Numbered {}
    @Entity()
    @AttrSequence({ startAt: 50 })
    class Quote extends Numbered {}
    const db = await open([Bill, Receipt, Quote]);
    expect(
      numbersOf(await db.manager.save([new Bill(), new Receipt(), new Bill(), new Quote()])),
    ).toEqual([1, 1, 2, 50]);
  });

  test('types in one table share a run, unless scoped by type or declared apart', async () => {
    @Entity()
    @TableInheritance({ column: { type: 'varchar', name: 'type' } })
    class Content {
      @PrimaryGeneratedColumn() id: number;
      @AttrSequence() @Column() number: number;
      @AttrSequence({ scope: 'type' }) @Column() ofType: number;
      @Column({ nullable: true }) own: number;
    }
    @ChildEntity()
    @AttrSequence({ column: 'own', generator: 'photos' })
    class Photo extends Content {}
    @ChildEntity()
    class Post extends Content {}
    const db = await open([Content, Photo, Post]);
    await db.manager.save(Object.assign(new Post(), { own: 900 }));
    await db.manager.save([new Photo(), new Post()]);
    const found = await db.manager.find(Content, { order: { number: 'ASC' } });
    expect(found.map((row) => [row.number, row.ofType, row.own])).toEqual([
      [1, 1, 900],
      [2, 1, 1],
      [3, 2, null],
    ]);
    expect((await numbering(db).series(Photo, 'own').audit()).ok).toBe(true);
  });

  test('the number may be part of the primary key', async () => {
    const Line = model('Line', {
      id: PrimaryColumn('int'),
      number: [AttrSequence({ scope: 'id' }), PrimaryColumn('int')],
      note: text(),
    });
    const db = await open([Line]);
    const lines = await db.manager.save(
      Line,
      [1, 1, 2].map((id) => ({ id, note: 'new' })),
    );
    await db.manager.save(Line, { ...lines[1], note: 'changed' });
    expect(await db.manager.find(Line, { order: { id: 'ASC', number: 'ASC' } })).toMatchObject([
      { number: 1 },
      { number: 2, note: 'changed' },
      { number: 1 },
    ]);
  });
});

describe('supplied values', () => {
  test('are kept and never issued later', async () => {
    const Item = sequenced();
    expect(
      await saveEach(await open([Item]), Item, [{ number: 100 }, {}, { number: 50 }, {}]),
    ).toEqual([100, 101, 50, 102]);
  });

  test('are stepped over within one array', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    await db.manager.save(Item, [{}, {}, { number: 2 }, {}]);
    await db.manager.save(Item, [{}, { number: 20 }, {}]);
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([1, 3, 2, 4, 5, 20, 21, 22]);
  });

  test('count in the period that they print, and foreign text moves nothing', async () => {
    const Invoice = formatted({ format: '#Y-%i', reset: 'yearly', startValue: 1 });
    let year = 2026;
    const db = await open([Invoice], { settings: { now: () => new Date(`${year}-06-01`) } });
    expect(
      await saveEach(db, Invoice, [{ number: '2027-40' }, { number: 'OLD/99' }, { number: '' }]),
    ).toEqual(['2027-40', 'OLD/99', '2026-1']);
    await db.manager.delete(Invoice, { number: '2027-40' });
    year = 2027;
    expect(await saveEach(db, Invoice, [{}])).toEqual(['2027-41']);
  });

  test('count when a later save() or update() sets them', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const { id } = await db.manager.save(Item, {});
    await db.manager.save(Item, { id, number: 10 });
    await db.manager.save(Item, {});
    await db.manager.update(Item, id, { number: 20 });
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([20, 11, 21]);
  });

  test("are refused under supplied: 'reject', but a stored number may be saved again", async () => {
    const Item = sequenced({ supplied: 'reject' }, { total: int(nullable) });
    const db = await open([Item]);
    await expectFailure(
      db.manager.save(Item, { number: 5 }),
      'SUPPLIED_REJECTED',
      'Item.number',
      '5',
    );
    const item = await db.manager.save(Item, {});
    await db.manager.save(Item, { ...item, total: 3 });
    await expectFailure(db.manager.save(Item, { ...item, number: 5 }), 'SUPPLIED_REJECTED');
    await expectFailure(db.manager.update(Item, item.id, { number: 5 }), 'SUPPLIED_REJECTED');
    expect(await stored(db, Item)).toEqual([1]);
  });

  test.each([[1.5], [NaN], ['abc'], [() => '5']])('%s is no integer', async (number) => {
    const Item = sequenced();
    await expectFailure(
      (await open([Item])).manager.insert(Item, { number }),
      'INVALID_VALUE',
      'Item.number',
    );
  });
});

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
