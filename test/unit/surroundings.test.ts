import { join } from 'node:path';
import { copyLibrary, project } from '../support/projects/project';

// These change globals or load WebAssembly, so each runs as a program of its own.

const ITEM = `
  const { DataSource, EntitySchema } = require('typeorm');
  const { numbering, withNumbering } = require('typeorm-numbering');
  const Item = new EntitySchema({
    name: 'Item',
    columns: {
      id: { type: Number, primary: true, generated: true },
      number: { type: Number, nullable: true, unique: true },
    },
  });`;

const SAVE = `
  async function save(options) {
    const db = await new DataSource(withNumbering({ ...options, entities: [Item], synchronize: true })).initialize();
    const { manager } = db;
    await manager.save(Item, {});
    await manager.transaction((inner) => inner.save(Item, {}).then(() => Promise.reject(new Error()))).catch(() => {});
    await manager.transaction((inner) => inner.save(Item, [{}, {}]));
    await manager.insert(Item, {});
    const rows = await manager.find(Item, { order: { id: 'ASC' } });
    console.log(JSON.stringify([rows.map(({ number }) => number), await numbering(db).check()]));
    await db.destroy();
  }`;

const SQLITE = `{ type: 'better-sqlite3', database: ':memory:' }`;
const declare = (options = {}, from = 'typeorm-numbering') =>
  `require('${from}').defineAttrSequence(Item, 'number', ${JSON.stringify(options)});`;
const NUMBERED = { code: 0, stdout: '[[1,2,3,4],[]]\n', stderr: '' };

const run = (source, packages) => project({ 'main.js': source }, packages).node('main.js');

test.each([{}, { assign: 'commit' }])('PGlite numbers with %j', async (options) => {
  const driver = `new (require('typeorm-pglite').PGliteDriver)().driver`;
  const source = `${ITEM} ${declare(options)} ${SAVE} save({ type: 'postgres', driver: ${driver} });`;
  expect(await run(source, ['typeorm-pglite'])).toEqual(NUMBERED);
});

test('pg-mem is refused, and the error points to PGlite', async () => {
  const source = `${ITEM} ${declare()}
    const memory = require('pg-mem').newDb();
    for (const [name, value] of [['version', 'PostgreSQL 16'], ['current_database', 'test'], ['quote_ident', 'x']])
      memory.public.registerFunction({ name, implementation: () => value });
    const options = withNumbering({ type: 'postgres', driver: memory.adapters.createPg(), entities: [Item] });
    new DataSource(options).initialize().then(async (db) => {
      await db.query('CREATE TABLE item (id serial PRIMARY KEY, number int)');
      const { code, message } = await db.manager.save(Item, {}).catch((error) => error);
      console.log(code, message.includes('PGlite'), await db.query('SELECT * FROM item'));
    });`;
  expect(await run(source, ['pg-mem'])).toMatchObject({ stdout: 'UNSUPPORTED_DRIVER true []\n' });
});

describe.each([{}, { assign: 'commit' }])('Bluebird as the global Promise, with %j', (options) => {
  const swap = `globalThis.Promise = require('bluebird');`;
  test.each([
    ['before', `${swap} ${ITEM}`],
    ['after', `${ITEM} ${swap}`],
  ])('set %s loading', async (_, start) => {
    const source = `${start} ${declare(options)} ${SAVE} save(${SQLITE});`;
    expect(await run(source, ['bluebird'])).toEqual(NUMBERED);
  });
});

test('a declaration made with a second copy of the package counts', async () => {
  const source = `${ITEM} ${declare({}, './copy')} ${SAVE} save(${SQLITE});`;
  const user = project({ 'main.js': source }, ['luxon']);
  copyLibrary(join(user.folder, 'copy'));
  expect(await user.node('main.js')).toEqual(NUMBERED);
});
