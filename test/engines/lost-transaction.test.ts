import { numbering } from 'typeorm-numbering';
import {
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

// A deadlock ends the transaction on MariaDB and MySQL, and what is sent after it is committed at once.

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
    for (const runner of [victim, rival]) await runner.release();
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

async function expectWholeRun(db, Item) {
  await db.manager.save(Item, { issuer: 'next' });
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

describe.each(MODES)('a parallel statement that deadlocks (%s)', (assign) => {
  testIf(isMariadb).each(Object.keys(WRITES))(
    'leaves no wrong number, before whichever statement of %s',
    async (name) => {
      const { db, Item, draft } = await setUp(assign);
      for (let place = 0; ; place++) {
        const { id } = await draft();
        const { victim, end } = await doomed(db);
        const query = victim.query.bind(victim);
        let [sent, parallel] = [0, undefined];
        victim.query = (...args) => {
          if (sent++ === place)
            parallel = query('UPDATE account SET total = 9 WHERE id = 1').catch(({ code }) => code);
          return query(...args);
        };
        const failure = await WRITES[name]({ manager: victim.manager, Item, id }).then(
          () => undefined,
          ({ code }) => code,
        );
        victim.query = query;
        const outcome = await parallel;
        await end();
        await expectWholeRun(db, Item);
        if (!parallel) return expect([place > 0, failure]).toEqual([true, undefined]);
        expect(outcome).toBe('ER_LOCK_DEADLOCK');
        expect([undefined, 'ER_LOCK_DEADLOCK', 'TRANSACTION_LOST', 'UNSUPPORTED_WRITE']).toContain(
          failure,
        );
      }
    },
  );
});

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
