import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Column, QueryFailedError, Unique } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  driver,
  insertRaw,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  stored,
  testIf,
  untilBlocked,
} from '../../support/database';
import {
  blanks,
  expectFailure,
  formatted,
  in2026,
  int,
  nullable,
  numbersOf,
  range,
  scoped,
  sequenced,
  sorted,
  text,
} from '../../support/models';

const onServer = testIf(!isSqlite);
const codeOf = (error) => error instanceof QueryFailedError && error.driverError.code;
const DEADLOCK = isPostgres ? '40P01' : 'ER_LOCK_DEADLOCK';

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

test('50 parallel saves from two DataSources into a new scope store 1 to 50', async () => {
  const Item = scoped();
  const db = await open([Item], { onDisk: true });
  if (driver === 'better-sqlite3') {
    // This driver blocks its process while it waits for a lock, so each DataSource needs its own.
    const script = require.resolve('../../support/projects/save-in-parallel.js');
    await Promise.all(
      [1, 2].map(() => promisify(execFile)(process.execPath, [script, db.options.database, '25'])),
    );
  } else {
    const sources = [db, driver === 'sqljs' ? db : await another(db)];
    await Promise.all(range(1, 50).map((at) => sources[at % 2].manager.save(Item, { tenant: 1 })));
  }
  expect(sorted(await stored(db, Item))).toEqual(range(1, 50));
  expect(await db.query('SELECT id FROM numbering_counter')).toHaveLength(1);
});

test.each(['save', 'insert'])(
  'parallel first uses continue after the stored rows (%s)',
  async (method) => {
    const Item = scoped();
    const db = await open([Item]);
    await insertRaw(
      db,
      Item,
      [1, 2, 9].map((number) => ({ tenant: 1, number })),
    );
    const sources = [db, isSqlite ? db : await another(db)];
    await Promise.all(
      range(1, 10).map((at) => sources[at % 2].manager[method](Item, { tenant: 1 })),
    );
    expect(sorted(await stored(db, Item))).toEqual([1, 2, ...range(9, 19)]);
  },
);

test('parallel insert() calls that mix supplied and issued values repeat none', async () => {
  const Item = scoped();
  const db = await open([Item]);
  const sources = [db, isSqlite ? db : await another(db)];
  const calls = range(1, 20).map((at) => [
    { tenant: 1, number: at * 3 },
    { tenant: 1 },
    { tenant: 1 },
  ]);
  await Promise.all(calls.map((rows, at) => sources[at % 2].manager.insert(Item, rows)));
  expect(new Set(calls.flatMap((rows) => numbersOf(rows.slice(1)))).size).toBe(40);
});

test.each([undefined, 7])('a pool of one serves 20 parallel saves (cache: %s)', async (cache) => {
  const Item = scoped({ cache });
  const db = await open([Item], { poolSize: 1 });
  await Promise.all(range(1, 20).map(() => db.manager.save(Item, { tenant: 1 })));
  expect(sorted(await stored(db, Item))).toEqual(range(1, 20));
});

onServer('save([A, B]) against save([B, A]) never deadlocks', async () => {
  const Item = scoped();
  const db = await open([Item]);
  const other = await another(db);
  const pair = (...tenants) => tenants.map((tenant) => ({ tenant }));
  for (let round = 0; round < 100; round++) {
    await Promise.all([
      db.manager.save(Item, pair(1, 2)),
      (round % 2 ? db : other).manager.save(Item, pair(2, 1)),
    ]);
  }
  expect(sorted(numbersOf(await db.manager.findBy(Item, { tenant: 2 })))).toEqual(range(1, 200));
});

