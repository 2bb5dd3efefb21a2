import { project } from './project';

// These parts make a small program. A test that changes globals or loads WebAssembly runs as one.

export const ITEM = `
  const { DataSource, EntitySchema } = require('typeorm');
  const { numbering, withNumbering } = require('typeorm-numbering');
  const Item = new EntitySchema({
    name: 'Item',
    columns: {
      id: { type: Number, primary: true, generated: true },
      number: { type: Number, nullable: true, unique: true },
    },
  });`;

export const SAVE = `
  async function save(options, settings) {
    const db = await new DataSource(withNumbering({ ...options, entities: [Item], synchronize: true }, settings)).initialize();
    const { manager } = db;
    await manager.save(Item, {});
    await manager.transaction((inner) => inner.save(Item, {}).then(() => Promise.reject(new Error()))).catch(() => {});
    await manager.transaction((inner) => inner.save(Item, [{}, {}]));
    await manager.insert(Item, {});
    await manager.save(Item, {});
    const rows = await manager.find(Item, { order: { id: 'ASC' } });
    console.log(JSON.stringify([rows.map(({ number }) => number), await numbering(db).check()]));
    await db.destroy();
  }`;

export const SQLITE = `{ type: 'better-sqlite3', database: ':memory:' }`;
export const declare = (options = {}, from = 'typeorm-numbering') =>
  `require('${from}').defineAttrSequence(Item, 'number', ${JSON.stringify(options)});`;
export const NUMBERED = { code: 0, stdout: '[[1,2,3,4,5],[]]\n', stderr: '' };

export const run = (source, packages) => project({ 'main.js': source }, packages).node('main.js');
