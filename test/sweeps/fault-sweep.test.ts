import {
  ONE_TRIP,
  expectOneTrips,
  isOneTrip,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  rewriteStatements,
  testIf,
} from '../support/database';
import { MODES } from '../support/models';
import { PATHS, entities, faultsIn, lines, reset } from './write-paths';

// Each write path runs once for each way in which it can fail, and the table is judged after each.

// One test makes hundreds of attempts, which are slow on the sqlite3 driver.
jest.setTimeout(600_000);
expectOneTrips(200);

const ignore = () => undefined;
const goOn = (manager, { Line }) => manager.save(Line, lines('next'));

const SURROUNDINGS = {
  bare: (db, write) => write(db.manager),
  'in a transaction': (db, write) => db.transaction(write),
  caught: (db, write, all) =>
    db.transaction((manager) =>
      write(manager)
        .catch(ignore)
        .then(() => goOn(manager, all)),
    ),
  'caught at the end': (db, write) => db.transaction((manager) => write(manager).catch(ignore)),
  'caught in a nested transaction': (db, write, all) =>
    db.transaction((manager) =>
      manager
        .transaction(write)
        .catch(ignore)
        .then(() => goOn(manager, all)),
    ),
};

/** The ways in which a statement is made to fail. A text with a COMMIT may also fail just before that. */
function failuresOf(sql) {
  const before = (statement) => sql.replace(/COMMIT$/, `${statement}; COMMIT`);
  if (ONE_TRIP.test(sql))
    return [`${sql} ,,`, before('SELECT 1 / 0'), before('SELECT FROM nowhere')];
  // TypeORM itself does not survive the failure of these.
  return /^(START|BEGIN|ROLLBACK|SAVEPOINT|RELEASE)/.test(sql) ? [] : [`${sql} ,,`];
}

/** Makes the nth statement fail, or makes another subscriber reject. */
class Saboteur {
  fault = undefined;
  hasStruck = false;
  seen = 0;

  constructor(private db) {
    rewriteStatements(db, (sql) => {
      if (this.fault === undefined) return sql;
      const failure = failuresOf(sql).find(() => this.seen++ === this.fault);
      if (failure) this.hasStruck = true;
      return failure ?? sql;
    });
  }

  async during(fault, rows, work) {
    Object.assign(this, { fault, hasStruck: false, seen: 0 });
    const strike =
      (wait) =>
      ({ entity }) => {
        if (this.hasStruck || !rows.includes(entity)) return undefined;
        this.hasStruck = true;
        return wait().then(() => Promise.reject(new Error('rejected')));
      };
    const hook = {
      'rejects at once': () => Promise.resolve(),
      'rejects later': async () => {
        for (let tick = 0; tick < 30; tick++) await nextTick();
      },
    }[fault];
    const subscriber = hook
      ? { beforeInsert: strike(hook), beforeUpdate: strike(hook) }
      : fault === 'rejects after the write' && {
          afterInsert: strike(async () => {}),
          afterUpdate: strike(async () => {}),
        };
    if (subscriber) this.db.subscribers.push(subscriber);
    await work().catch(ignore);
    this.fault = undefined;
    if (subscriber) this.db.subscribers.pop();
  }
}

const REJECTIONS = ['rejects at once', 'rejects later', 'rejects after the write'];

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(Object.keys(PATHS))('no failure of %s stores a wrong number', async (path) => {
    const all = entities(assign);
    const db = await open(Object.values(all));
    await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
    const saboteur = new Saboteur(db);
    const found = [];
    let strikes = 0;

    const attempt = async (surrounding, hasCounter, fault) => {
      const [objects, write] = PATHS[path]({ ...all, ids: await reset(db, all, hasCounter) });
      await saboteur.during(fault, objects, () => SURROUNDINGS[surrounding](db, write, all));
      const faults = await faultsIn(db, all, objects);
      found.push(
        ...faults.map(
          (one) =>
            `${surrounding}, ${hasCounter ? 'old' : 'new'} counter, ${typeof fault === 'number' ? `statement ${fault}` : fault}: ${one}`,
        ),
      );
      if (saboteur.hasStruck) strikes++;
      return saboteur.hasStruck;
    };
    for (const surrounding of Object.keys(SURROUNDINGS)) {
      for (const hasCounter of [false, true]) {
        for (let statement = 0; await attempt(surrounding, hasCounter, statement);) statement++;
        for (const fault of REJECTIONS) await attempt(surrounding, hasCounter, fault);
      }
    }
    expect(found).toEqual([]);
    expect(strikes).toBeGreaterThan(15);
  });
});

