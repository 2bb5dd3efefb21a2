import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { ManyToOne } from 'typeorm';
import {
  another,
  begin,
  connectionsInUse,
  hasConnections,
  isPostgres,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../../support/database';
import {
  blanks,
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

// A rollback gives its numbers back, in the database and on the objects.

const checked = (options = {}) => sequenced(options, { total: int({ default: 0 }) });

describe('no gaps', () => {
  test('a save that breaks another constraint returns its number', async () => {
    const Item = checked();
    const db = await open([Item]);
    const bad = { total: null };
    await db.manager.save(Item, {});
    await expect(db.manager.save(Item, bad)).rejects.toThrow(/null/i);
    expect(bad.number).toBeUndefined();
    expect(await saveEach(db, Item, [Object.assign(bad, { total: 1 })])).toEqual([2]);
  });

  test('an object that was rolled back gets a fresh number', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const x = new Item();
    await rolledBack(db, async (manager) => expect((await manager.save(x)).number).toBe(1));
    expect(x.number).toBeUndefined();
    expect(await saveEach(db, Item, [{}, x, {}])).toEqual([1, 2, 3]);
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });

  test('a savepoint takes back only what came after it', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const [before, released, undone, after] = blanks(4);
    await db.transaction(async (manager) => {
      await manager.save(Item, before);
      await rolledBack(manager, async (inner) => {
        await inner.transaction((innermost) => innermost.save(Item, released));
        await inner.save(Item, undone);
      });
      await manager.save(Item, after);
    });
    expect(numbersOf([before, released, undone, after])).toEqual([1, undefined, undefined, 2]);
  });

  test('a transaction and savepoints in raw SQL are followed too', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const runner = db.createQueryRunner();
    const rows = blanks(2);
    await runner.query('BEGIN');
    await runner.manager.insert(Item, rows[0]);
    await runner.query('SAVEPOINT mine');
    await runner.manager.insert(Item, rows[1]);
    await runner.query('rollback to savepoint mine');
    expect(numbersOf(rows)).toEqual([1, undefined]);
    await runner.query('ROLLBACK');
    await runner.release();
    expect([...numbersOf(rows), ...(await saveEach(db, Item, [{}]))]).toEqual([
      undefined,
      undefined,
      1,
    ]);
  });

  test('a rollback restores a draft and a moved row', async () => {
    const Item = sequenced(
      { scope: 'shop', skip: (item) => item.status === 'draft' },
      { shop: int(), status: text() },
    );
    const db = await open([Item]);
    const [draft, , moved] = await db.manager.save(
      Item,
      ['draft', 'paid', 'paid'].map((status) => ({ shop: 1, status })),
    );
    Object.assign(draft, { status: 'paid' });
    Object.assign(moved, { shop: 2 });
    await rolledBack(db, (manager) => manager.save(Item, [draft, moved]));
    expect(numbersOf([draft, moved])).toEqual([null, 2]);
    expect(await saveEach(db, Item, [draft, moved])).toEqual([3, 1]);
  });

  test("another subscriber's error returns the number, whenever it comes", async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const fail = () => {
      throw new Error('no');
    };
    const row = {};
    for (const subscriber of [
      { beforeInsert: fail },
      { beforeInsert: async () => fail() },
      { afterInsert: fail },
    ]) {
      db.subscribers.push(subscriber);
      await expect(db.manager.save(Item, row)).rejects.toThrow('no');
      db.subscribers.pop();
      expect(row.number).toBeUndefined();
    }
    expect(await saveEach(db, Item, [row])).toEqual([1]);
  });

  test('insert() outside a transaction leaves no gap, and the object lets go of it', async () => {
    const Item = checked();
    const db = await open([Item]);
    const bad = { total: null };
    await expect(db.manager.insert(Item, bad)).rejects.toThrow(/null/i);
    expect([bad.number, ...(await saveEach(db, Item, [{}]))]).toEqual([undefined, 1]);
  });

  testIf(!isPostgres)(
    'a transaction that goes on after a refused row or parent has no gap',
    async () => {
      const Customer = model('Customer', { name: text() });
      const Item = sequenced(
        {},
        { total: int({ default: 0 }), customer: ManyToOne(() => Customer, { cascade: true }) },
      );
      const db = await open([Customer, Item]);
      await db.transaction(async (manager) => {
        await manager.save(Item, {});
        await expect(manager.save(Item, { total: null })).rejects.toThrow(/null/i);
        await expect(manager.save(Item, { customer: { name: null } })).rejects.toThrow(/null/i);
        await manager.save(Item, {});
      });
      expect(await stored(db, Item)).toEqual([1, 2]);
    },
  );

  testIf(isPostgres)('a COMMIT that PostgreSQL turns into a rollback is a rollback', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const row = {};
    await db.transaction(async (manager) => {
      await manager.save(Item, row);
      await expect(manager.query('SELECT 1 / 0')).rejects.toThrow('division');
    });
    expect(row.number).toBeUndefined();
  });

  test('parallel saves in one transaction, and saves from within hooks, are numbered', async () => {
    const Item = sequenced({}, { depth: int({ default: 0 }) });
    const db = await open([Item]);
    const nest =
      (depth) =>
      ({ entity, manager }) =>
        entity.depth === depth ? manager.save(Item, { depth: depth + 1 }) : undefined;
    db.subscribers.push({ beforeInsert: nest(1), afterInsert: nest(2) });
    await db.transaction((manager) =>
      Promise.all([0, 0, 1].map((depth) => manager.save(Item, { depth }))),
    );
    expect(sorted(await stored(db, Item))).toEqual(range(1, 5));
  });
});

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

