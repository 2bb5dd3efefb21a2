import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  driver,
  isMariadb,
  isSqlite,
  nextTick,
  open,
  statementsOf,
  stored,
  testIf,
  untilBlocked,
} from '../support/database';
import {
  MODES,
  blanks,
  int,
  model,
  nullable,
  range,
  sequenced,
  sorted,
  text,
} from '../support/models';

// What is queued behind a rollback is stored, while its counter is not. On MariaDB and MySQL, a deadlock is one.

const Account = model('Account', { total: int() });

/** Gives a transaction that will lose a deadlock as soon as it touches account 1. */
async function doomed(db) {
  const [victim, rival] = [await begin(db), await begin(db)];
  await victim.manager.increment(Account, { id: 2 }, 'total', 1);
  // The server rolls back whichever has written less.
  await rival.manager.insert(Account, blanks(200, { total: 0 }));
  await rival.manager.increment(Account, { id: 1 }, 'total', 1);
  const waiting = rival.manager.increment(Account, { id: 2 }, 'total', 1);
  await untilBlocked(db);
  const end = async () => {
    await victim.rollbackTransaction();
    await waiting;
    await rival.rollbackTransaction();
    await rival.release();
  };
  return { victim, end };
}

async function setUp(assign) {
  const Item = sequenced({ assign, skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item, Account]);
  await db.manager.insert(Account, blanks(2, { total: 0 }));
  await db.manager.save(Item, { issuer: 'first' });
  return { db, Item, draft: () => db.manager.save(new Item()) };
}

const codeOf = (attempt) =>
  attempt.then(
    () => undefined,
    (error) => error.code ?? error,
  );

/** The next save is another process's, which knows nothing of the failure. */
async function expectWholeRun(db, Item) {
  const next = isSqlite ? db : await another(db);
  await next.manager.save(Item, { issuer: 'next' });
  if (next !== db) await next.destroy();
  const numbers = (await stored(db, Item)).filter((number) => number !== null);
  expect(sorted(numbers)).toEqual(range(1, numbers.length));
}

testIf(isMariadb)('a deadlock in one UPDATE of a save stops its other UPDATEs', async () => {
  const { db, Item, draft } = await setUp('save');
  const rows = [Object.assign(new Account(), { id: 1, total: 5 }), await draft(), await draft()];
  for (const row of rows.slice(1)) row.issuer = 'victim';
  const { victim, end } = await doomed(db);
  await expect(victim.manager.save(rows)).rejects.toMatchObject({ code: 'ER_LOCK_DEADLOCK' });
  await end();
  await expectWholeRun(db, Item);
  expect(await stored(db, Item)).toEqual([1, null, null, 2]);
});

testIf(isSqlite)('a rollback by one UPDATE of a save makes no later number repeat', async () => {
  const { db, Item, draft } = await setUp('save');
  await db.query(
    `CREATE TRIGGER undo BEFORE UPDATE ON account BEGIN SELECT RAISE(ROLLBACK, 'undone'); END`,
  );
  const account = Object.assign(new Account(), { id: 1, total: 5 });
  const issued = Object.assign(await draft(), { issuer: 'victim' });
  await expect(db.manager.save([account, issued])).rejects.toThrow('undone');
  await expectWholeRun(db, Item);
});

const WRITES = {
  'a new row': ({ manager, item }) => manager.save(item),
  'insert()': ({ manager, Item, item }) => manager.insert(Item, item),
  'a row that follows another table': ({ manager, item }) =>
    manager.save([Object.assign(new Account(), { total: 0 }), item]),
  'a draft': ({ manager, item, id }) => manager.save(Object.assign(item, { id })),
  async 'assign()'({ manager, Item, item, id }) {
    await manager.update(Item, id, { issuer: 'victim' });
    await numbering(manager).series(Item, 'number').assign(Object.assign(item, { id }));
  },
  async 'backfill()'({ manager, Item, id }) {
    await manager.update(Item, id, { issuer: 'victim' });
    await numbering(manager).series(Item, 'number').backfill();
  },
  // The two rows change places, so one must step aside.
  'renumber()': ({ manager, Item }) =>
    numbering(manager).series(Item, 'number').renumber({}, { orderBy: 'issuer' }),
};

