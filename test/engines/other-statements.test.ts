import { mock } from 'node:test';
import { AttrSequence } from 'typeorm-numbering';
import {
  afterThisTest,
  another,
  begin,
  connectionsInUse,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  server,
  stored,
  testIf,
  untilBlocked,
} from '../support/database';
import {
  blanks,
  int,
  model,
  nullable,
  range,
  sequenced,
  sorted,
  text,
  unique,
} from '../support/models';

// The library changes neither when a statement runs, nor whether it does.

const hasConnections = !isSqlite && server !== 'pglite';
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

describe('a builder is left as it was', () => {
  async function viewed() {
    const Item = sequenced({}, { views: int({ default: 0 }) });
    const db = await open([Item]);
    await db.manager.save(Item, {});
    const update = db
      .createQueryBuilder()
      .update(Item)
      .set({ views: () => 'views + 1' });
    return { db, Item, update };
  }

  test('it may be executed twice at once, and again', async () => {
    const { db, Item, update } = await viewed();
    await Promise.all([update.execute(), update.execute()]);
    await update.execute();
    expect(await stored(db, Item, 'views')).toEqual([3]);
  });

  test('it may be cloned after it has run', async () => {
    const { update } = await viewed();
    await update.execute();
    expect(await update.clone().select('views').execute()).toEqual([{ views: 1 }]);
  });

  test("node:test may mock the DataSource's createQueryBuilder()", async () => {
    const { db, Item } = await viewed();
    const spy = mock.method(db, 'createQueryBuilder');
    await db.manager.save(Item, {});
    expect(spy.mock.callCount()).toBeGreaterThan(0);
    spy.mock.restore();
    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  });
});

testIf(!isSqlite)("a patch of the runner's prototype may send statements of its own", async () => {
  const Item = sequenced();
  const db = await open([Item]);
  const prototype = Object.getPrototypeOf(db.createQueryRunner());
  const original = prototype.query;
  afterThisTest(() => (prototype.query = original));
  prototype.query = {
    async query(sql, ...rest) {
      if (!this.isReleased && sql !== 'SELECT 1') await this.query('SELECT 1');
      return original.call(this, sql, ...rest);
    },
  }.query;
  expect(await saveEach(db, Item, blanks(2))).toEqual([1, 2]);
});

test("a callback's error comes through, whatever its code", async () => {
  const error = Object.assign(new Error('refused'), { code: 400 });
  const Item = sequenced({
    skip() {
      throw error;
    },
  });
  const db = await open([Item]);
  await expect(db.manager.save(Item, {})).rejects.toBe(error);
});

test('a long transaction counts on through rollbacks, arrays and single saves', async () => {
  const Item = sequenced();
  const db = await open([Item]);
  await db.transaction(async (manager) => {
    for (let round = 0; round < 60; round++) {
      await manager.save(Item, {});
      await rolledBack(manager, (nested) => nested.save(Item, {}));
      expect(Object.keys(await manager.save(Item, {})).sort()).toEqual(['id', 'number']);
      await manager.save(Item, {});
      await manager.save(Item, blanks(2));
    }
  });
  expect(await stored(db, Item)).toEqual(range(1, 300));
});

describe('a nested transaction that cannot be rolled back', () => {
  testIf(hasConnections)('frees its numbers when the connection is lost', async () => {
    const Item = sequenced();
    const db = await open([Item]);
    const item = new Item();
    const lost = db.transaction(async (manager) => {
      await manager.save(item);
      const suicide = isPostgres
        ? 'SELECT pg_terminate_backend(pg_backend_pid())'
        : 'KILL CONNECTION_ID()';
      await manager.transaction((nested) => nested.query(suicide));
    });
    await expect(lost).rejects.toThrow();
    await db.manager.save(new Item());
    expect((await db.manager.save(item)).number).toBe(2);
    expect(sorted(await stored(db, Item))).toEqual([1, 2]);
  });

  testIf(hasConnections && isPostgres)(
    'keeps its connection from the pool after a query_timeout',
    async () => {
      const Item = sequenced({}, { code: text({ ...nullable, ...unique }) });
      const db = await open([Item]);
      await saveEach(db, Item, blanks(2));
      const impatient = await another(db, { poolSize: 1, extra: { query_timeout: 500 } });
      const blocker = await begin(db);
      await blocker.query(`INSERT INTO item (code) VALUES ('held')`);
      const timedOut = impatient.transaction(async (manager) => {
        await manager.save(Item, {});
        await manager.transaction((nested) => nested.save(Item, { code: 'held' }));
      });
      await expect(timedOut).rejects.toThrow('timeout');
      await blocker.rollbackTransaction();
      await impatient.manager.save(Item, {});
      expect(await stored(db, Item)).toEqual([1, 2, 3]);
      expect(connectionsInUse(impatient)).toBe(0);
    },
  );
});

