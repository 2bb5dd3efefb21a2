import {
  Column,
  CreateDateColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Unique,
} from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  begin,
  isMariadb,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  rolledBack,
  saveEach,
  statementsOf,
  stored,
  testIf,
  timestamp,
} from '../../support/database';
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
  sorted,
  text,
  unique,
} from '../../support/models';

// With `assign: 'commit'`, rows wait for their numbers until the transaction commits.

const atCommit = (options = {}) => AttrSequence({ assign: 'commit', ...options });
const rawNumbers = async (manager) =>
  numbersOf(await manager.query('SELECT number FROM item ORDER BY id'));

/** After a save, TypeORM itself sets a nullable column that has no value to null. */
const shown = (rows) => numbersOf(rows).map((number) => number ?? null);

describe.each([true, false])("assign: 'commit' (nullable: %s)", (isNullable) => {
  const item = (options = {}, properties = {}) =>
    model(
      'Item',
      {
        shop: int({ default: 1 }),
        note: text(nullable),
        number: [atCommit({ scope: 'shop', ...options }), int({ nullable: isNullable })],
        ...properties,
      },
      Unique(['shop', 'number']),
    );

  test('rows have no number until the outermost commit, and then have them in save order', async () => {
    const Item = item();
    const db = await open([Item]);
    const rows = blanks(4, { note: 'x' });
    await db.transaction(async (manager) => {
      await manager.save(Item, rows[0]);
      await manager.transaction((inner) => inner.save(Item, [rows[1], rows[2]]));
      await manager.insert(Item, rows[3]);
      expect(shown(rows)).toEqual(rows.map(() => null));
      expect(await stored({ manager }, Item)).toEqual(rows.map(() => null));
      expect(
        (await rawNumbers(manager)).map((number) => (number === null ? null : number > 1e9)),
      ).toEqual(rows.map(() => (isNullable ? null : true)));
      expect(await manager.query('SELECT id FROM numbering_counter')).toEqual([]);
    });
    expect([numbersOf(rows), await stored(db, Item)]).toEqual([range(1, 4), range(1, 4)]);
  });

  test('a bare save has its number, and so has a write outside a transaction', async () => {
    const Item = item();
    const db = await open([Item]);
    const rows = blanks(7, { note: 'x' });
    await db.manager.save(Item, rows[0]);
    await db.manager.save(Item, [rows[1], rows[2]], { reload: false });
    await db.manager.insert(Item, rows[3]);
    await db.manager.save(Item, rows[4], { transaction: false });
    await db.transaction((manager) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Item)
        .values(rows.slice(5))
        .updateEntity(false)
        .execute(),
    );
    expect([numbersOf(rows), await stored(db, Item)]).toEqual([range(1, 7), range(1, 7)]);
  });

  test.each([true, false])('a UUID key finds its row (reload: %s)', async (reload) => {
    const Item = item({}, { id: PrimaryGeneratedColumn('uuid') });
    const db = await open([Item]);
    expect(numbersOf(await db.manager.save(Item, blanks(3, { note: 'x' }), { reload }))).toEqual([
      1, 2, 3,
    ]);
    expect(sorted(await stored(db, Item))).toEqual([1, 2, 3]);
  });

  test('a row that was deleted or rolled back takes no number', async () => {
    const Item = item();
    const db = await open([Item]);
    const [deleted, undone, removed, kept] = blanks(4, { note: 'x' });
    await db.transaction(async (manager) => {
      await manager.save(Item, [deleted, removed]);
      await rolledBack(manager, (inner) => inner.save(Item, undone));
      await manager.save(Item, kept);
      await manager.query(`DELETE FROM item WHERE id = ${deleted.id}`);
      await manager.remove(Item, removed);
    });
    expect(shown([deleted, undone, removed, kept])).toEqual([null, null, null, 1]);
  });

  test('a row that is loaded and saved again, or moved, gets one number in its final scope', async () => {
    const Item = item();
    const db = await open([Item]);
    const old = await db.manager.save(Item, { note: 'old' });
    const [a, b, c] = blanks(3, { note: 'x' });
    const copy = await db.transaction(async (manager) => {
      await manager.save(Item, [a, b, c]);
      const loaded = await manager.findOneBy(Item, { id: a.id });
      await manager.save(Item, Object.assign(loaded, { note: 'changed' }));
      await manager.save(Item, Object.assign(b, { shop: 2 }));
      await manager.update(Item, c.id, { shop: 2 });
      await manager.save(Item, Object.assign(old, { shop: 2 }));
      return loaded;
    });
    expect(numbersOf([old, a, copy, b, c])).toEqual([3, 2, 2, 1, 2]);
    expect(await stored(db, Item)).toEqual([3, 2, 1, 2]);
  });

  test('a copy that was loaded early can be saved after the commit', async () => {
    const Item = item();
    const db = await open([Item]);
    const early = await db.transaction(async (manager) =>
      manager.findOneBy(Item, { id: (await manager.save(Item, { note: 'x' })).id }),
    );
    expect(await saveEach(db, Item, [Object.assign(early, { note: 'y' }), { note: 'z' }])).toEqual([
      1, 2,
    ]);
  });

  test('a failure while numbering rolls everything back, even if it is caught', async () => {
    const Item = item({ startAt: (row) => (row.note === 'bad' ? undefined : 1) });
    const db = await open([Item]);
    const runner = await begin(db);
    const rows = await runner.manager.save(Item, [{ note: 'x' }, { note: 'bad' }]);
    await expectFailure(runner.commitTransaction(), 'INVALID_OPTION', 'startAt');
    await expectFailure(runner.commitTransaction(), 'UNSUPPORTED_WRITE', 'Roll back');
    await runner.rollbackTransaction();
    expect([...numbersOf(rows), ...(await saveEach(db, Item, [{ note: 'x' }]))]).toEqual([
      undefined,
      undefined,
      1,
    ]);
  });

  test('assign() numbers a waiting row early, unless a savepoint undoes that', async () => {
    const heard = [];
    const Item = item({ onNumbered: ({ number }) => void heard.push(number) });
    const db = await open([Item]);
    const [a, b, c] = blanks(3, { note: 'x' });
    await db.transaction(async (manager) => {
      const series = numbering(manager).series(Item, 'number');
      await manager.save(Item, [a, b, c]);
      expect([await series.assign(c), c.number, await series.assign({ id: b.id })]).toEqual([
        1, 1, 2,
      ]);
      await rolledBack(manager, () => series.assign(a));
      expect(shown([a])).toEqual([null]);
    });
    expect([numbersOf([a, b, c]), await stored(db, Item), heard]).toEqual([
      [3, 2, 1],
      [3, 2, 1],
      [1, 2, 3, 3],
    ]);
  });
});