test.each([
  ['a plain series', {}, {}, {}],
  ['a query hook', {}, { afterQuery() {} }, {}],
  ['a number supplied to a cache', { cache: 5 }, {}, { number: 7 }],
])(
  'an open transaction does not keep its finished saves, with %s',
  async (_, options, hooks, values) => {
    const Item = sequenced(
      { skip: ({ status }) => status === 'draft', ...options },
      { status: text() },
    );
    const db = await open([Item]);
    const drafts = await db.manager.save(Item, blanks(2, { status: 'draft' }));
    // Only a save itself holds the row that it has loaded.
    const loadedRows = [];
    db.subscribers.push({
      ...hooks,
      beforeUpdate: (event) => void loadedRows.push(new WeakRef(event.databaseEntity)),
    });
    const runner = await begin(db);
    await runner.manager.save(Item, { ...drafts[0], ...values, status: 'issued' });
    await runner.manager.save(Item, { ...drafts[1], status: 'issued' });
    await new Promise(setImmediate);
    collectGarbage();
    expect([loadedRows.length, loadedRows[0].deref()]).toEqual([2, undefined]);
    await runner.commitTransaction();
  },
);

test('nothing is kept for a finished transaction', async () => {
  const Item = sequenced({ cache: 5 });
  const db = await open([Item]);
  const runner = await begin(db);
  const save = async () => new WeakRef(await runner.manager.save(Item, {}));
  const references = [await save()];
  await runner.commitTransaction();
  await runner.startTransaction();
  references.push(await save());
  await runner.rollbackTransaction();
  await runner.query('SELECT 1');
  await new Promise(setImmediate);
  collectGarbage();
  expect(references.map((reference) => reference.deref())).toEqual([undefined, undefined]);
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

test('a long transaction counts on through rollbacks, arrays and single saves', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  await db.transaction(async (manager) => {
    for (let round = 0; round < 60; round++) {
      await manager.save(Item, {});
      await rolledBack(manager, (nested) => nested.save(Item, {}));
      expect(Object.keys(await manager.save(Item, {})).sort()).toEqual(['id', 'number']);
      await manager.save(Item, {});
      await manager.save(Item, blanks(2));
    }
  });
  expect(await stored(db, Item)).toEqual(range(1, 300));
});

describe('a nested transaction that cannot be rolled back', () => {
  testIf(hasConnections)('frees its numbers when the connection is lost', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = new Item();
    const lost = db.transaction(async (manager) => {
      await manager.save(item);
      const suicide = isPostgres
        ? 'SELECT pg_terminate_backend(pg_backend_pid())'
        : 'KILL CONNECTION_ID()';
      await manager.transaction((nested) => nested.query(suicide));
    });
    await expect(lost).rejects.toThrow();
    await db.manager.save(new Item());
    expect((await db.manager.save(item)).number).toBe(2);
    expect(sorted(await stored(db, Item))).toEqual([1, 2]);
  });

  testIf(hasConnections && isPostgres)(
    'keeps its connection from the pool after a query_timeout',
    async () => {
      const Item = sequenced({}, { code: text({ ...nullable, ...unique }) });
      const db = await open([Item]);
      await saveEach(db, Item, blanks(2));
      const impatient = await another(db, { poolSize: 1, extra: { query_timeout: 500 } });
      const blocker = await begin(db);
      await blocker.query(`INSERT INTO item (code) VALUES ('held')`);
      const timedOut = impatient.transaction(async (manager) => {
        await manager.save(Item, {});
        await manager.transaction((nested) => nested.save(Item, { code: 'held' }));
      });
      await expect(timedOut).rejects.toThrow('timeout');
      await blocker.rollbackTransaction();
      await impatient.manager.save(Item, {});
      expect(await stored(db, Item)).toEqual([1, 2, 3]);
      expect(connectionsInUse(impatient)).toBe(0);
    },
  );
});
