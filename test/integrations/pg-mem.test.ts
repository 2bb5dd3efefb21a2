import { ITEM, declare, run } from '../support/projects/item-program';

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
