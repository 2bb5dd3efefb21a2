import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  expectOneTrips,
  insertRaw,
  isMariadb,
  isOneTrip,
  isSqlite,
  open,
  rewriteInDriver,
} from '../support/database';
import { Account, doomed } from '../support/deadlock';
import { MODES, blanks } from '../support/models';
import { PATHS, entities, faultsIn, reset } from './write-paths';

// A statement that ends or splits the transaction is sent at each statement of a write, by another
// caller and from inside the step, and once while a hook has paused the write.

expectOneTrips(100);

const series = (manager, Line) => numbering(manager).series(Line, 'number');

const WITH_COMMIT = 'save() and its COMMIT';

const WRITES = {
  ...PATHS,
  'backfill()': ({ Line }) => [[], (manager) => series(manager, Line).backfill()],
  // Two rows change places, so one must step aside.
  'renumber()': ({ Line }) => [
    [],
    (manager) => series(manager, Line).renumber({ order: { id: 1 } }, { orderBy: 'ref' }),
  ],
  ...(isOneTrip && {
    [WITH_COMMIT](all) {
      const [rows, save] = PATHS['save()'](all);
      async function write(manager) {
        await series(manager, all.Line).sync();
        await save(manager);
        await manager.query('COMMIT');
      }
      return [rows, write];
    },
  }),
};

const codeOf = (attempt) =>
  attempt.then(
    () => undefined,
    (error) => error.code ?? error,
  );

/** The engines' errors for a savepoint that a rollback has removed. */
const NO_SAVEPOINT = ['25P01', '3B001', 'ER_SP_DOES_NOT_EXIST', 'SQLITE_ERROR'];

/** SQLite's, for a child whose parent a rollback has removed. */
const NO_PARENT = ['SQLITE_CONSTRAINT_FOREIGNKEY', 'SQLITE_CONSTRAINT'];

/** SQLite refuses a second ROLLBACK, and TypeORM then goes on as if in a transaction. */
async function rollBack(victim) {
  if (isSqlite) await codeOf(victim.query('BEGIN'));
  await victim.rollbackTransaction();
}

async function commitIfAllowed(victim) {
  const refusal = await codeOf(victim.commitTransaction());
  expect([undefined, 'UNSUPPORTED_WRITE']).toContain(refusal);
  if (refusal) await victim.rollbackTransaction();
}

/** Each opens a transaction, and gives the statement and what ends the transaction afterwards. */
const ENDINGS = {
  async ROLLBACK(db) {
    const victim = await begin(db);
    return { victim, sql: 'ROLLBACK', end: () => rollBack(victim) };
  },
  async COMMIT(db) {
    const victim = await begin(db);
    // It is refused while a placeholder is stored.
    return { victim, sql: 'COMMIT', code: 'UNSUPPORTED_WRITE', end: () => rollBack(victim) };
  },
  async 'ROLLBACK TO SAVEPOINT'(db) {
    const victim = await begin(db);
    await victim.query('SAVEPOINT start');
    return { victim, sql: 'ROLLBACK TO SAVEPOINT start', end: () => commitIfAllowed(victim) };
  },
  async 'SAVEPOINT that is rolled back later'(db) {
    const victim = await begin(db);
    async function end(hasStruck) {
      // renumber() may have released it with a savepoint of its own.
      const refusal = hasStruck && (await codeOf(victim.query('ROLLBACK TO SAVEPOINT middle')));
      if (refusal) expect(NO_SAVEPOINT).toContain(refusal);
      await commitIfAllowed(victim);
    }
    return { victim, sql: 'SAVEPOINT middle', end };
  },
  ...(isMariadb && {
    deadlock: async (db) => ({
      ...(await doomed(db)),
      sql: 'UPDATE account SET total = 9 WHERE id = 1',
      code: 'ER_LOCK_DEADLOCK',
    }),
  }),
};

const PAUSE = -1;

/** These hear each statement inside the driver, because a query hook would turn `oneTripCommit` off. */
const driverListeners = [];

function tellDriverListeners(sql, queryRunner) {
  for (const listener of driverListeners) listener.beforeQuery({ queryRunner });
  return sql;
}

