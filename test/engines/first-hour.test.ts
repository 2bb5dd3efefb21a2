import {
  ChildEntity,
  Column,
  Entity,
  PrimaryGeneratedColumn,
  TableInheritance,
  VersionColumn,
} from 'typeorm';
import {
  AttrSequence,
  UniqueNumber,
  numbering,
  numberingEntities,
  withNumbering,
} from 'typeorm-numbering';
import {
  afterThisTest,
  connect,
  emptyDatabase,
  insertRaw,
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  sequenced,
  text,
} from '../support/models';

describe('callbacks see the entity itself', () => {
  test('a getter that throws is never read', async () => {
    const Item = sequenced(
      { skip: (item) => item.status === 'draft' },
      { status: text(), total: int(nullable) },
    );
    const db = await open([Item]);
    const trap = { enumerable: true, get: () => expect('the getter').toBe('left alone') };
    db.subscribers.push({
      afterLoad: (entity) => void Object.defineProperty(entity, 'discounts', trap),
    });
    const { id } = await db.manager.save(Item, { status: 'draft' });
    expect(
      await saveEach(db, Item, [
        { id, total: 1 },
        { id, status: 'issued' },
      ]),
    ).toEqual([null, 1]);
  });

  test('a method may read a private field, and still sees the defaults', async () => {
    @Entity()
    class Item {
      #isHeld = false;
      @PrimaryGeneratedColumn() id: number;
      @Column({ default: 'draft' }) status: string;
      @Column({ default: 'A' }) kind: string;
      @AttrSequence({ skip: (item) => item.isWaiting(), startAt: (item) => item.start })
      @Column({ nullable: true })
      number: number;
      @UniqueNumber({ format: '{label}%i' }) @Column() code: string;
      isWaiting() {
        return this.#isHeld || this.status === 'draft';
      }
      get start() {
        return this.#isHeld ? 0 : 5;
      }
      get label() {
        return this.#isHeld ? '' : this.kind;
      }
    }
    const db = await open([Item]);
    const [draft, issued] = [new Item(), Object.assign(new Item(), { status: 'issued' })];
    await db.manager.insert(Item, [draft, issued]);
    expect([await stored(db, Item), await stored(db, Item, 'code')]).toEqual([
      [null, 5],
      ['A0', 'A1'],
    ]);
  });

  test('a sample has the defaults of a save, and is not changed', async () => {
    const Invoice = formatted({ format: '{kind}-%i' }, { kind: text({ default: 'A' }) });
    const series = numbering(await open([Invoice])).series(Invoice, 'number');
    const sample = {};
    expect([await series.peek(sample), await series.next(Object.freeze({})), sample]).toEqual([
      'A-0',
      'A-0',
      {},
    ]);
  });
});

testIf(!isSqlite)('a table whose name includes its schema', async () => {
  const database = await emptyDatabase();
  @Entity(`${isPostgres ? 'public' : database.database}.invoice`)
  class Invoice {
    @PrimaryGeneratedColumn() id: number;
    @Column() shop: string;
    @UniqueNumber({ format: '{shop}%i', scope: 'shop', skip: () => false })
    @Column({ nullable: true })
    number: string;
  }
  const db = await connect(withNumbering({ ...database, entities: [Invoice], synchronize: true }));
  await insertRaw(db, Invoice, [{ shop: 'A', number: 'A4' }, { shop: 'A' }]);
  expect(await saveEach(db, Invoice, [{ shop: 'A' }])).toEqual(['A5']);
  await numbering(db).series(Invoice, 'number').backfill();
  expect(await stored(db, Invoice)).toEqual(['A4', 'A6', 'A5']);
});

