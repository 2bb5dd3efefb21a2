import { hasConnections, isSqlite, open, stored, testIf } from '../../support/database';
import { blanks, model, range, sequenced, text, unique } from '../../support/models';

// A subscriber or `onNumbered` saves rows of its own.

const logged = () => model('Log', { note: text() });

testIf(hasConnections)("a subscriber's saves that nobody awaits are all stored", async () => {
  const [Item, Log] = [sequenced(), logged()];
  const db = await open([Item, Log]);
  const saves = [];
  db.subscribers.push({
    listenTo: () => Item,
    afterInsert: ({ manager }) => void saves.push(manager.save(Log, { note: 'saved' })),
  });
  await db.manager.save(Item, blanks(3));
  await Promise.all(saves);
  expect(await db.manager.count(Log)).toBe(3);
});

testIf(isSqlite).each(['subscriber', 'onNumbered'])(
  'a save in %s ends while another caller keeps reading',
  async (where) => {
    const Log = logged();
    const log = (manager) => manager.save(Log, { note: 'saved' });
    const Item = sequenced(
      where === 'onNumbered' ? { onNumbered: (_, manager) => log(manager) } : {},
    );
    const db = await open([Item, Log]);
    if (where === 'subscriber')
      db.subscribers.push({ listenTo: () => Item, afterInsert: ({ manager }) => log(manager) });
    let isSaved = false;
    const saving = db.manager.save(Item, {}).then(() => (isSaved = true));
    const read = async () => {
      for (let count = 0; count < 2000 && !isSaved; count++) await db.manager.count(Log);
    };
    await Promise.all([read(), read()]);
    expect(isSaved).toBe(true);
    await saving;
  },
);

testIf(isSqlite)(
  "a hook's save that nobody awaits does not share the failure of the hook's",
  async () => {
    const [Item, Log] = [sequenced({}, { code: text(unique) }), logged()];
    const db = await open([Item, Log]);
    await db.manager.save(Item, { code: 'a' });
    let logging;
    db.subscribers.push({
      listenTo: () => Item,
      beforeInsert: () => void (logging = db.manager.save(Log, { note: 'tried' })),
    });
    await expect(db.manager.save(Item, { code: 'a' })).rejects.toThrow(/UNIQUE/);
    await logging;
    expect(await stored(db, Log, 'note')).toEqual(['tried']);
  },
);

test("a save through a hook's own manager is part of the hook's transaction", async () => {
  const [Item, Log] = [sequenced({}, { code: text(unique) }), logged()];
  const db = await open([Item, Log]);
  const saves = [];
  db.subscribers.push({
    listenTo: () => Item,
    afterInsert: ({ manager }) => void saves.push(manager.save(Log, { note: 'saved' })),
  });
  const twice = db.manager.save(Item, blanks(2, { code: 'a' }), { chunk: 1 });
  await expect(twice).rejects.toThrow(/unique|duplicate/i);
  await Promise.allSettled(saves);
  expect(saves).toHaveLength(1);
  expect(await db.manager.count(Log)).toBe(0);
});

testIf(isSqlite)(
  "a save that outlasts its hook does not share the next one's failure",
  async () => {
    const [Item, Log] = [sequenced({}, { code: text(unique) }), logged()];
    const db = await open([Item, Log]);
    await db.manager.save(Item, { code: 'taken' });
    const notes = range(1, 5).map(String);
    let logging;
    db.subscribers.push({
      listenTo: () => Item,
      afterInsert: ({ manager }) =>
        void (logging ??= manager.save(
          Log,
          notes.map((note) => ({ note })),
        )),
    });
    const outcomes = await Promise.allSettled(
      ['a', 'taken', 'b'].map((code) => db.manager.save(Item, { code })),
    );
    await logging;
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
    expect(await stored(db, Log, 'note')).toEqual(notes);
  },
);

testIf(isSqlite)("parallel saves in a hook do not share each other's failure", async () => {
  const Item = sequenced({}, { code: text(unique) });
  const db = await open([Item]);
  let isFirst = true;
  db.subscribers.push({
    async afterTransactionCommit() {
      if (!isFirst) return;
      isFirst = false;
      await Promise.allSettled(['a', 'b'].map((code) => db.manager.save(Item, { code })));
    },
  });
  await db.manager.save(Item, [{ code: 'a' }, { code: 'c' }]);
  expect(await stored(db, Item, 'code')).toEqual(['a', 'c', 'b']);
});
