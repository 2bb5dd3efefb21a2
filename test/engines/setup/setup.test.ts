import { DefaultNamingStrategy } from 'typeorm';
import {
  AttrSequence,
  NumberingSubscriber,
  UniqueNumber,
  numbering,
  numberingEntities,
  numberingMigrations,
  withNumbering,
} from 'typeorm-numbering';
import {
  connect,
  emptyDatabase,
  insertRaw,
  isPostgres,
  open,
  saveEach,
  stored,
  testIf,
} from '../../support/database';
import { blanks, expectFailure, int, model, sequenced, text } from '../../support/models';

class ShoutingNames extends DefaultNamingStrategy {
  tableName(target, given) {
    return `t_${super.tableName(target, given)}`;
  }
  columnName(property, given, prefixes) {
    return `C ${super.columnName(property, given, prefixes).toUpperCase()}`;
  }
}

const pendingChanges = async (db) =>
  (await db.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);

describe('the migration', () => {
  test.each([
    ['default names', {}],
    [
      'a prefix and a naming strategy',
      { entityPrefix: 'app_', namingStrategy: new ShoutingNames() },
    ],
  ])('creates what synchronize would, and reverts (%s)', async (_, options) => {
    const db = await open([], { synchronize: false, ...options });
    await db.runMigrations();
    expect(await pendingChanges(db)).toEqual([]);
    expect(await numbering(db).generator('a').nextMany(2)).toEqual(['0', '1']);
    expect(await numbering(db).generator('b', { type: 'random', maximum: 0 }).next()).toBe('0');
    await db.undoLastMigration();
    expect(await pendingChanges(db)).toHaveLength(2);
  });

  test("keeps tables that are already there, and runs before any user's", async () => {
    const Item = sequenced();
    class Early0000000000002 {
      async up({ manager }) {
        await numbering(manager).series(Item, 'number').next();
      }
      async down() {}
    }
    const db = await open([Item], { migrations: [Early0000000000002] });
    await db.manager.save(Item, {});
    expect((await db.runMigrations()).map(({ name }) => name)).toEqual([
      'CreateNumberingTables0000000000001',
      'Early0000000000002',
    ]);
    expect(await saveEach(db, Item, [{}])).toEqual([3]);
  });

  test('is named when its table is missing', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    await db.query('DROP TABLE numbering_counter');
    await expectFailure(
      db.manager.save(Item, {}),
      'MISSING_TABLE',
      'Item.number',
      'CreateNumberingTables0000000000001',
    );
  });

  testIf(isPostgres)('gives each tenant schema its own tables', async () => {
    const Item = sequenced();
    const database = await emptyDatabase();
    for (const schema of ['tenant_a', 'Tenant B']) {
      const db = await connect(withNumbering({ ...database, schema, entities: [Item] }));
      await db.query(`DROP SCHEMA IF EXISTS "${schema}" CASCADE; CREATE SCHEMA "${schema}"`);
      await db.runMigrations();
      expect((await pendingChanges(db)).filter((sql) => sql.includes('numbering'))).toEqual([]);
      await db.synchronize();
      expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
      expect(await db.query(`SELECT value FROM "${schema}".numbering_counter`)).toEqual([
        { value: '2' },
      ]);
      expect((await numbering(db).check()).map(({ code }) => code)).toEqual([
        'MISSING_UNIQUE_INDEX',
      ]);
    }
  });
});

describe('setting up', () => {
  test('the parts work when listed by hand, and a second subscriber does not number twice', async () => {
    const Item = sequenced();
    const db = await connect({
      ...(await emptyDatabase()),
      entities: [Item, ...numberingEntities],
      migrations: numberingMigrations,
      subscribers: [NumberingSubscriber],
      synchronize: true,
    });
    db.subscribers.push(new NumberingSubscriber(), db.subscribers[0]);
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('missing parts are named', async () => {
    const Item = sequenced();
    const options = { ...(await emptyDatabase()), entities: [Item], synchronize: true };
    await expectFailure(
      (await connect({ ...options, subscribers: [NumberingSubscriber] })).manager.save(Item, {}),
      'NOT_SET_UP',
      'withNumbering',
    );
    const findings = await numbering(
      await connect({ ...options, entities: numberingEntities }),
    ).check();
    expect(findings).toEqual([
      { code: 'NOT_SET_UP', message: expect.stringContaining('NumberingSubscriber') },
    ]);
  });

  test('settings belong to one DataSource, and outlast its subscribers', async () => {
    const Item = sequenced({ scope: 'tenant', cache: 5 }, { tenant: int() });
    const db = await open([Item], { onDisk: true, settings: { startAt: 100 } });
    const other = await connect(withNumbering(db.options, { startAt: 500 }));
    expect([
      ...(await saveEach(db, Item, [{ tenant: 1 }])),
      ...(await saveEach(other, Item, [{ tenant: 2 }])),
    ]).toEqual([100, 500]);

    await db.destroy();
    await db.setOptions({ subscribers: [] }).initialize();
    await insertRaw(db, Item, blanks(2, { tenant: 3 }));
    await db.transaction((manager) => numbering(manager).series(Item, 'number').backfill());
    expect(await stored(db, Item)).toEqual([100, 500, 100, 101]);
  });

  test('destroy() and initialize() forget cached blocks', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item], { dropSchema: true });
    await db.manager.save(Item, blanks(2));
    await db.destroy();
    await expectFailure(numbering(db).check(), 'NOT_SET_UP', 'initialize()');
    await db.initialize();
    expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
  });

  test('odd column and generator names are quoted', async () => {
    const Item = model('Item', {
      group: int({ name: 'select' }),
      number: [
        AttrSequence({ scope: 'group', generator: "it's \\ ü" }),
        int({ name: 'order by', nullable: true }),
      ],
    });
    const db = await open([Item], { namingStrategy: new ShoutingNames() });
    await insertRaw(db, Item, [{ group: 1, number: 1 }, { group: 1 }]);
    const series = numbering(db).series(Item, 'number');
    await series.backfill();
    expect([...(await saveEach(db, Item, [{ group: 1 }])), (await series.audit()).ok]).toEqual([
      3,
      true,
    ]);
  });

  test.each([
    ['is no column', { number: AttrSequence() }, 'Add @Column()'],
    [
      'is scoped by nothing known',
      { number: [AttrSequence({ scope: 'tenat' }), int()] },
      "'tenat'",
    ],
    ['is scoped by itself', { number: [AttrSequence({ scope: 'number' }), int()] }, "'number'"],
    ['is never inserted', { number: [AttrSequence(), int({ insert: false })] }, 'insert: false'],
    [
      'prints text into integers',
      { number: [UniqueNumber({ format: 'A%i' }), int()] },
      'text column',
    ],
    ['is declared twice', { number: [AttrSequence(), UniqueNumber(), int()] }, 'twice'],
    [
      'has two resets',
      { number: [UniqueNumber({ scope: 'daily', reset: 'yearly' }), text()] },
      'contradicts',
    ],
  ])('a property that %s fails its first write', async (_, properties, fix) => {
    const Item = model('Item', properties);
    await expectFailure(
      (await open([Item])).manager.save(Item, {}),
      'INVALID_DECLARATION',
      'Item.number',
      fix,
    );
  });
});
