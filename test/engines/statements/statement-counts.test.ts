import {
  driver,
  isMariadb,
  isPostgres,
  open,
  saveEach,
  statementsOf,
} from '../../support/database';
import { blanks, formatted, int, model, sequenced } from '../../support/models';

const Plain = model('Plain', { total: int() });

/** How many more statements the saves take than the same saves of an entity with no number. */
async function extraStatements(entity, saves, { inOneCall = false } = {}) {
  const db = await open([entity, Plain]);
  const count = async (target) => {
    const rows = blanks(saves, { total: 1 });
    const work = () => (inOneCall ? db.manager.save(target, rows) : saveEach(db, target, rows));
    return (await statementsOf(db, work)).length;
  };
  // A first use also searches the table, and asks how its columns compare.
  await count(entity);
  return (await count(entity)) - (await count(Plain));
}

/** MariaDB is also asked which texts its collation finds equal. */
const FOLDS = isMariadb ? 1 : 0;

const total = () => ({ total: int() });

test('a cached series takes a statement for each block, not for each save', async () => {
  const forEachBlock = driver === 'mysql' ? 2 : 1;
  expect(await extraStatements(sequenced({ cache: 10 }, total()), 30)).toBe(3 * forEachBlock);
});

test('a random value takes a claim and a search, in one statement on PostgreSQL', async () => {
  const Order = formatted({ type: 'random', pattern: 'X'.repeat(20) }, total());
  expect(await extraStatements(Order, 1)).toBe(isPostgres ? 1 : 2 + FOLDS);
});

test('an array of random values takes one claim and one search', async () => {
  const Order = formatted({ type: 'random', pattern: 'X'.repeat(20) }, total());
  expect(await extraStatements(Order, 50, { inOneCall: true })).toBe(2 + FOLDS);
});

test('an entity with no decorator takes its INSERT and nothing else', async () => {
  const db = await open([sequenced(), Plain]);
  const statements = await statementsOf(db, () => db.manager.save(Plain, { total: 1 }));
  expect(statements.filter((sql) => !/^(START|BEGIN|COMMIT)/.test(sql))).toEqual([
    expect.stringMatching(/^INSERT INTO .plain/),
  ]);
});