describe('at the commit', () => {
  const kinds = (assign = 'commit') =>
    ['Invoice', 'Credit'].map((name) =>
      model(name, { total: int(), number: [AttrSequence({ assign }), int(unique)] }),
    );

  test('all counters are taken with one statement, after other hooks have written', async () => {
    const [Invoice, Credit] = kinds();
    const db = await open([Invoice, Credit]);
    await saveEach(db, Invoice, [{ total: 0 }]);
    await saveEach(db, Credit, [{ total: 0 }]);
    const late = { total: 2 };
    db.subscribers.push({
      beforeTransactionCommit: ({ manager }) => nextTick().then(() => manager.save(Invoice, late)),
    });
    const statements = await statementsOf(db, () =>
      db.transaction(async (manager) => {
        for (const entity of [Invoice, Credit, Invoice]) await manager.save(entity, { total: 1 });
      }),
    );
    expect([late.number, await stored(db, Invoice), await stored(db, Credit)]).toEqual([
      4,
      [1, 2, 3, 4],
      [1, 2],
    ]);
    expect(statements.filter((sql) => /INSERT INTO .numbering_counter/.test(sql))).toHaveLength(1);
  });

  testIf(!isSqlite)(
    'nobody waits for an open transaction, and opposite orders do not deadlock',
    async () => {
      const [Invoice, Credit] = kinds();
      const db = await open([Invoice, Credit]);
      for (let round = 0; round < 10; round++) {
        const runners = [await begin(db), await begin(db)];
        for (const [at, entity] of [Invoice, Credit, Credit, Invoice].entries())
          await runners[at % 2].manager.save(entity, { total: 1 });
        await Promise.all(
          runners.map((runner) => runner.commitTransaction().then(() => runner.release())),
        );
      }
      expect([sorted(await stored(db, Invoice)), sorted(await stored(db, Credit))]).toEqual([
        range(1, 20),
        range(1, 20),
      ]);
    },
  );

  testIf(!isSqlite).each(['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'])(
    'of two transactions at %s',
    async (isolation) => {
      const [Invoice] = kinds();
      const db = await open([Invoice]);
      await saveEach(db, Invoice, [{ total: 0 }]);
      const runners = [await begin(db, isolation), await begin(db, isolation)];
      const rows = blanks(2, { total: 1 });
      for (const at of [0, 1]) await runners[at].manager.save(Invoice, rows[at]);
      await runners[1].commitTransaction();
      const outcome = await runners[0].commitTransaction().catch(({ code }) => code);
      const mustRetry = isPostgres && isolation !== 'READ COMMITTED';
      expect([outcome, ...numbersOf(rows)]).toEqual(
        mustRetry ? ['40001', undefined, 2] : [undefined, 3, 2],
      );
    },
  );

  test('the stored row decides whether it is a draft, its date and its fields', async () => {
    const Invoice = formatted(
      {
        assign: 'commit',
        format: '{kind}#Y-%i',
        reset: 'yearly',
        date: 'day',
        skip: (one) => one.kind === 'draft',
      },
      { kind: text(), day: Column('date') },
    );
    const db = await open([Invoice]);
    const draft = await db.manager.save(Invoice, { kind: 'draft', day: '2026-01-01' });
    await db.transaction(async (manager) => {
      const [a, b] = await manager.save(Invoice, blanks(2, { kind: 'A', day: '2026-01-01' }));
      await manager.update(Invoice, a.id, { kind: 'B', day: '2025-01-01' });
      await manager.update(Invoice, b.id, { kind: 'draft' });
      await manager.save(Invoice, Object.assign(draft, { kind: 'C' }));
      expect(draft.number).toBeNull();
    });
    expect([draft.number, ...(await stored(db, Invoice))]).toEqual([
      'C2026-0',
      'C2026-0',
      'B2025-0',
      null,
    ]);
  });

  test('a row saved on its own cannot print a number that is still to come', async () => {
    const Order = model('Order', { note: text(), number: [atCommit(), int()] });
    const [Early, Late] = ['save', 'commit'].map((assign) =>
      model(`Line_${assign}`, {
        order: ManyToOne(() => Order),
        number: [UniqueNumber({ assign, format: '{order.number}/%i' }), text()],
      }),
    );
    const db = await open([Order, Early, Late]);
    await db.transaction(async (manager) => {
      const order = await manager.save(Order, { note: 'x' });
      await expectFailure(manager.save(Early, { order }), 'MISSING_FIELD', 'order.number');
      await manager.save(Late, { order });
    });
    expect(await stored(db, Late)).toEqual(['1/0']);
  });

  test('a cascaded child waits for the number that it prints, whatever its own mode', async () => {
    const Order = model('Order', {
      note: text(),
      number: [atCommit(), int()],
      lines: OneToMany('Line', 'order', { cascade: true }),
    });
    const Line = model('Line', {
      note: text(),
      order: ManyToOne('Order', 'lines'),
      number: [UniqueNumber({ scope: 'order', format: '{order.number}.%i' }), text()],
    });
    const db = await open([Order, Line]);
    const { lines } = await db.manager.save(Order, { note: 'x', lines: blanks(2, { note: 'x' }) });
    expect([numbersOf(lines), await stored(db, Line)]).toEqual(Array(2).fill(['1.0', '1.1']));
  });

  test('onNumbered may save numbered rows of its own', async () => {
    const Entry = model('Entry', { total: int(), number: [atCommit(), int()] });
    const Item = sequenced({
      assign: 'commit',
      async onNumbered({ number }, manager) {
        await manager.save(Entry, { total: number });
        await manager.transaction((inner) => inner.save(Entry, { total: number }));
      },
    });
    const db = await open([Item, Entry]);
    await db.manager.save(Item, blanks(2));
    expect([await stored(db, Entry), await stored(db, Entry, 'total')]).toEqual([
      range(1, 4),
      [1, 1, 2, 2],
    ]);
  });

  test('parallel saves each get a number, in a transaction or their own', async () => {
    const Item = model('Item', { total: int(), number: [atCommit(), int({ unique: true })] });
    const db = await open([Item]);
    const saveAll = (manager) =>
      Promise.all(blanks(10, { total: 1 }).map((row) => manager.save(Item, row)));
    expect(sorted(numbersOf(await saveAll(db.manager)))).toEqual(range(1, 10));
    expect(numbersOf(await db.transaction(saveAll))).toEqual(range(11, 20));
  });

  test('a supplied number is noted, and the others step over it', async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item]);
    await db.transaction((manager) => saveEach({ manager }, Item, [{}, {}, { number: 2 }, {}]));
    expect([...(await stored(db, Item)), ...(await saveEach(db, Item, [{}]))]).toEqual([
      1, 3, 2, 4, 5,
    ]);
  });

  test('a stamped date is the date of the commit', async () => {
    const Invoice = formatted(
      { assign: 'commit', format: '#F/%i', reset: 'yearly', date: 'at', startValue: 1 },
      { at: CreateDateColumn() },
    );
    let now = new Date('2026-12-31T23:59:59Z');
    const db = await open([Invoice], { settings: { now: () => now } });
    const invoice = await db.transaction((manager) =>
      manager.save(Invoice, {}).finally(() => (now = new Date('2027-01-01T00:00:01Z'))),
    );
    expect([invoice.number, Number(invoice.at)]).toEqual(['2027-01-01/1', Number(now)]);
    expect((await stored(db, Invoice, 'at')).map(Number)).toEqual([Number(now)]);
  });
});