/** The engines' errors for a savepoint that a rollback has removed. */
const NO_SAVEPOINT = ['25P01', '3B001', 'ER_SP_DOES_NOT_EXIST', 'SQLITE_ERROR'];

/** Each opens a transaction, and gives a statement that undoes its work. */
const ENDINGS = {
  async ROLLBACK(db) {
    const victim = await begin(db);
    async function end() {
      // SQLite refuses a second ROLLBACK, and TypeORM then goes on as if in a transaction.
      if (isSqlite) await codeOf(victim.query('BEGIN'));
      await victim.rollbackTransaction();
    }
    return { victim, sql: 'ROLLBACK', end };
  },
  async 'ROLLBACK TO SAVEPOINT'(db) {
    const victim = await begin(db);
    await victim.query('SAVEPOINT start');
    async function end() {
      const refusal = await codeOf(victim.commitTransaction());
      expect([undefined, 'UNSUPPORTED_WRITE']).toContain(refusal);
      if (refusal) await victim.rollbackTransaction();
    }
    return { victim, sql: 'ROLLBACK TO SAVEPOINT start', end };
  },
  ...(isMariadb && {
    deadlock: async (db) => ({
      ...(await doomed(db)),
      sql: 'UPDATE account SET total = 9 WHERE id = 1',
      code: 'ER_LOCK_DEADLOCK',
    }),
  }),
};

describe.each(MODES.flatMap((assign) => Object.keys(ENDINGS).map((ending) => [ending, assign])))(
  'a parallel %s (%s)',
  (ending, assign) => {
    test.each(Object.keys(WRITES))(
      'leaves no wrong number, before whichever statement of %s',
      async (name) => {
        const { db, Item, draft } = await setUp(assign);
        for (let place = 0; ; place++) {
          await db.manager.createQueryBuilder().delete().from(Item).execute();
          await numbering(db).clear();
          await db.manager.save(Item, [{ issuer: 'the first' }, { issuer: 'second' }]);
          const { id } = await draft();
          const { victim, sql, code, end } = await ENDINGS[ending](db);
          const query = victim.query.bind(victim);
          let [sent, parallel] = [0, undefined];
          victim.query = (...args) => {
            if (sent++ === place) parallel = codeOf(query(sql));
            return query(...args);
          };
          const item = Object.assign(new Item(), { issuer: 'victim' });
          const failure = await codeOf(WRITES[name]({ manager: victim.manager, Item, item, id }));
          victim.query = query;
          const outcome = await parallel;
          await end();
          await victim.release();
          if (item.number)
            expect(await db.manager.findBy(Item, { number: item.number })).toEqual([item]);
          await expectWholeRun(db, Item);
          if (!parallel) return expect([place > 0, failure]).toEqual([true, undefined]);
          expect(outcome).toBe(code);
          const own = name === 'renumber()' ? NO_SAVEPOINT : [];
          expect([undefined, code, 'TRANSACTION_LOST', ...own]).toContain(failure);
        }
      },
    );
  },
);

test.each([1, 3])('a save gets past %i loops that run until it is over', async (loops) => {
  const { db, Item, draft } = await setUp('save');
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
  const { db, Item, draft } = await setUp('save');
  async function statementsBesideUpdates(count) {
    const issued = [];
    while (issued.length < count) issued.push({ id: (await draft()).id, issuer: 'x' });
    return (await statementsOf(db, () => db.manager.save(Item, issued))).length - count;
  }
  // A server that is slow to answer one is asked again, so the count is not exact.
  expect(await statementsBesideUpdates(40)).toBeLessThan(20);
});

testIf(!isSqlite)('a query hook may send statements of its own while a save waits', async () => {
  const { db, Item, draft } = await setUp('save');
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
  const { db, Item } = await setUp('save');
  const refuse = ({ query }) =>
    query === 'SELECT 7' ? Promise.reject(new Error('no')) : undefined;
  db.subscribers.push({ beforeQuery: refuse });
  await db.transaction(async (manager) => {
    await expect(manager.query('SELECT 7')).rejects.toThrow('no');
    await manager.save(Item, { issuer: 'x' });
  });
  expect(await stored(db, Item)).toEqual([1, 2]);
});