describe.each(['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'])(
  'two connections at %s',
  (isolation) => {
    const hasSnapshot = isPostgres && !isolation.startsWith('READ');

    async function prepare(used) {
      const Item = sequenced({ scope: 'tenant' }, { tenant: int() }, Unique(['tenant', 'number']));
      const db = await open([Item]);
      for (const tenant of [1, 2]) await saveEach(db, Item, blanks(used, { tenant }));
      const steps = [];
      const save = (name, runner, tenant) =>
        runner.manager.save(Item, { tenant }).then(
          ({ number }) => steps.push(`${name} gets ${number}`),
          (error) => steps.push(`${name} fails with ${codeOf(error)}`),
        );
      return {
        db,
        steps,
        save,
        first: await begin(db, isolation),
        second: await begin(await another(db), isolation),
      };
    }

    onServer.each([
      [0, 'commit'],
      [0, 'rollback'],
      [1, 'commit'],
      [1, 'rollback'],
    ])('with %i used, the second waits for a %s', async (used, ending) => {
      const { db, steps, save, first, second } = await prepare(used);
      await save('first', first, 1);
      const waiting = save('second', second, 1);
      await untilBlocked(db);
      steps.push(ending);
      await first[`${ending}Transaction`]();
      await waiting;

      const mustRetry = hasSnapshot && ending === 'commit';
      if (mustRetry) {
        await second.rollbackTransaction();
        await second.startTransaction(isolation);
        await save('second', second, 1);
      }
      await second.commitTransaction();
      expect(steps).toEqual([
        `first gets ${used + 1}`,
        ending,
        ...(mustRetry ? ['second fails with 40001'] : []),
        `second gets ${used + (ending === 'commit' ? 2 : 1)}`,
      ]);
    });

    // At SERIALIZABLE, MariaDB locks what a new counter reads of the table.
    onServer.each(isMariadb && isolation === 'SERIALIZABLE' ? [1] : [0, 1])(
      'with %i used, another scope does not wait',
      async (used) => {
        const { steps, save, first, second } = await prepare(used);
        await save('first', first, 1);
        await save('second', second, 2);
        await second.commitTransaction();
        await first.commitTransaction();
        expect(steps).toEqual([`first gets ${used + 1}`, `second gets ${used + 1}`]);
      },
    );

    testIf(isMariadb && isolation === 'SERIALIZABLE')(
      'a new counter in another scope waits, and gets 1',
      async () => {
        const { db, steps, save, first, second } = await prepare(0);
        await save('first', first, 1);
        const waiting = save('second', second, 2);
        await untilBlocked(db);
        steps.push('commit');
        await first.commitTransaction();
        await waiting;
        expect(steps).toEqual(['first gets 1', 'commit', 'second gets 1']);
      },
    );
  },
);

testIf(isMariadb)('an old snapshot does not give an old number', async () => {
  const Item = scoped();
  const db = await open([Item]);
  const reader = await begin(db, 'REPEATABLE READ');
  await reader.manager.find(Item);
  await db.manager.save(Item, { tenant: 1 });
  expect(await saveEach(reader, Item, [{ tenant: 1 }])).toEqual([2]);
});

onServer('two transactions that issue one draft both hold its one number', async () => {
  const Item = sequenced({ skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item]);
  const { id } = await db.manager.save(Item, {});
  const [first, second] = [await begin(db), await begin(db)];
  const copies = [
    await first.manager.findOneBy(Item, { id }),
    await second.manager.findOneBy(Item, { id }),
  ];
  await first.manager.save(Object.assign(copies[0], { issuer: 'first' }));
  const waiting = second.manager.save(Object.assign(copies[1], { issuer: 'second' }));
  await untilBlocked(db);
  await first.commitTransaction();
  await waiting;
  await second.commitTransaction();
  await db.manager.save(Item, { issuer: 'third' });
  expect([...numbersOf(copies), ...(await stored(db, Item))]).toEqual([1, 1, 1, 2]);
});

testIf(isMariadb)(
  'a transaction that a caught deadlock has ended numbers nothing more',
  async () => {
    const Item = scoped();
    const db = await open([Item]);
    await db.manager.save(Item, [{ tenant: 1 }, { tenant: 2 }]);
    const runners = [await begin(db), await begin(db)];
    const lock = (runner, id) => runner.query(`SELECT id FROM item WHERE id = ${id} FOR UPDATE`);
    for (const at of [0, 1]) await lock(runners[at], 1 + at);
    const outcomes = await Promise.allSettled(runners.map((runner, at) => lock(runner, 2 - at)));
    const victim = runners[outcomes.findIndex(({ status }) => status === 'rejected')];

    await expectFailure(victim.manager.save(Item, { tenant: 1 }), 'TRANSACTION_LOST', 'again');
    await victim.rollbackTransaction();
    expect(await saveEach(victim, Item, [{ tenant: 1 }])).toEqual([2]);
  },
);