/** Each breaks a driver's connection just before a statement, and may give a function that mends it. */
const BREAKS = {
  'is lost'(connection) {
    (isPostgres ? connection.connection : connection).stream.destroy(new Error('lost'));
  },
  // Only pg can give up on a statement. The server stays busy, so the rollback times out too.
  ...(isPostgres && {
    'times out'(client) {
      client.query('SELECT pg_sleep(0.03)').catch(ignore);
      client.connectionParameters.query_timeout = 5;
      return () => (client.connectionParameters.query_timeout = false);
    },
  }),
};

describe('in a nested transaction', () => {
  const cases = MODES.flatMap((assign) =>
    Object.keys(PATHS).flatMap((path) => Object.keys(BREAKS).map((way) => [path, way, assign])),
  );

  testIf(!isSqlite).each(cases)(
    '%s stores no wrong number if its connection %s (assign: %s)',
    async (path, way, assign) => {
      const all = entities(assign);
      const db = await open(Object.values(all));
      await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
      let left = -1;
      let mend;
      rewriteStatements(db, (sql, runner) => {
        if (left-- === 0) mend = BREAKS[way](runner.databaseConnection);
        return sql;
      });

      const found = [];
      let statement = 0;
      for (let hasStruck = true; hasStruck; statement++) {
        const [objects, write] = PATHS[path]({ ...all, ids: await reset(db, all, true) });
        const earlier = lines('earlier');
        const work = db.transaction(async (manager) => {
          await manager.save(all.Line, earlier);
          left = statement;
          await manager.transaction(write).catch(ignore);
          hasStruck = left < 0;
          left = -1;
          await goOn(manager, all);
        });
        await work.catch(ignore);
        mend?.();
        const faults = await faultsIn(db, all, [...objects, ...earlier]);
        found.push(...faults.map((one) => `statement ${statement}: ${one}`));
      }
      expect(found).toEqual([]);
      expect(statement).toBeGreaterThan(3);
    },
  );
});

describe('around a COMMIT that takes a number along', () => {
  const cases = ['save()', 'a draft', 'a value column'].flatMap((path) =>
    Object.keys(BREAKS).map((way) => [path, way]),
  );

  testIf(isOneTrip).each(cases)(
    '%s stores no wrong number if its connection %s',
    async (path, way) => {
      const all = entities('commit');
      const db = await open(Object.values(all));
      await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
      let left = -1;
      let mend;
      const struck = [];
      rewriteStatements(db, (sql, runner) => {
        if (left-- !== 0) return sql;
        struck.push(sql);
        mend = BREAKS[way](runner.databaseConnection);
        return sql;
      });

      const found = [];
      // Without its counter, the text fails and the general path follows.
      for (const hasCounter of [false, true]) {
        for (let statement = 0, hasStruck = true; hasStruck; statement++) {
          const [objects, write] = PATHS[path]({ ...all, ids: await reset(db, all, hasCounter) });
          const work = db.transaction((manager) => write(manager).then(() => (left = statement)));
          await work.catch(ignore);
          hasStruck = left < 0;
          left = -1;
          mend?.();
          const faults = await faultsIn(db, all, objects);
          found.push(...faults.map((one) => `statement ${statement}: ${one}`));
        }
      }
      expect(found).toEqual([]);
      expect(struck).toContainEqual(expect.stringMatching(ONE_TRIP));
      expect(struck).toContainEqual(expect.stringMatching(/^ROLLBACK TO/));
    },
  );
});
