import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { ManyToOne, Unique } from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';
import {
  begin,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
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

test('nothing is kept for a finished transaction', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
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

describe('cache', () => {
  test('hands a block out from memory, in order', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item]);
    await saveEach(db, Item, blanks(2));
    await db.manager.save(Item, blanks(7));
    await db.manager.insert(Item, blanks(2));
    expect(await stored(db, Item)).toEqual(range(1, 11));
    expect(Number((await db.query('SELECT value FROM numbering_counter'))[0].value)).toBe(15);
  });

  test('a block does not outlive the rollback of its reservation', async () => {
    const Item = sequenced({ cache: 5 }, {}, Unique(['number']));
    const db = await open([Item]);
    await rolledBack(db, (manager) => manager.save(Item, blanks(2)));
    await db.transaction(async (manager) => {
      await rolledBack(manager, (inner) => inner.save(Item, {}));
      await saveEach({ manager }, Item, blanks(2));
    });
    await saveEach(db, Item, blanks(5));
    expect(await stored(db, Item)).toEqual(range(1, 7));
  });

  testIf(!isSqlite)('a block is not shared before the outermost commit', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item]);
    const first = await begin(db);
    await first.manager.transaction((inner) => inner.save(Item, {}));
    const waiting = db.manager.save(Item, {});
    await first.rollbackTransaction();
    expect((await waiting).number).toBe(1);
  });

  test('a supplied value inside a block is not issued', async () => {
    const Item = sequenced({ cache: 10 });
    expect(
      await saveEach(await open([Item]), Item, [{}, { number: 3 }, {}, { number: 50 }, {}]),
    ).toEqual([1, 3, 4, 50, 51]);
  });

  test('keeps to step and maximum', async () => {
    const Invoice = formatted({ cache: 100, step: 10, maximum: 20 });
    const db = await open([Invoice]);
    expect(await saveEach(db, Invoice, blanks(3))).toEqual(['0', '10', '20']);
    await expectFailure(db.manager.save(Invoice, {}), 'MAXIMUM_EXCEEDED');
  });
});

describe('callers that share a connection', () => {
  const ticks = async (count) => {
    for (let tick = 0; tick < count; tick++)
      await (tick % 3 ? Promise.resolve() : new Promise(setImmediate));
  };

  testIf(isSqlite).each([0, 1, 2, 3])(
    "one save's numbering error spares its neighbours (it is save %i)",
    async (bad) => {
      const Invoice = formatted({ format: '{kind}%i', startValue: 1 }, { kind: text(nullable) });
      const db = await open([Invoice]);
      const calls = range(0, 3).map((at) => (at === bad ? [{ kind: 'A' }, {}] : [{ kind: 'A' }]));
      const results = await Promise.allSettled(calls.map((rows) => db.manager.save(Invoice, rows)));
      expect(results.map(({ status }) => status)).toEqual(
        range(0, 3).map((at) => (at === bad ? 'rejected' : 'fulfilled')),
      );
      expect(await stored(db, Invoice)).toEqual(['A1', 'A2', 'A3']);
    },
  );

  testIf(isSqlite)(
    'one failing save among six staggered ones costs no other its row or number',
    async () => {
      const Item = sequenced({ scope: 'round' }, { round: int(), total: int() });
      const db = await open([Item]);
      for (const round of range(0, 71)) {
        const rows = range(0, 5).map((at) => ({ round, total: at === round % 6 ? null : 0 }));
        const stagger = Math.floor(round / 6);
        await Promise.allSettled(
          rows.map((row, at) => ticks(at * stagger).then(() => db.manager.save(Item, row))),
        );
        await db.manager.save(Item, { round, total: 0 });
        expect([round, sorted(numbersOf(await db.manager.findBy(Item, { round })))]).toEqual([
          round,
          range(1, 6),
        ]);
      }
    },
  );

  testIf(isSqlite)("a row that waits in a hook outlives a neighbour's rollback", async () => {
    const Item = model('Item', {
      number: [AttrSequence(), int({ ...nullable, ...unique })],
      note: text(nullable),
    });
    const db = await open([Item]);
    const owner = await begin(db);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    let isHeld = false;
    db.subscribers.push({ beforeInsert: ({ entity }) => entity.note && (isHeld = true) && held });
    const slow = { note: 'slow' };
    const saving = db.manager.save(Item, slow);
    while (!isHeld) await ticks(1);
    await owner.rollbackTransaction();
    await db.manager.save(Item, {});
    release();
    await saving;
    expect([slow.number, ...(await stored(db, Item))]).toEqual([2, 1, 2]);
  });
});

testIf(isSqlite)("an application's fake timers stall no save", async () => {
  const Item = sequenced();
  const db = await open([Item]);
  jest.useFakeTimers();
  await Promise.all(blanks(3).map((row) => db.manager.save(Item, row))).finally(() =>
    jest.useRealTimers(),
  );
  expect(await stored(db, Item)).toEqual([1, 2, 3]);
});
