import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  isMariadb,
  isSqlite,
  open,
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
  'a new row': ({ manager, Item }) => manager.save(Item, { issuer: 'victim' }),
  'insert()': ({ manager, Item }) => manager.insert(Item, { issuer: 'victim' }),
  'a row that follows another table': ({ manager, Item }) =>
    manager.save([
      Object.assign(new Account(), { total: 0 }),
      Object.assign(new Item(), { issuer: 'victim' }),
    ]),
  'a draft': ({ manager, Item, id }) => manager.save(Item, { id, issuer: 'victim' }),
  async 'assign()'({ manager, Item, id }) {
    await manager.update(Item, id, { issuer: 'victim' });
    await numbering(manager).series(Item, 'number').assign({ id });
  },
};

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
          const { id } = await draft();
          const { victim, sql, code, end } = await ENDINGS[ending](db);
          const query = victim.query.bind(victim);
          let [sent, parallel] = [0, undefined];
          victim.query = (...args) => {
            if (sent++ === place) parallel = codeOf(query(sql));
            return query(...args);
          };
          const failure = await codeOf(WRITES[name]({ manager: victim.manager, Item, id }));
          victim.query = query;
          const outcome = await parallel;
          await end();
          await victim.release();
          await expectWholeRun(db, Item);
          if (!parallel) return expect([place > 0, failure]).toEqual([true, undefined]);
          expect(outcome).toBe(code);
          expect([undefined, code, 'TRANSACTION_LOST', 'UNSUPPORTED_WRITE']).toContain(failure);
        }
      },
    );
  },
);

test('statements beside a save that all succeed change nothing', async () => {
  const { db, Item, draft } = await setUp('save');
  const drafts = [await draft(), await draft(), await draft()];
  await db.transaction(async (manager) => {
    const beside = async () => {
      for (let at = 0; at < 20; at++) await manager.increment(Account, { id: 1 }, 'total', 1);
    };
    const issued = drafts.map(({ id }) => ({ id, issuer: 'x' }));
    await Promise.all([beside(), manager.save(Item, [...issued, { issuer: 'x' }])]);
  });
  expect([sorted(await stored(db, Item)), await stored(db, Account, 'total')]).toEqual([
    range(1, 5),
    [20, 0],
  ]);
});
