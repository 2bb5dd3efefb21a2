import { Column, ManyToOne, OneToMany, PrimaryColumn, Unique } from 'typeorm';
import { AttrSequence } from 'typeorm-numbering';
import {
  begin,
  hasConnections,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  saveEach,
  stored,
  testIf,
  untilBlocked,
} from '../../support/database';
import { KEY, handMade } from '../../support/hand-made';
import { int, model, nullable, sequenced, sorted, text, unique } from '../../support/models';

// Writes that meet on rows and counters, upserts above all, do not deadlock.
// test/matrix.js leaves this file out on SQLite.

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

describe('locks stay in their scope', () => {
  testIf(!isSqlite)('upserts into new scopes', async () => {
    const Item = sequenced(
      { scope: 'shop' },
      { shop: int(), ref: text() },
      Unique(['ref']),
      Unique(['shop', 'number']),
    );
    const db = await open([Item]);
    const runners = [await begin(db), await begin(db), await begin(db)];
    for (const { manager } of runners) await manager.count(Item);
    for (const [shop, { manager }] of runners.entries())
      await manager.upsert(Item, { shop, ref: `${shop}` }, ['ref']);
    for (const runner of runners) await runner.commitTransaction();
    expect(await stored(db, Item)).toEqual([1, 1, 1]);
  });

  testIf(!isSqlite).each([1, () => 1])(
    'cascades under a key that starts with the parent (startAt: %p)',
    async (startAt) => {
      const Order = model('Order', {
        title: text(),
        lines: OneToMany('Line', 'order', { cascade: true }),
      });
      const Line = model('Line', {
        id: Column({ type: 'varchar', primary: true }),
        orderId: PrimaryColumn('int'),
        order: ManyToOne('Order', 'lines'),
        number: [AttrSequence({ scope: 'order', startAt }), int()],
      });
      const parent = isPostgres ? '"orderId"' : 'orderId';
      const db = await handMade(
        [Order, Line],
        [
          `CREATE TABLE ${isPostgres ? '"order"' : '`order`'} (${KEY}, title varchar(9))`,
          `CREATE TABLE line (${parent} int, id varchar(36), number int NOT NULL, PRIMARY KEY (${parent}, id))`,
        ],
      );
      const runners = [await begin(db), await begin(db)];
      for (const { manager } of runners)
        await manager.save(Order, { title: 'x', lines: [{ id: 'a' }, { id: 'b' }] });
      for (const runner of runners) await runner.commitTransaction();
      expect(sorted(await stored(db, Line))).toEqual([1, 1, 2, 2]);
    },
  );
});
