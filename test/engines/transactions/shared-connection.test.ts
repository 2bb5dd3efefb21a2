import { AttrSequence } from 'typeorm-numbering';
import { begin, isSqlite, open, stored, testIf } from '../../support/database';
import {
  blanks,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
  unique,
} from '../../support/models';

// On SQLite, all callers take turns on one connection.
// test/matrix.js runs this file on SQLite only.

describe('callers that share a connection', () => {
  const ticks = async (count) => {
    for (let tick = 0; tick < count; tick++)
      await (tick % 3 ? Promise.resolve() : new Promise(setImmediate));
  };

  testIf(isSqlite).each([0, 1, 2, 3])(
    "one save's numbering error spares its neighbours (it is save %i)",
    async (bad) => {
      const Invoice = formatted({ format: '{kind}%i', startValue: 1 }, { kind: text(nullable) });
      const db = await open([Invoice]);
      const calls = range(0, 3).map((at) => (at === bad ? [{ kind: 'A' }, {}] : [{ kind: 'A' }]));
      const results = await Promise.allSettled(calls.map((rows) => db.manager.save(Invoice, rows)));
      expect(results.map(({ status }) => status)).toEqual(
        range(0, 3).map((at) => (at === bad ? 'rejected' : 'fulfilled')),
      );
      expect(await stored(db, Invoice)).toEqual(['A1', 'A2', 'A3']);
    },
  );

  testIf(isSqlite)(
    'one failing save among six staggered ones costs no other its row or number',
    async () => {
      const Item = sequenced({ scope: 'round' }, { round: int(), total: int() });
      const db = await open([Item]);
      for (const round of range(0, 71)) {
        const rows = range(0, 5).map((at) => ({ round, total: at === round % 6 ? null : 0 }));
        const stagger = Math.floor(round / 6);
        await Promise.allSettled(
          rows.map((row, at) => ticks(at * stagger).then(() => db.manager.save(Item, row))),
        );
        await db.manager.save(Item, { round, total: 0 });
        expect([round, sorted(numbersOf(await db.manager.findBy(Item, { round })))]).toEqual([
          round,
          range(1, 6),
        ]);
      }
    },
  );

  testIf(isSqlite)("a row that waits in a hook outlives a neighbour's rollback", async () => {
    const Item = model('Item', {
      number: [AttrSequence(), int({ ...nullable, ...unique })],
      note: text(nullable),
    });
    const db = await open([Item]);
    const owner = await begin(db);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    let isHeld = false;
    db.subscribers.push({ beforeInsert: ({ entity }) => entity.note && (isHeld = true) && held });
    const slow = { note: 'slow' };
    const saving = db.manager.save(Item, slow);
    while (!isHeld) await ticks(1);
    await owner.rollbackTransaction();
    await db.manager.save(Item, {});
    release();
    await saving;
    expect([slow.number, ...(await stored(db, Item))]).toEqual([2, 1, 2]);
  });
});

testIf(isSqlite)("an application's fake timers stall no save", async () => {
  const Item = sequenced();
  const db = await open([Item]);
  jest.useFakeTimers();
  await Promise.all(blanks(3).map((row) => db.manager.save(Item, row))).finally(() =>
    jest.useRealTimers(),
  );
  expect(await stored(db, Item)).toEqual([1, 2, 3]);
});
