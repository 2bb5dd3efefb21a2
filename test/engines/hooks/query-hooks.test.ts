import { numbering } from 'typeorm-numbering';
import {
  afterThisTest,
  begin,
  driver,
  isSqlite,
  nextTick,
  open,
  rolledBack,
  saveEach,
  statementsOf,
  stored,
  testIf,
} from '../../support/database';
import { Account, setUp } from '../../support/deadlock';
import { blanks, range, sequenced, sorted } from '../../support/models';

// Query hooks, patches and loops send or reject statements while a save is under way.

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

testIf(!isSqlite)("a patch of the runner's prototype may send statements of its own", async () => {
  const Item = sequenced();
  const db = await open([Item]);
  const prototype = Object.getPrototypeOf(db.createQueryRunner());
  const original = prototype.query;
  afterThisTest(() => (prototype.query = original));
  prototype.query = {
    async query(sql, ...rest) {
      if (!this.isReleased && sql !== 'SELECT 1') await this.query('SELECT 1');
      return original.call(this, sql, ...rest);
    },
  }.query;
  expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
});
