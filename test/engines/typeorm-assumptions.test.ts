import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { BaseEntity, EntitySchema } from 'typeorm';
import {
  connect,
  connectionsInUse,
  driver,
  emptyDatabase,
  isMariadb,
  isPostgres,
  isSqlite,
  isTacitDriver,
  nextTick,
  statementsOf,
} from '../support/database';
import { root } from '../support/doc-code';
import { blanks, int, model, nullable, text, unique } from '../support/models';

// One test for each assumption in src/typeorm, on TypeORM alone. A release that breaks one fails here by name.

const Item = model('Item', { ref: text({ ...nullable, ...unique }), total: int(nullable) });

async function bare(subscriber = {}, options = {}) {
  const db = await connect({
    ...(await emptyDatabase()),
    entities: [Item],
    synchronize: true,
    ...options,
  });
  db.subscribers.push(subscriber);
  return db;
}

const unquoted = (sql) => sql.replace(/["`]/g, '"').replace(/\s+/g, ' ');

const ASSUMPTIONS = {
  async initialize() {
    let migrations;
    class Target extends BaseEntity {
      static useDataSource = (dataSource) => void (migrations = dataSource.migrations.length);
    }
    class Empty1000000000000 {}
    const entity = new EntitySchema({
      name: 'Target',
      target: Target,
      columns: { id: { type: Number, primary: true } },
    });
    await bare({}, { entities: [entity], migrations: [Empty1000000000000] });
    expect(migrations).toBe(1);
  },

  async 'generated SQL'() {
    const db = await bare({}, { synchronize: false });
    const { upQueries, downQueries } = await db.driver.createSchemaBuilder().log();
    expect(unquoted(upQueries[0].query)).toMatch(/^CREATE TABLE ("\w+"\.)?"item" \(/);
    expect(downQueries.map(({ query }) => unquoted(query))).toContainEqual(
      expect.stringMatching(/^DROP TABLE ("\w+"\.)?"item"$/),
    );
  },

  async 'one loop'() {
    const steps = [];
    const db = await bare({
      beforeInsert() {
        steps.push('hook');
        void Promise.resolve().then(() => steps.push('pause'));
        const promise = Promise.resolve();
        return Object.defineProperty(promise, 'constructor', {
          get: () => steps.push('await') && Promise,
        });
      },
    });
    for (const method of ['save', 'insert']) {
      await db.manager[method](Item, blanks(2, { total: 1 }));
      expect(steps.splice(0).slice(0, 3)).toEqual(['hook', 'hook', 'await']);
    }
  },

  async 'global Promise'() {
    let isAwaited = false;
    const db = await bare({
      beforeInsert: () => ({ then: (resolve) => resolve((isAwaited = true)) }),
    });
    await db.manager.save(Item, {});
    expect(isAwaited).toBe(false);
  },

  async snapshot() {
    const db = await bare({
      beforeUpdate: ({ entity, databaseEntity }) => void (databaseEntity.total = entity.total),
    });
    const { id } = await db.manager.save(Item, { total: 1 });
    await db.manager.save(Item, { id, ref: 'a', total: 2 });
    expect(await db.manager.find(Item)).toMatchObject([{ ref: 'a', total: 1 }]);
  },

  async 'after-hooks last'() {
    const steps = [];
    const note = (step) => () => void steps.push(step);
    const db = await bare({ afterInsert: note('hook'), afterUpdate: note('hook') });
    const { id } = await db.manager.save(Item, {});
    steps.length = 0;
    db.subscribers.push({
      beforeQuery: ({ query }) => void (/^(INSERT|UPDATE)/.test(query) && steps.push('write')),
    });
    await db.manager.save(Item, [{ total: 1 }, { id, total: 2 }]);
    expect(steps).toEqual(['write', 'write', 'hook', 'hook']);
  },

  async 'no pause'() {
    let [isInCall, running, idleTicks] = [false, 0, 0];
    const db = await bare({
      beforeInsert: () => void (isInCall = true),
      afterInsert: () => void (isInCall = false),
      beforeQuery: () => void running++,
      afterQuery: () => void running--,
    });
    let isDone = false;
    const saving = db.manager.save(Item, blanks(3, { total: 1 })).finally(() => (isDone = true));
    for (; !isDone; await nextTick()) if (isInCall && running === 0) idleTicks++;
    expect([(await saving).length, idleTicks]).toEqual([3, 0]);
  },

  async release() {
    let [runner, releases] = [undefined, 0];
    const db = await bare({
      async beforeInsert({ queryRunner }) {
        runner = queryRunner;
        runner.release = async () => releases++;
        throw new Error('rejected');
      },
    });
    await expect(db.manager.insert(Item, {})).rejects.toThrow('rejected');
    delete runner.release;
    expect([releases, connectionsInUse(db)]).toEqual([1, 0]);
  },

  async handle() {
    const db = await bare();
    const isOpen = await db.transaction(async () => db.driver.databaseConnection?.inTransaction);
    expect(isOpen).toBe(driver === 'better-sqlite3' ? true : undefined);
  },

  async 'awaited query hooks'() {
    const steps = [];
    const db = await bare({ beforeQuery: () => nextTick().then(() => steps.push('hook')) });
    await db.query('SELECT 1').then(() => steps.push('statement'));
    expect(steps[0]).toBe(isTacitDriver ? 'statement' : 'hook');
  },

  async 'insert id'() {
    let result;
    const db = await bare({
      afterQuery: ({ query, rawResults }) =>
        void (query.startsWith('INSERT') && (result = rawResults)),
    });
    await db
      .createQueryBuilder()
      .insert()
      .into(Item)
      .values(blanks(isSqlite ? 2 : 1, { total: 1 }))
      .updateEntity(isPostgres)
      .execute();
    if (driver === 'sqljs')
      result = db.driver.databaseConnection.exec('SELECT last_insert_rowid()')[0].values[0][0];
    expect(result).toEqual(
      isSqlite ? 2 : expect.objectContaining(isMariadb ? { insertId: 1 } : { rows: [{ id: 1 }] }),
    );
  },

  async 'control in SQL'() {
    const db = await bare();
    expect(
      await statementsOf(db, () =>
        db.transaction((manager) => manager.transaction(async () => {})),
      ),
    ).toEqual([
      isSqlite ? 'BEGIN TRANSACTION' : 'START TRANSACTION',
      'SAVEPOINT typeorm_1',
      'RELEASE SAVEPOINT typeorm_1',
      'COMMIT',
    ]);
  },

  async 'statement shape'() {
    const db = await bare();
    const builder = () => db.createQueryBuilder().insert().into(Item, ['ref']).values({ ref: 'a' });
    const statements = [
      builder(),
      builder().orIgnore(),
      builder().orUpdate(['ref'], ['ref']),
      db.createQueryBuilder().update(Item).set({ ref: 'a' }),
    ];
    expect(statements.map((one) => unquoted(one.getSql()))).toEqual(
      [
        /^INSERT INTO "item"\("ref"\) VALUES \((\?|\$1)\)$/,
        /^INSERT IGNORE INTO "item"| ON CONFLICT DO NOTHING/,
        / ON (CONFLICT \( "ref" \) DO UPDATE SET|DUPLICATE KEY UPDATE) "ref" = /,
        /^UPDATE "item" SET "ref" = (\?|\$1)$/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  },

  async 'live parameters'() {
    const db = await bare({
      beforeQuery: ({ query, parameters }) =>
        void (query.startsWith('INSERT') && parameters.fill(null)),
    });
    await db.manager.insert(Item, { ref: 'a' });
    expect(await db.manager.find(Item)).toMatchObject([{ ref: null }]);
  },
};

test.each(Object.keys(ASSUMPTIONS))('TypeORM still keeps the assumption "%s"', (name) =>
  ASSUMPTIONS[name](),
);

test('each assumption is stated once, in src/typeorm, and has its test', () => {
  const stated = readdirSync(join(root, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) =>
      Array.from(
        readFileSync(join(root, 'src', file), 'utf8').matchAll(/Assumes "(.*?)"/g),
        ([, name]) => (file.startsWith('typeorm') ? name : `${name} in ${file}`),
      ),
    );
  expect(stated.sort()).toEqual(Object.keys(ASSUMPTIONS).sort());
});