describe('locks are taken in one order', () => {
  testIf(hasConnections)(
    'an upsert meets a row that the holder of the counter goes on to update',
    async () => {
      const Item = sequenced({ skip: () => false }, { code: text(unique), memo: text(nullable) });
      const db = await open([Item]);
      await db.manager.save(Item, { code: 'a' });
      const importer = await begin(db);
      await importer.manager.save(Item, { code: 'b' });
      const upsert = db.manager.upsert(Item, { code: 'a', memo: 'second' }, ['code']);
      await untilBlocked(db);
      await importer.manager.update(Item, { code: 'a' }, { memo: 'first' });
      await importer.commitTransaction();
      await upsert;
      expect(await stored(db, Item, 'memo')).toEqual(['second', null]);
    },
  );

  testIf(isMariadb)(
    'a commit meets an insert that waits for one of its unique values',
    async () => {
      const Item = sequenced({ assign: 'commit' }, { code: text(unique) });
      const db = await open([Item]);
      await db.manager.save(Item, { code: 'a' });
      const first = await begin(db);
      await first.manager.save(Item, { code: 'b' });
      const refusal = db.manager.insert(Item, { code: 'b' }).catch((error) => error);
      await untilBlocked(db);
      await first.commitTransaction();
      expect((await refusal).message).toMatch(/duplicate/i);
      expect(await stored(db, Item)).toEqual([1, 2]);
    },
  );

  testIf(hasConnections)('an upsert meets a draft that is being issued', async () => {
    const Item = sequenced(
      { skip: ({ status }) => status === 'draft' },
      { code: text(unique), status: text(), memo: text(nullable) },
    );
    const db = await open([Item]);
    await saveEach(db, Item, [
      { code: 'a', status: 'issued' },
      { code: 'b', status: 'draft' },
    ]);
    const issuer = await begin(db);
    await issuer.manager.update(Item, { code: 'b' }, { memo: 'issuing' });
    const upsert = db.manager.upsert(Item, { code: 'b', status: 'issued', memo: 'upserted' }, [
      'code',
    ]);
    await untilBlocked(db);
    await issuer.manager.save(Item, { id: 2, status: 'issued' });
    await issuer.commitTransaction();
    await upsert;
    await db.manager.save(Item, { code: 'c', status: 'issued' });
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
    expect(await stored(db, Item, 'memo')).toEqual([null, 'upserted', null]);
  });

  async function withDraft(...statements) {
    const Item = sequenced(
      { skip: ({ memo }) => memo === 'draft' },
      { code: text(unique), memo: text() },
    );
    const db = await open([Item]);
    for (const statement of statements) await db.query(statement);
    await db.manager.save(Item, { code: 'a', memo: 'draft' });
    return { db, Item };
  }

  testIf(hasConnections)('an upsert meets a draft while another holds the counter', async () => {
    const { db, Item } = await withDraft();
    const importer = await begin(db);
    await importer.manager.upsert(Item, { code: 'b', memo: 'new' }, ['code']);
    // It would never end if it waited for the counter.
    await db.manager.upsert(Item, { code: 'a', memo: 'first' }, ['code']);
    await importer.manager.upsert(Item, { code: 'a', memo: 'second' }, ['code']);
    await importer.commitTransaction();
    await db.manager.save(Item, { code: 'c', memo: 'new' });
    expect(await stored(db, Item)).toEqual([null, 1, 2]);
    expect(await stored(db, Item, 'memo')).toEqual(['second', 'new', 'new']);
  });

  /** Starts each write in turn, while a transaction holds the counter and so keeps them all waiting. */
  async function behindTheCounter(db, Item, writes) {
    const holder = await begin(db);
    await holder.manager.save(Item, { code: 'held', memo: 'new' });
    const started = [];
    for (const write of writes) await untilBlocked(db, started.push(write()));
    await holder.commitTransaction();
    await Promise.all(started);
  }

  const rowsOf = (codes, memo) => codes.map((code) => ({ code, memo }));

  testIf(hasConnections)('two upserts meet a numbered row and then a draft', async () => {
    const { db, Item } = await withDraft();
    await db.manager.save(Item, { code: 'b', memo: 'issued' });
    await behindTheCounter(db, Item, [
      () => db.manager.upsert(Item, rowsOf(['b', 'a', 'c'], 'first'), ['code']),
      () => db.manager.upsert(Item, rowsOf(['b', 'a'], 'second'), ['code']),
    ]);
    expect(await stored(db, Item)).toEqual([null, 1, 2, 3]);
    expect(await stored(db, Item, 'memo')).toEqual(['second', 'second', 'new', 'first']);
  });

  testIf(hasConnections)('an update() finds a draft by the key that an upsert does', async () => {
    const { db, Item } = await withDraft();
    await behindTheCounter(db, Item, [
      () => db.manager.upsert(Item, rowsOf(['a', 'b'], 'first'), ['code']),
      () => db.manager.update(Item, { code: 'a' }, { memo: 'second' }),
    ]);
    expect(await stored(db, Item)).toEqual([null, 1, 2]);
    expect(await stored(db, Item, 'memo')).toEqual(['second', 'new', 'first']);
  });

  testIf(hasConnections)('an upsert locks drafts in the order of its rows', async () => {
    const { db, Item } = await withDraft();
    await db.manager.save(Item, { code: '0', memo: 'draft' });
    const editor = await begin(db);
    await editor.manager.update(Item, { code: '0' }, { memo: 'first' });
    const upsert = db.manager.upsert(Item, rowsOf(['0', 'a', 'b'], 'second'), ['code']);
    await untilBlocked(db);
    await editor.manager.update(Item, { code: 'a' }, { memo: 'first' });
    await editor.commitTransaction();
    await upsert;
    expect(await stored(db, Item)).toEqual([null, null, 1]);
  });

  testIf(hasConnections)('an upsert lists a draft as a draft, while that is issued', async () => {
    const { db, Item } = await withDraft();
    const issuer = await begin(db);
    await issuer.manager.update(Item, { code: 'a' }, { memo: 'draft' });
    const rows = [...rowsOf(['a'], 'draft'), ...rowsOf(['b'], 'new')];
    const upsert = db.manager.upsert(Item, rows, ['code']);
    await untilBlocked(db);
    await issuer.manager.save(Item, { id: 1, memo: 'issued' });
    await issuer.commitTransaction();
    await upsert;
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  testIf(isMariadb)('an upsert meets a draft by an index that is hidden', async () => {
    const { db, Item } = await withDraft(
      `CREATE UNIQUE INDEX hidden ON item (memo) ${isMysql ? 'INVISIBLE' : 'IGNORED'}`,
    );
    await db.manager.update(Item, 1, { memo: 'same' });
    await db.manager.upsert(Item, { code: 'b', memo: 'same' }, ['code']);
    expect(await stored(db, Item)).toEqual([null]);
  });

  testIf(hasConnections)('an upsert that meets a draft shows a CHECK no placeholder', async () => {
    const { db, Item } = await withDraft('ALTER TABLE item ADD CHECK (number BETWEEN 1 AND 9)');
    await db.manager.upsert(Item, { code: 'a', memo: 'upserted' }, ['code']);
    expect(await stored(db, Item, 'memo')).toEqual(['upserted']);
  });

  testIf(isPostgres)('an upsert that meets a draft shows a domain no placeholder', async () => {
    const { db, Item } = await withDraft(
      'CREATE DOMAIN digit AS int CHECK (VALUE BETWEEN 1 AND 9)',
      'ALTER TABLE item ALTER number TYPE digit',
    );
    await db.manager.upsert(Item, { code: 'a', memo: 'upserted' }, ['code']);
    expect(await stored(db, Item, 'memo')).toEqual(['upserted']);
  });

  testIf(isPostgres)('an upsert that meets a draft gets back the numbers it asks for', async () => {
    const { db, Item } = await withDraft();
    await db.manager.save(Item, { code: 'b', memo: 'issued' });
    const rows = ['a', 'b'].map((code) => ({ code, memo: 'upserted' }));
    await db.transaction((manager) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Item)
        .values(rows)
        .orUpdate(['memo'], ['code'])
        .returning('*')
        .execute(),
    );
    expect(rows).toMatchObject([{ number: null }, { number: 1 }]);
  });

  testIf(hasConnections).each([true, false])(
    'a commit meets an insert after a nested rollback (nullable: %s)',
    async (isNullable) => {
      const Item = model('Item', {
        number: [AttrSequence({ assign: 'commit' }), int({ nullable: isNullable, unique: true })],
      });
      const db = await open([Item]);
      await db.manager.save(Item, {});
      const first = await begin(db);
      await first.manager.save(Item, {});
      await rolledBack(first.manager, (nested) => nested.save(Item, {}));
      const insert = db.manager.insert(Item, {});
      await Promise.race([insert, untilBlocked(db)]);
      await first.commitTransaction();
      await insert;
      expect(sorted(await stored(db, Item))).toEqual([1, 2, 3]);
    },
  );
});