/** Each gives what is called with every statement of the victim, and returns what stops that. */
const SENDERS = {
  /** It runs outside the write's async context, as the code of another request does. */
  'another caller'(db, victim, sql, strikes) {
    let wake;
    const sent = new Promise((resolve) => (wake = resolve)).then(() => victim.query(sql));
    const listener = {
      beforeQuery: ({ queryRunner }) =>
        void (queryRunner === victim && strikes(() => (wake(), sent))),
    };
    const listeners = isOneTrip ? driverListeners : db.subscribers;
    listeners.push(listener);
    return () => listeners.splice(listeners.indexOf(listener), 1);
  },
  'inside the step'(db, victim, sql, strikes) {
    const query = victim.query.bind(victim);
    victim.query = (...args) => {
      strikes(() => query(sql));
      return query(...args);
    };
    return () => (victim.query = query);
  },
};

/** Returns the write's error code. `hasStruck` is false once the write has no such statement. */
async function disturb(db, ending, sender, place, write, commits) {
  const { victim, sql, code, end } = await ENDINGS[ending](db);
  let [sent, parallel] = [0, undefined];
  const stop = SENDERS[sender](db, victim, sql, (send) => {
    if (sent++ === place) parallel = codeOf(send());
  });
  const pause = () => (parallel ??= codeOf(victim.query(sql)));
  if (place === PAUSE) db.subscribers.push({ beforeInsert: pause, beforeUpdate: pause });
  const failure = await codeOf(write(victim.manager));
  if (place === PAUSE) db.subscribers.pop();
  const outcome = await parallel;
  stop();
  // A step refuses a statement of its own that would end its transaction.
  const refusals = sender === 'inside the step' ? ['UNSUPPORTED_WRITE'] : [];
  const successes = ending === 'deadlock' && parallel ? [] : [undefined];
  expect([code, ...refusals, ...successes, ...(commits ? NO_SAVEPOINT : [])]).toContain(outcome);
  await end(!!parallel && !outcome);
  await victim.release();
  return { hasStruck: !!parallel, failure: failure === code ? undefined : failure };
}

const errorsOf = (path) => [
  'TRANSACTION_LOST',
  'UNSUPPORTED_WRITE',
  ...(['renumber()', 'import()'].includes(path) ? NO_SAVEPOINT : []),
  ...(path === 'a cascade' ? NO_PARENT : []),
];

describe.each(MODES.flatMap((assign) => Object.keys(ENDINGS).map((ending) => [ending, assign])))(
  'a parallel %s (%s)',
  (ending, assign) => {
    test.each(Object.keys(WRITES))('leaves no wrong number in %s', async (path) => {
      const all = entities(assign);
      const db = await open([...Object.values(all), Account], { onDisk: true });
      if (isSqlite) await db.query('PRAGMA synchronous = OFF');
      if (isOneTrip) rewriteInDriver(db, tellDriverListeners);
      const elsewhere = await another(db);
      await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
      await db.manager.insert(Account, blanks(2, { total: 0 }));
      const found = [];
      for (const sender of Object.keys(SENDERS)) {
        let place = sender === 'another caller' ? PAUSE : 0;
        for (let goesOn = true; goesOn; place++) {
          const [objects, write] = WRITES[path]({ ...all, ids: await reset(db, all) });
          await numbering(elsewhere).clear();
          await insertRaw(db, all.Line, [{ ref: 'by hand', order: { id: 1 }, number: 2 }]);
          const { hasStruck, failure } = await disturb(
            db,
            ending,
            sender,
            place,
            write,
            path === WITH_COMMIT,
          );
          // Another process knows nothing of the failure, nor of this one's blocks.
          await elsewhere.manager.save(all.Line, { ref: 'elsewhere', order: { id: 1 } });
          await elsewhere.manager.save(all.Note, [{ ref: 'x' }, { ref: 'y' }]);
          const faults = await faultsIn(db, all, objects);
          if (failure && !(hasStruck && errorsOf(path).includes(failure)))
            faults.push(`${failure}`);
          found.push(...faults.map((one) => `${sender}, statement ${place}: ${one}`));
          goesOn = hasStruck || place === PAUSE;
        }
        expect(place).toBeGreaterThan(1);
      }
      expect(found).toEqual([]);
    });
  },
);
