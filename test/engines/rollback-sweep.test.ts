import { numbering } from 'typeorm-numbering';
import { another, begin, insertRaw, isMariadb, isSqlite, open } from '../support/database';
import { Account, doomed } from '../support/deadlock';
import { MODES, blanks } from '../support/models';
import { PATHS, entities, faultsIn, reset } from '../support/write-paths';

// A statement that undoes the transaction's work is sent just ahead of each statement of a write.

const series = (manager, Line) => numbering(manager).series(Line, 'number');

const WRITES = {
  ...PATHS,
  'backfill()': ({ Line }) => [[], (manager) => series(manager, Line).backfill()],
  // Two rows change places, so one must step aside.
  'renumber()': ({ Line }) => [
    [],
    (manager) => series(manager, Line).renumber({ order: { id: 1 } }, { orderBy: 'ref' }),
  ],
};

const codeOf = (attempt) =>
  attempt.then(
    () => undefined,
    (error) => error.code ?? error,
  );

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

/** Returns the write's error code. `hasStruck` is false once the write has no such statement. */
async function overtake(db, ending, place, write) {
  const { victim, sql, code, end } = await ENDINGS[ending](db);
  const query = victim.query.bind(victim);
  let [sent, parallel] = [0, undefined];
  victim.query = (...args) => {
    if (sent++ === place) parallel = codeOf(query(sql));
    return query(...args);
  };
  const failure = await codeOf(write(victim.manager));
  victim.query = query;
  expect(await parallel).toBe(parallel && code);
  await end();
  await victim.release();
  return { hasStruck: !!parallel, failure: failure === code ? undefined : failure };
}

describe.each(MODES.flatMap((assign) => Object.keys(ENDINGS).map((ending) => [ending, assign])))(
  'a parallel %s (%s)',
  (ending, assign) => {
    test.each(Object.keys(WRITES))('leaves no wrong number in %s', async (path) => {
      const all = entities(assign);
      const db = await open([...Object.values(all), Account], { onDisk: true });
      const elsewhere = await another(db);
      await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
      await db.manager.insert(Account, blanks(2, { total: 0 }));
      const expected = [
        undefined,
        'TRANSACTION_LOST',
        ...(path === 'renumber()' ? NO_SAVEPOINT : []),
      ];
      const found = [];
      let place = 0;
      for (let goesOn = true; goesOn; place++) {
        const [objects, write] = WRITES[path]({ ...all, ids: await reset(db, all) });
        await numbering(elsewhere).clear();
        await insertRaw(db, all.Line, [{ ref: 'by hand', order: { id: 1 }, number: 2 }]);
        const { hasStruck, failure } = await overtake(db, ending, place, write);
        // Another process knows nothing of the failure, nor of this one's blocks.
        await elsewhere.manager.save(all.Line, { ref: 'elsewhere', order: { id: 1 } });
        await elsewhere.manager.save(all.Note, [{ ref: 'x' }, { ref: 'y' }]);
        // An upsert that starts behind the ROLLBACK has no transaction, and so may leave a gap.
        const gap = isSqlite && path === 'upsert()' && ending === 'ROLLBACK' && place === 0;
        const faults = await faultsIn(db, all, objects, { gap });
        if (!(hasStruck ? expected : [undefined]).includes(failure)) faults.push(`${failure}`);
        found.push(...faults.map((one) => `statement ${place}: ${one}`));
        goesOn = hasStruck;
      }
      expect(found).toEqual([]);
      expect(place).toBeGreaterThan(1);
    });
  },
);
