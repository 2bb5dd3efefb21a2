// One build of the library, which does each step that audit.ts sends. It is plain JavaScript, so
// that no TypeScript loader counts towards the CPU time.
const assert = require('node:assert/strict');
const { DataSource, EntitySchema } = require('typeorm');

const { folder, kind, database, rows } = JSON.parse(process.argv[2]);
const { defineAttrSequence, defineUniqueNumber, numbering, withNumbering } = require(folder);

const SCOPES = 100;
const YEARLY = { format: 'INV-#Y-%06i', reset: 'yearly', startValue: 1 };
const OPTIONS = {
  integer: {},
  endless: { format: 'INV-%06i', startValue: 1 },
  yearly: YEARLY,
  valued: { ...YEARLY, valueColumn: 'value' },
};

const { format, reset } = OPTIONS[kind];
const years = reset ? [2025, 2026] : [2026];
const rowsPerRun = rows / SCOPES / years.length;

const table = `audited_${process.pid}`;
const entity = new EntitySchema({
  name: table,
  columns: {
    id: { type: 'int', primary: true, generated: true },
    scope: { type: 'int' },
    number: { type: format ? 'varchar' : 'int' },
    value: { type: 'int', nullable: true },
  },
  uniques: [{ columns: ['scope', 'number'] }],
});
const define = format ? defineUniqueNumber : defineAttrSequence;
define(entity, 'number', { scope: 'scope', ...OPTIONS[kind] });

let year = years[0];
const db = new DataSource(
  withNumbering(
    { ...database, entities: [entity], synchronize: true },
    { now: () => new Date(Date.UTC(year, 5)) },
  ),
);
const audit = () => numbering(db).series(entity, 'number').audit();

const STEPS = {
  /** The library saves the last row of each run, and so writes its counter and its history. */
  async fill() {
    await db.initialize();
    for (year of years) {
      const prefix = reset ? `INV-${year}-` : 'INV-';
      const number = format ? `'${prefix}' || lpad(n::text, 6, '0')` : 'n';
      await db.query(
        `INSERT INTO ${table} (scope, number, value) SELECT scope, ${number}, n
         FROM generate_series(1, ${rowsPerRun - 1}) n, generate_series(1, ${SCOPES}) scope
         ORDER BY n, scope`,
      );
      await db.query(`ANALYZE ${table}`);
      await db.manager.save(
        entity,
        Array.from({ length: SCOPES }, (_, at) => ({ scope: at + 1 })),
      );
    }
    assert.equal(await db.manager.count(entity), rows);
  },

  /** Answers with the milliseconds of CPU time. */
  async audit() {
    const before = process.cpuUsage();
    const report = await audit();
    const { user, system } = process.cpuUsage(before);
    assert.equal(report.ok, true);
    return (user + system) / 1_000;
  },

  /** An audit that reads nothing would be fast too, so this one must find the faults. */
  async end() {
    await db.query(`DELETE FROM ${table} WHERE scope = 7 AND value = 42`);
    await db.query(`UPDATE ${table} SET value = 0 WHERE scope = 8 AND value = 42`);
    const { gaps, wrongValues = [] } = await audit();
    assert.deepEqual(
      gaps.map(({ scope, from, to }) => [scope.scope, from, to]),
      years.map(() => [7, 42, 42]),
    );
    assert.equal(wrongValues.length, kind === 'valued' ? years.length : 0);
    await db.query(`DROP TABLE ${table}`);
    await db.destroy();
  },
};

process.on('message', async (step) => process.send({ answer: await STEPS[step]() }));
