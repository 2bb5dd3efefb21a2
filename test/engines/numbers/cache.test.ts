import { Unique } from 'typeorm';
import {
  another,
  begin,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
} from '../../support/database';
import { blanks, expectFailure, formatted, range, scoped, sequenced } from '../../support/models';

// With `cache`, a process reserves a block of values and hands them out from memory.
// The blocks of tenants are tested in tables/tenants.test.ts.

describe('cache', () => {
  test('hands a block out from memory, in order', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item]);
    await saveEach(db, Item, blanks(2));
    await db.manager.save(Item, blanks(7));
    await db.manager.insert(Item, blanks(2));
    expect(await stored(db, Item)).toEqual(range(1, 11));
    expect(Number((await db.query('SELECT value FROM numbering_counter'))[0].value)).toBe(15);
  });

  test('a block does not outlive the rollback of its reservation', async () => {
    const Item = sequenced({ cache: 5 }, {}, Unique(['number']));
    const db = await open([Item]);
    await rolledBack(db, (manager) => manager.save(Item, blanks(2)));
    await db.transaction(async (manager) => {
      await rolledBack(manager, (inner) => inner.save(Item, {}));
      await saveEach({ manager }, Item, blanks(2));
    });
    await saveEach(db, Item, blanks(5));
    expect(await stored(db, Item)).toEqual(range(1, 7));
  });

  testIf(!isSqlite)('a block is not shared before the outermost commit', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item]);
    const first = await begin(db);
    await first.manager.transaction((inner) => inner.save(Item, {}));
    const waiting = db.manager.save(Item, {});
    await first.rollbackTransaction();
    expect((await waiting).number).toBe(1);
  });

  test('a supplied value inside a block is not issued', async () => {
    const Item = sequenced({ cache: 10 });
    expect(
      await saveEach(await open([Item]), Item, [{}, { number: 3 }, {}, { number: 50 }, {}]),
    ).toEqual([1, 3, 4, 50, 51]);
  });

  test('keeps to step and maximum', async () => {
    const Invoice = formatted({ cache: 100, step: 10, maximum: 20 });
    const db = await open([Invoice]);
    expect(await saveEach(db, Invoice, blanks(3))).toEqual(['0', '10', '20']);
    await expectFailure(db.manager.save(Invoice, {}), 'MAXIMUM_EXCEEDED');
  });
});

test('processes with a cache each take their own blocks', async () => {
  const Item = scoped({ cache: 10 });
  const db = await open([Item], { onDisk: true });
  const other = await another(db);
  const numbers = [];
  for (const source of [db, other, db, other])
    numbers.push(...(await saveEach(source, Item, [{ tenant: 1 }])));
  await other.destroy();
  await other.initialize();
  expect([...numbers, ...(await saveEach(other, Item, [{ tenant: 1 }]))]).toEqual([
    1, 11, 2, 12, 21,
  ]);
});
