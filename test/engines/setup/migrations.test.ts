import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { numbering, withNumbering } from 'typeorm-numbering';
import {
  connect,
  driver,
  emptyDatabase,
  isPostgres,
  open,
  saveEach,
  scratch,
  testIf,
} from '../../support/database';
import { blanks, expectFailure, sequenced } from '../../support/models';
import { project } from '../../support/projects/project';
import { ShoutingNames } from './shouting-names';

const pendingChanges = async (db) =>
  (await db.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);

const SOURCE = `
  const { DataSource, EntitySchema } = require('typeorm');
  const { defineAttrSequence, withNumbering } = require('typeorm-numbering');
  const { isNumbered, ...database } = require('./database.json');
  const id = { type: Number, primary: true, generated: true };
  const Item = new EntitySchema({ name: 'Item', columns: { id, ...(isNumbered && { number: { type: Number } }) } });
  if (isNumbered) defineAttrSequence(Item, 'number');
  const options = { ...database, entities: [Item], migrations: ['migrations/*.js'] };
  module.exports = new DataSource(isNumbered ? withNumbering(options) : options);`;

const SAVE = `
  require('./source').initialize().then(async (db) => {
    console.log((await db.manager.save('Item', {})).number);
    await db.destroy();
  });`;

/** Older than any generated migration. */
const DATA_MIGRATION = `
  module.exports = class Start1000000000000 {
    up = async ({ manager }) =>
      require('typeorm-numbering').numbering(manager).generator('other').setNext(50);
    async down() {}
  };`;

/** A project that is driven through TypeORM's own command line. */
async function application() {
  const files = { 'source.js': SOURCE, 'save.js': SAVE, 'migrations/.keep': '' };
  const user = project(files, [], { isCopy: true });
  let database;
  const configure = (isNumbered) =>
    writeFileSync(join(user.folder, 'database.json'), JSON.stringify({ ...database, isNumbered }));
  const useFreshDatabase = async (isNumbered = true) => {
    database =
      driver === 'sqljs'
        ? { type: driver, location: join(scratch(), 'test.sqlite'), autoSave: true }
        : await emptyDatabase({ onDisk: true });
    configure(isNumbered);
  };
  const succeed = async (...args) => {
    const { code, stdout, stderr } = await user.typeorm(...args, '-d', 'source.js');
    expect(code === 0 ? 'succeeded' : stdout + stderr).toBe('succeeded');
  };
  const folder = join(user.folder, 'migrations');
  return {
    configure,
    useFreshDatabase,
    succeed,
    folder,
    generate: (name) => succeed('migration:generate', `migrations/${name}`, '--outputJs'),
    generated: () =>
      readdirSync(folder)
        .map((file) => readFileSync(join(folder, file), 'utf8'))
        .join(''),
    expectNothingToGenerate: () => succeed('migration:generate', 'migrations/More', '--check'),
    save: async () => Number((await user.node('save.js')).stdout),
  };
}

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

test('generate and then run works, after a data migration too, and a revert keeps the counters', async () => {
  const app = await application();
  await app.useFreshDatabase();
  await app.generate('First');
  expect(app.generated()).toContain('numbering_counter');
  writeFileSync(join(app.folder, 'start.js'), DATA_MIGRATION);
  await app.succeed('migration:run');
  await app.expectNothingToGenerate();
  expect(await app.save()).toBe(1);

  await app.succeed('migration:revert');
  await app.succeed('migration:run');
  expect(await app.save()).toBe(2);
});

test('run, generate and run works, and so does a replay of its files', async () => {
  const app = await application();
  await app.useFreshDatabase();
  await app.succeed('migration:run');
  await app.generate('First');
  expect(app.generated()).not.toContain('numbering_');
  await app.succeed('migration:run');
  expect(await app.save()).toBe(1);

  await app.useFreshDatabase();
  await app.succeed('migration:run');
  await app.expectNothingToGenerate();
});

test('an existing project adds the library, replays its files, and meets a database that is ahead', async () => {
  const app = await application();
  await app.useFreshDatabase(false);
  await app.generate('First');
  await app.succeed('migration:run');
  app.configure(true);
  await app.generate('Second');
  await app.succeed('migration:run');
  expect(await app.save()).toBe(1);

  // Here the bundled migration runs in an earlier deployment than the generated one.
  await app.useFreshDatabase();
  const second = join(
    app.folder,
    readdirSync(app.folder).find((file) => file.includes('Second')),
  );
  const content = readFileSync(second);
  rmSync(second);
  await app.succeed('migration:run');
  writeFileSync(second, content);
  await app.succeed('migration:run');
  await app.expectNothingToGenerate();
});
