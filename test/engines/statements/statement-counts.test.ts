import { PrimaryGeneratedColumn } from 'typeorm';
import { UniqueNumber } from 'typeorm-numbering';
import {
  isMariadb,
  isPostgres,
  isSqlite,
  open,
  saveEach,
  statementsOf,
} from '../../support/database';
import { blanks, formatted, int, model, range, sequenced, text } from '../../support/models';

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
  expect(await extraStatements(sequenced({ cache: 10 }, total()), 30)).toBe(3);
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

describe('cost', () => {
  test('a call takes one extra statement, however many rows, scopes and series it holds', async () => {
    const Item = sequenced(
      { scope: 'parent' },
      {
        id: PrimaryGeneratedColumn('uuid'),
        parent: int(),
        code: [UniqueNumber({ format: 'C-%i' }), text()],
      },
    );
    const Plain = model('Plain', { id: PrimaryGeneratedColumn('uuid'), parent: int() });
    const db = await open([Item, Plain]);
    const rows = () => range(1, 120).map((at) => ({ parent: at % 40 }));
    const first = await statementsOf(db, () => db.manager.save(Item, rows()));
    const later = await statementsOf(db, () => db.manager.save(Item, rows()));
    const plain = await statementsOf(db, () => db.manager.save(Plain, rows()));
    // Without RETURNING, the counters are read back.
    const expected = db.options.type === 'mysql' ? 2 : 1;
    // SQLite takes its write lock before it first reads the catalog.
    for (const statements of [first.filter((sql) => !sql.endsWith('WHERE 0')), later])
      expect(statements.filter((sql) => sql.includes('numbering_counter'))).toHaveLength(expected);
    expect(later).toHaveLength(plain.length + expected);
    expect(plain.filter((sql) => sql.includes('numbering'))).toEqual([]);
  });

  test("splits only at the driver's parameter limit", async () => {
    const Item = sequenced({ scope: 'parent' }, { parent: int() });
    const db = await open([Item]);
    const rows = range(1, 11_000).map((parent) => ({ parent }));
    const statements = await statementsOf(db, () =>
      db
        .createQueryBuilder()
        .insert()
        .into(Item)
        .values(rows)
        .updateEntity(false)
        .useTransaction(true)
        .execute(),
    );
    expect(statements.filter((sql) => /INSERT INTO .numbering_counter/.test(sql))).toHaveLength(
      isPostgres ? 1 : isSqlite ? 3 : 2,
    );
    expect(await db.manager.countBy(Item, { number: 1 })).toBe(11_000);
  });
});
