const { DataSource, EntitySchema } = require('typeorm');
const { defineAttrSequence, withNumbering } = require('typeorm-numbering');

const [database, count] = process.argv.slice(2);
const Item = new EntitySchema({
  name: 'Item',
  columns: {
    id: { type: Number, primary: true, generated: true },
    tenant: { type: Number },
    number: { type: Number },
  },
});
defineAttrSequence(Item, 'number', { scope: 'tenant' });

new DataSource(
  withNumbering({ type: 'better-sqlite3', database, entities: [Item], timeout: 20_000 }),
)
  .initialize()
  .then(({ manager }) =>
    Promise.all(Array.from({ length: count }, () => manager.save(Item, { tenant: 1 }))),
  );