describe('callers who wait for a counter', () => {
  const endAfter = (runner, save) =>
    save.then(
      () => runner.commitTransaction().then(() => 'committed'),
      (error) => runner.rollbackTransaction().then(() => codeOf(error)),
    );

  onServer("opposite lock orders still end in the database's own deadlock error", async () => {
    const Item = scoped();
    const db = await open([Item]);
    await db.manager.save(Item, [{ tenant: 1 }, { tenant: 2 }]);
    const runners = [await begin(db), await begin(db)];
    const held = [{ tenant: 1 }, { tenant: 2 }];
    for (const at of [0, 1]) await runners[at].manager.save(Item, held[at]);
    const outcomes = await Promise.all(
      runners.map((runner, at) => endAfter(runner, runner.manager.save(Item, { tenant: 2 - at }))),
    );
    expect(outcomes.toSorted()).toEqual([DEADLOCK, 'committed'].sort());
    expect(held[outcomes.indexOf(DEADLOCK)].number).toBeUndefined();
    expect(sorted(await stored(db, Item))).toEqual([1, 1, 2, 2]);
  });

  onServer('so does a circle that runs through a caller who waits behind another', async () => {
    const Item = scoped();
    const db = await open([Item]);
    await db.manager.save(Item, [{ tenant: 1 }, { tenant: 2 }]);
    const [first, second, bystander] = [await begin(db), await begin(db), await begin(db)];
    await first.manager.save(Item, { tenant: 1 });
    await second.manager.save(Item, { tenant: 2 });
    const finish = (runner, tenant) => endAfter(runner, runner.manager.save(Item, { tenant }));
    // The bystander is the first to wait for the first counter, so the second transaction waits behind it.
    const ahead = finish(bystander, 1);
    await untilBlocked(db);
    const outcomes = await Promise.all([ahead, finish(second, 1), finish(first, 2)]);
    expect(new Set(outcomes)).toEqual(new Set([DEADLOCK, 'committed']));
    expect((await numbering(db).series(Item, 'number').audit()).ok).toBe(true);
  });

  onServer('all who wait for a slow transaction reach the database', async () => {
    const Item = scoped();
    const db = await open([Item]);
    await db.manager.save(Item, { tenant: 1 });
    const slow = await begin(db);
    await slow.manager.save(Item, { tenant: 1 });
    const waiting = blanks(5, { tenant: 1 }).map((row) => db.manager.save(Item, row));
    await untilBlocked(db, 5);
    await slow.commitTransaction();
    expect(sorted(numbersOf(await Promise.all(waiting)))).toEqual(range(3, 7));
  });

  onServer('calls with thousands of counters take turns behind a slow transaction', async () => {
    const Item = scoped();
    const db = await open([Item]);

    const everyTenant = () => range(1, 2_000).map((tenant) => ({ tenant }));
    const series = numbering(db).series(Item, 'number');
    await db.manager.save(Item, everyTenant());
    const slow = await begin(db);
    await slow.manager.save(Item, everyTenant());
    const ahead = db.manager.save(Item, everyTenant());
    await untilBlocked(db);
    const behind = db.manager.save(Item, everyTenant());
    await untilBlocked(db, 2);
    await slow.commitTransaction();
    const saved = (await Promise.all([ahead, behind])).flat();
    expect(new Set(numbersOf(saved))).toEqual(new Set([3, 4]));
    expect((await series.audit()).ok).toBe(true);
  });

  onServer(
    'a transaction that is abandoned, and then loses its connection, blocks nobody for good',
    async () => {
      const Item = scoped();
      const db = await open([Item]);
      const abandoned = await begin(db);
      const lost = await abandoned.manager.save(Item, { tenant: 1 });
      const [{ id }] = await abandoned.query(
        `SELECT ${isPostgres ? 'pg_backend_pid()' : 'CONNECTION_ID()'} AS id`,
      );
      const waiting = db.manager.save(Item, { tenant: 1 });
      await untilBlocked(db);
      // After KILL, MySQL 5.7 can leave an idle transaction holding its locks.
      if (isMysql) (await abandoned.connect()).stream.destroy();
      else await db.query(isPostgres ? `SELECT pg_terminate_backend(${id})` : `KILL ${id}`);
      expect([(await waiting).number, ...(await saveEach(db, Item, [{ tenant: 1 }]))]).toEqual([
        1, 2,
      ]);
      await expect(abandoned.rollbackTransaction()).rejects.toThrow();
      expect(lost.number).toBeUndefined();
    },
  );
});

describe('a bare insert() that is slow to reach the server', () => {
  /** Holds the next INSERT of an invoice, and resolves when it has come. */
  function holdInsert(db) {
    const [arrived, released] = [gate(), gate()];
    let isHeld = false;
    db.subscribers.push({
      beforeQuery({ query }) {
        if (isHeld || !/^INSERT INTO .invoice/.test(query)) return undefined;
        isHeld = true;
        arrived.open();
        return released.opened;
      },
    });
    return { arrived: arrived.opened, release: released.open };
  }

  async function overlap(db, first, second) {
    const { arrived, release } = holdInsert(db);
    const attempts = [first()];
    await arrived;
    attempts.push(second());
    await untilBlocked(db);
    release();
    return Promise.allSettled(attempts);
  }

  testIf(!isSqlite)('is not repeated after an edit of the reset', async () => {
    let reset = 'yearly';
    const Invoice = formatted({ format: '#Y-%i', startValue: 1, perScope: () => ({ reset }) });
    const db = await open([Invoice], in2026);
    const insert = () => db.manager.insert(Invoice, {});
    await insert();
    await overlap(db, insert, () => ((reset = 'never'), insert()));
    expect(await stored(db, Invoice)).toEqual(['2026-1', '2026-2', '2026-3']);
  });

  testIf(!isSqlite)('is seen by chronological', async () => {
    const Invoice = formatted({ date: 'day', chronological: true }, { day: Column('date') });
    const db = await open([Invoice], in2026);
    const insert = (day) => () => db.manager.insert(Invoice, { day });
    const [, { reason }] = await overlap(db, insert('2026-03-05'), insert('2026-03-01'));
    await expectFailure(Promise.reject(reason), 'NOT_CHRONOLOGICAL');
    expect(await stored(db, Invoice, 'day')).toEqual(['2026-03-05']);
  });
});
