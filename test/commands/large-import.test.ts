import { project } from '../support/projects/project';
import { emptyDatabase } from '../support/database';

const program = (database) => `
  const { DataSource, EntitySchema } = require('typeorm');
  const { defineUniqueNumber, numbering, withNumbering } = require('typeorm-numbering');
  const Invoice = new EntitySchema({
    name: 'Invoice',
    columns: {
      id: { type: Number, primary: true, generated: true },
      tenant: { type: Number },
      day: { type: 'date' },
      number: { type: String },
      serial: { type: Number },
    },
    uniques: [{ columns: ['tenant', 'number'] }],
  });
  defineUniqueNumber(Invoice, 'number', {
    scope: 'tenant', format: 'INV-#Y-%i', reset: 'yearly', date: 'day', valueColumn: 'serial', supplied: 'reject',
    perScope: () => null,
  });
  const rows = Array.from({ length: 100000 }, (_, at) => ({
    tenant: at % 5000, day: '2025-03-01', number: at < 50000 ? null : 'INV-2025-' + Math.floor((at - 50000) / 5000),
  }));
  new DataSource(withNumbering({ ...${JSON.stringify(database)}, entities: [Invoice], synchronize: true }))
    .initialize()
    .then(async (db) => {
      const series = numbering(db).series(Invoice, 'number');
      const saved = await series.import(rows);
      console.log(saved[0].number, saved[49999].serial, (await series.audit()).ok);
      await db.destroy();
    });`;

// It takes half a minute by itself, and much longer beside other tests.
jest.setTimeout(600_000);

test('an import of 100,000 rows in 5,000 scopes fits a heap of 512 MB', async () => {
  const user = project({ 'main.js': program(await emptyDatabase()) });
  expect(await user.node('--max-old-space-size=512', 'main.js')).toEqual({
    code: 0,
    stdout: 'INV-2025-10 19 true\n',
    stderr: '',
  });
});
