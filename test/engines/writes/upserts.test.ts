import { AttrSequence, UniqueNumber } from 'typeorm-numbering';
import {
  begin,
  insertRaw,
  isMariadb,
  isPostgres,
  nextTick,
  open,
  saveEach,
  stored,
  testIf,
} from '../../support/database';
import {
  INV,
  MODES,
  expectFailure,
  in2026,
  int,
  model,
  numbersOf,
  sequenced,
  text,
  unique,
} from '../../support/models';

// The locks that upserts take are tested in transactions/lock-order.test.ts.

describe('inserts', () => {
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
});

describe('an upsert', () => {
  const orIgnore = (manager, entity, rows) =>
    manager
      .createQueryBuilder()
      .insert()
      .into(entity)
      .values(rows)
      .orIgnore()
      .updateEntity(false)
      .execute();
  const WAYS = [
    ['upsert()', (manager, entity, rows) => manager.upsert(entity, rows, ['ref'])],
    ['upsert() on the number', (manager, entity, rows) => manager.upsert(entity, rows, ['number'])],
    ['orIgnore()', orIgnore],
  ];
  const byRef = async (db, entity) =>
    Object.fromEntries((await db.manager.find(entity)).map(({ ref, number }) => [ref, number]));

  // On MariaDB an upsert names no conflict target, so one on the number is always refused.
  test.each(WAYS.filter(([name]) => !isMariadb || !name.includes('number')))(
    'never hits the row that raw SQL gave its number: %s',
    async (_, write) => {
      const Invoice = model('Invoice', {
        ref: text(unique),
        number: [UniqueNumber(INV), text(unique)],
      });
      const db = await open([Invoice], in2026);
      await db.manager.save(Invoice, { ref: 'a' });
      await insertRaw(db, Invoice, [{ ref: 'b', number: 'INV-2026-0002' }]);
      const row = { ref: 'c' };
      await expectFailure(write(db.manager, Invoice, row), 'UNSUPPORTED_WRITE', 'INV-2026-0002');
      expect(row.number).toBeUndefined();
      await write(db.manager, Invoice, row);
      expect(await byRef(db, Invoice)).toEqual({
        a: 'INV-2026-0001',
        b: 'INV-2026-0002',
        c: 'INV-2026-0003',
      });
    },
  );

  testIf(isMariadb)('sees such a row past its snapshot', async () => {
    const Item = model('Item', { ref: text(unique), number: [AttrSequence(), int(unique)] });
    const db = await open([Item]);
    await db.manager.save(Item, { ref: 'a' });
    const { manager } = await begin(db);
    await manager.count(Item);
    await insertRaw(db, Item, [{ ref: 'b', number: 2 }]);
    await expectFailure(
      manager.upsert(Item, { ref: 'c' }, ['ref']),
      'UNSUPPORTED_WRITE',
      'overwrite',
    );
  });

  describe.each(MODES)("with assign: '%s'", (assign) => {
    test.each([WAYS[0], WAYS[2]])('leaves no gap in a transaction: %s', async (_, write) => {
      const Item = model('Item', {
        ref: text(unique),
        number: [AttrSequence({ assign }), int(unique)],
      });
      const db = await open([Item]);
      const rowsOf = (refs) => [...refs].map((ref) => ({ ref }));
      for (const refs of ['a', 'a', 'a', 'b'])
        await db.transaction((manager) => write(manager, Item, rowsOf(refs)));
      const mixed = rowsOf('acbde');
      await db.transaction((manager) => write(manager, Item, mixed));
      await db.transaction((manager) =>
        Promise.all(['a', 'f', 'b', 'g'].map((ref) => write(manager, Item, { ref }))),
      );
      expect(numbersOf(mixed)).toEqual([undefined, 3, undefined, 4, 5]);
      expect(await byRef(db, Item)).toEqual({ a: 1, b: 2, c: 3, d: 4, e: 5, f: 6, g: 7 });
    });
  });

  test('that would overwrite a number is refused beside a parallel save, which goes through', async () => {
    const Item = sequenced({}, { ref: text(unique) });
    const db = await open([Item]);
    await db.manager.save(Item, { ref: 'a' });
    const [upserted, saved] = [{ ref: 'a', number: null }, { ref: 'b' }];
    let planned = 0;
    const bothPlanned = async () => {
      for (planned++; planned < 2;) await nextTick();
    };
    db.subscribers.push({ beforeInsert: bothPlanned });
    await db.transaction(async (manager) => {
      const refused = expectFailure(
        manager.upsert(Item, upserted, ['ref']),
        'UNSUPPORTED_WRITE',
        'replace',
      );
      await Promise.all([refused, manager.save(Item, saved)]);
    });
    expect(await byRef(db, Item)).toEqual({ a: 1, b: saved.number });
  });

  testIf(isPostgres)('is not mistaken for an INSERT whose CTE inserts elsewhere', async () => {
    const [Item, Log] = [sequenced({}, { note: text() }), model('Log', { note: text(unique) })];
    const db = await open([Item, Log]);
    const log = db.createQueryBuilder().insert().into(Log).values({ note: 'x' }).orIgnore();
    await db
      .createQueryBuilder()
      .addCommonTableExpression(log, 'logged')
      .insert()
      .into(Item)
      .values({ note: 'y' })
      .comment('ON CONFLICT ')
      .execute();
    expect([await stored(db, Item), await db.manager.count(Log)]).toEqual([[1], 1]);
  });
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