testIf(isMariadb)(
  'rows that wait are numbered before a statement that would commit them',
  async () => {
    const [Item, Other] = [model('Item', { number: [atCommit(), int()] }), model('Other', {})];
    const db = await open([Item, Other]);
    await rolledBack(db, async (manager) => {
      await manager.save(Item, {});
      await manager.clear(Other);
      await manager.save(Item, {});
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  },
);

describe("assign: 'commit'", () => {
  test('keeps a creation time that is part of the key', async () => {
    const precision = isSqlite ? {} : { precision: 3 };
    const fallback = isPostgres || isSqlite ? {} : { default: () => 'CURRENT_TIMESTAMP(3)' };
    const Invoice = formatted(
      { assign: 'commit', format: '#Y-%i', reset: 'yearly', date: 'createdAt' },
      {
        id: PrimaryColumn('int'),
        createdAt: CreateDateColumn({ type: timestamp, primary: true, ...precision, ...fallback }),
      },
    );
    let time = Date.parse('2026-06-15T12:00:00Z');
    const db = await open([Invoice], { settings: { now: () => new Date((time += 60_000)) } });
    const row = { id: 1 };
    const key = await db.transaction(
      async (manager) => (await manager.save(Invoice, row)).createdAt,
    );
    expect(await db.manager.find(Invoice)).toEqual([{ id: 1, createdAt: key, number: '2026-0' }]);
    expect(row.createdAt).toEqual(key);
  });

  test('logs its statements in their true order', async () => {
    const Item = sequenced({ assign: 'commit' }, { total: int() });
    const db = await open([Item]);
    const logged = [];
    db.logger.logQuery = (sql) => logged.push(sql.trim());
    await db.transaction((manager) => manager.save(Item, { total: 1 }));
    expect(logged.indexOf('COMMIT')).toBe(logged.length - 1);
    expect(String(logged)).toContain('numbering_counter');
    expect(await numbering(db).series(Item, 'number').last()).toBe(1);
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