test('types of one table are saved together, though only one is numbered', async () => {
  @Entity()
  @TableInheritance({ column: { type: 'varchar', name: 'type' } })
  class Paper {
    @PrimaryGeneratedColumn() id: number;
    @Column({ default: '' }) title: string;
  }
  @ChildEntity()
  class Bill extends Paper {
    @AttrSequence() @Column({ nullable: true }) number: number;
  }
  @ChildEntity()
  class Memo extends Paper {}
  const db = await open([Paper, Bill, Memo]);
  const papers = [new Bill(), new Memo(), new Bill()].map((one) =>
    Object.assign(one, { title: 'x' }),
  );
  expect(numbersOf(await db.manager.save(papers))).toEqual([1, undefined, 2]);
  expect(await db.manager.count(Paper)).toBe(3);
});

testIf(!isSqlite)(
  'a wide number has the type that loading gives, so an unchanged save changes nothing',
  async () => {
    const Item = model('Item', {
      number: [AttrSequence(), Column('bigint')],
      exact: [AttrSequence(), Column('decimal', { precision: 20, scale: 0 })],
      version: VersionColumn({ type: 'int' }),
    });
    const db = await open(
      [Item],
      isPostgres
        ? { parseInt8: true }
        : { bigNumberStrings: false, extra: { decimalNumbers: true } },
    );
    // That option is the whole process's.
    if (isPostgres) afterThisTest(() => (db.driver.postgres.defaults.parseInt8 = false));
    const item = await db.manager.save(await db.manager.save(new Item()));
    expect(item).toEqual(await db.manager.findOneBy(Item, { id: item.id }));
    expect(item).toMatchObject({ number: 1, exact: isMariadb ? 1 : '1', version: 1 });
  },
);

test('entities that are replaced after withNumbering() are named as the cause', async () => {
  const Item = sequenced();
  const options = withNumbering({ ...(await emptyDatabase()), synchronize: true });
  const db = await connect({ ...options, entities: [Item] });
  await expectFailure(db.manager.save(Item, {}), 'NOT_SET_UP', 'replaced');
  expect(numberingEntities.map(({ name }) => name)).toEqual(['NumberingCounter', 'NumberingClaim']);
});

test('the default clock follows a faked Date', async () => {
  const Invoice = model('Invoice', { number: [UniqueNumber({ format: '#Y-%i' }), text()] });
  const db = await open([Invoice]);
  const doNotFake = ['nextTick', 'queueMicrotask', 'setImmediate', 'setTimeout', 'clearTimeout'];
  jest.useFakeTimers({ now: new Date('2031-05-05'), doNotFake });
  const invoice = await db.manager.save(Invoice, {}).finally(() => jest.useRealTimers());
  expect(invoice.number).toBe('2031-0');
});

describe('starting again in a test suite', () => {
  test.each([
    ['synchronize(true)', (db) => db.synchronize(true)],
    [
      'emptying every table',
      async (db) => {
        for (const { target } of db.entityMetadatas) await db.manager.clear(target);
      },
    ],
    ['clear()', (db) => db.query('DELETE FROM item').then(() => numbering(db).clear())],
  ])('%s forgets cached blocks', async (_, wipe) => {
    const Item = sequenced({ cache: 10 });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    await wipe(db);
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('a series is cleared alone, and a full table is adopted again', async () => {
    const code = (generator) => [UniqueNumber({ generator, type: 'random', maximum: 1 }), text()];
    const Item = sequenced(
      { generator: 'a' },
      { other: [AttrSequence({ generator: 'A' }), int()], code: code('code') },
    );
    const db = await open([Item]);
    const [, second] = await db.manager.save(Item, blanks(2));
    await db.manager.delete(Item, second.id);
    await expectFailure(db.manager.save(Item, {}), 'TRIES_EXHAUSTED');

    await rolledBack(db, (manager) => numbering(manager).clear());
    for (const property of ['number', 'code']) await numbering(db).series(Item, property).clear();
    expect(await db.manager.save(Item, {})).toMatchObject({
      number: 2,
      other: 3,
      code: second.code,
    });
  });
});
