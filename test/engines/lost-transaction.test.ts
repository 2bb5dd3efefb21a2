import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  driver,
  isMariadb,
  isSqlite,
  nextTick,
  open,
  rolledBack,
  statementsOf,
  stored,
  testIf,
} from '../support/database';
import { Account, doomed } from '../support/deadlock';
import { blanks, nullable, range, sequenced, sorted, text } from '../support/models';

// What is queued behind a rollback is stored, while its counter is not. On MariaDB and MySQL, a deadlock is one.

async function setUp() {
  const Item = sequenced({ skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item, Account]);
  await db.manager.insert(Account, blanks(2, { total: 0 }));
  await db.manager.save(Item, { issuer: 'first' });
  return { db, Item, draft: () => db.manager.save(new Item()) };
}

/** The next save is another process's, which knows nothing of the failure. */
async function expectWholeRun(db, Item) {
  const next = isSqlite ? db : await another(db);
  await next.manager.save(Item, { issuer: 'next' });
  if (next !== db) await next.destroy();
  const numbers = (await stored(db, Item)).filter((number) => number !== null);
  expect(sorted(numbers)).toEqual(range(1, numbers.length));
}

testIf(isMariadb)('a deadlock in one UPDATE of a save stops its other UPDATEs', async () => {
  const { db, Item, draft } = await setUp();
  const rows = [Object.assign(new Account(), { id: 1, total: 5 }), await draft(), await draft()];
  for (const row of rows.slice(1)) row.issuer = 'victim';
  const { victim, end } = await doomed(db);
  await expect(victim.manager.save(rows)).rejects.toMatchObject({ code: 'ER_LOCK_DEADLOCK' });
  await end();
  await expectWholeRun(db, Item);
  expect(await stored(db, Item)).toEqual([1, null, null, 2]);
});

testIf(isSqlite)('a rollback by one UPDATE of a save makes no later number repeat', async () => {
  const { db, Item, draft } = await setUp();
  await db.query(
    `CREATE TRIGGER undo BEFORE UPDATE ON account BEGIN SELECT RAISE(ROLLBACK, 'undone'); END`,
  );
  const account = Object.assign(new Account(), { id: 1, total: 5 });
  const issued = Object.assign(await draft(), { issuer: 'victim' });
  await expect(db.manager.save([account, issued])).rejects.toThrow('undone');
  await expectWholeRun(db, Item);
});

test.each([1, 3])('a save gets past %i loops that run until it is over', async (loops) => {
  const { db, Item, draft } = await setUp();
  const drafts = [await draft(), await draft(), await draft()];
  let [isOver, sent] = [false, 0];
  await db.transaction(async (manager) => {
    const loop = async () => {
      for (; !isOver; sent++) {
        await manager.increment(Account, { id: 1 }, 'total', 1);
        // A synchronous driver would never let the event loop turn.
        if (isSqlite && driver !== 'sqlite') await nextTick();
      }
    };
    const issued = drafts.map(({ id }) => ({ id, issuer: 'x' }));
    const save = manager.save(Item, [...issued, { issuer: 'x' }]).finally(() => (isOver = true));
    await Promise.all([...blanks(loops).map(loop), save]);
  });
  expect([sorted(await stored(db, Item)), await stored(db, Account, 'total')]).toEqual([
    range(1, 5),
    [sent, 0],
  ]);
});

test('the UPDATEs of one save wait for each other without a statement for each', async () => {
  const { db, Item, draft } = await setUp();
  async function statementsBesideUpdates(count) {
    const issued = [];
    while (issued.length < count) issued.push({ id: (await draft()).id, issuer: 'x' });
    return (await statementsOf(db, () => db.manager.save(Item, issued))).length - count;
  }
  // A server that is slow to answer one is asked again, so the count is not exact.
  expect(await statementsBesideUpdates(40)).toBeLessThan(20);
});

testIf(!isSqlite)('a query hook may send statements of its own while a save waits', async () => {
  const { db, Item, draft } = await setUp();
  const issued = [await draft(), await draft(), await draft()].map(({ id }) => ({
    id,
    issuer: 'x',
  }));
  const sendOwn = ({ query, queryRunner }) =>
    query === 'SELECT 7' ? undefined : queryRunner.query('SELECT 7');
  db.subscribers.push({ beforeQuery: sendOwn, afterQuery: sendOwn });
  await db.transaction((manager) =>
    Promise.all([manager.find(Account), manager.save(Item, issued)]),
  );
  expect(await stored(db, Item)).toEqual(range(1, 4));
});

testIf(!isSqlite)('a statement that a hook has rejected holds no save back', async () => {
  const { db, Item } = await setUp();
  const refuse = ({ query }) =>
    query === 'SELECT 7' ? Promise.reject(new Error('no')) : undefined;
  db.subscribers.push({ beforeQuery: refuse });
  await db.transaction(async (manager) => {
    await expect(manager.query('SELECT 7')).rejects.toThrow('no');
    await manager.save(Item, { issuer: 'x' });
  });
  expect(await stored(db, Item)).toEqual([1, 2]);
});

test.each(['before', 'after'])(
  "a hook that runs %s the library's may roll back a nested transaction of its own",
  async (place) => {
    const { db, Item } = await setUp();
    const attempt = (manager) =>
      rolledBack(manager, (nested) => nested.increment(Account, { id: 1 }, 'total', 1));
    db.subscribers[place === 'before' ? 'unshift' : 'push']({
      beforeInsert: ({ manager }) => attempt(manager),
    });
    for (const isFirstUse of [true, false]) {
      if (isFirstUse) await numbering(db).clear();
      await db.manager.save(Item, { issuer: 'x' });
    }
    expect([await stored(db, Item), await stored(db, Account, 'total')]).toEqual([
      range(1, 3),
      [0, 0],
    ]);
  },
);

test('update() takes an object whose save a hook has rejected', async () => {
  const { db, Item } = await setUp();
  const [item, runner] = [{ issuer: 'second' }, await begin(db)];
  db.subscribers.push({ beforeInsert: () => Promise.reject(new Error('no')) });
  await expect(runner.manager.save(Item, item)).rejects.toThrow('no');
  await runner.rollbackTransaction();
  await runner.manager.update(Item, 1, item);
  expect([await stored(db, Item), await stored(db, Item, 'issuer')]).toEqual([[1], ['second']]);
});
