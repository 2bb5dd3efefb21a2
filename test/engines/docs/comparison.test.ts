import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { AttrSequence } from 'typeorm-numbering';
import {
  another,
  begin,
  insertRaw,
  isPostgres,
  open,
  rolledBack,
  statementsOf,
  stored,
  untilBlocked,
} from '../../support/database';
import { root } from '../../support/docs/doc-code';
import { int, model, nullable } from '../../support/models';

// Runs each cell of the README's comparison.

const numberedBy = (sql) => (db) =>
  db.subscribers.push({
    async beforeInsert({ queryRunner, entity }) {
      [{ value: entity.number }] = await queryRunner.query(sql);
    },
  });

/** In the order of the table's columns. */
const WAYS = [
  { number: [AttrSequence(), int(nullable)] },
  { install: numberedBy('SELECT COALESCE(MAX(number), 0) + 1 AS value FROM item') },
  {
    install: (db) =>
      db.query("CREATE SEQUENCE s; ALTER TABLE item ALTER number SET DEFAULT nextval('s')"),
  },
  {
    async install(db) {
      await db.query('CREATE TABLE counter (id int PRIMARY KEY, value int)');
      const upsert =
        'INSERT INTO counter VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET value = counter.value + 1';
      numberedBy(`${upsert} RETURNING value`)(db);
    },
  },
];

const row = () => ({ total: 1 });

async function nextIs(expected, db, Item) {
  await db.manager.save(Item, row());
  return (await stored(db, Item)).at(-1) === expected;
}

const QUESTIONS = {
  async 'Parallel saves get different numbers'(db, Item) {
    const first = await begin(db);
    await first.manager.save(Item, row());
    const second = db.manager.save(Item, row());
    const watcher = await another(db);
    await Promise.race([second, untilBlocked(watcher)]);
    await Promise.all([first.commitTransaction(), second, watcher.destroy()]);
    return new Set(await stored(db, Item)).size === 2;
  },
  async 'A rollback leaves no gap'(db, Item) {
    await rolledBack(db, (manager) => manager.save(Item, row()));
    return nextIs(1, db, Item);
  },
  async 'A failed `insert()` leaves no gap'(db, Item) {
    await expect(db.manager.insert(Item, { total: null })).rejects.toThrow('null');
    return nextIs(1, db, Item);
  },
  async "A deleted row's number is not reused"(db, Item) {
    await db.manager.delete(Item, (await db.manager.save(Item, row())).id);
    return nextIs(2, db, Item);
  },
  async 'It continues after the rows that a table has'(db, Item) {
    await insertRaw(db, Item, [{ ...row(), number: 7 }]);
    return nextIs(8, db, Item);
  },
  async 'Round trips for one `save()`'(db, Item) {
    await db.manager.save(Item, row());
    return (await statementsOf(db, () => db.manager.save(Item, row()))).length;
  },
};

const [table] = /^\| On PostgreSQL.*?\n\n/ms.exec(readFileSync(join(root, 'README.md'), 'utf8'));
const claims = table
  .trim()
  .split('\n')
  .slice(2)
  .map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

test('every row of the table is a question here', () => {
  expect(claims.map(([question]) => question)).toEqual(Object.keys(QUESTIONS));
});

for (const [question, ...cells] of isPostgres ? claims : []) {
  test(question, async () => {
    const answers = [];
    for (const { number = int(nullable), install } of WAYS) {
      const Item = model('Item', { total: int(), number });
      const db = await open([Item]);
      await install?.(db);
      const answer = await QUESTIONS[question](db, Item);
      answers.push({ true: 'Yes', false: 'No' }[answer] ?? String(answer));
    }
    expect(answers).toEqual(cells);
  });
}
