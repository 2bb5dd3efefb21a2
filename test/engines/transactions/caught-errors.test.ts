import { BeforeInsert, Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  connectionsInUse,
  isMariadb,
  isMysql,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  stored,
  testIf,
  untilBlocked,
  variant,
  withSessionVariables,
} from '../../support/database';
import { Account, doomed, setUp } from '../../support/deadlock';
import {
  drafts,
  expectFailure,
  formatted,
  int,
  model,
  numbersOf,
  range,
  sequenced,
  sorted,
  text,
  unique,
} from '../../support/models';
import { Other } from './other-entity';

// A write fails, and the application catches the error and goes on.

/** The next save is another process's, which knows nothing of the failure. */
async function expectWholeRun(db, Item) {
  const next = isSqlite ? db : await another(db);
  await next.manager.save(Item, { issuer: 'next' });
  if (next !== db) await next.destroy();
  const numbers = (await stored(db, Item)).filter((number) => number !== null);
  expect(sorted(numbers)).toEqual(range(1, numbers.length));
}

describe('a call that another hook rejects', () => {
  @Entity()
  class Item {
    @PrimaryGeneratedColumn() id: number;
    @Column({ unique: true }) ref: string;
    @AttrSequence() @Column() number: number;
    @BeforeInsert() async validate() {
      if (this.ref === 'bad') throw new Error('invalid');
    }
  }
  const item = (ref) => Object.assign(new Item(), { ref });

  testIf(!isSqlite).each(['insert', 'upsert'])('gives its connection back (%s)', async (method) => {
    const db = await open([Item], { poolSize: 2 });
    const rows = range(1, 5).map(() => item('bad'));
    for (const row of rows)
      await expect(db.manager[method](Item, row, ['ref'])).rejects.toThrow('invalid');
    expect([connectionsInUse(db), ...numbersOf(rows)]).toEqual([0, ...rows.map(() => undefined)]);
    await db.manager.save(item('good'));
  });

  test('gives its number back when the same object is saved again', async () => {
    const db = await open([Item]);
    await db.transaction(async (manager) => {
      await manager.save(item('a'));
      const row = item('bad');
      await expect(manager.save(row)).rejects.toThrow('invalid');
      await manager.save(Object.assign(row, { ref: 'b' }));
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  test('leaves no gap if it had a nested transaction', async () => {
    const db = await open([Item]);
    await db.transaction(async (manager) => {
      for (const ref of ['a', 'bad', 'b'])
        await manager.transaction((inner) => inner.save(item(ref))).catch(() => undefined);
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  });
});

test('a save that an async hook rejects leaves no gap in its transaction', async () => {
  const Item = sequenced({}, { ref: text() });
  const db = await open([Item]);
  db.subscribers.push({
    async beforeInsert({ entity }) {
      await nextTick();
      if (entity.ref === 'no') throw new Error('no');
    },
  });
  await db.transaction(async (manager) => {
    for (const ref of ['a', 'no', 'b']) await manager.save(Item, { ref }).catch(() => undefined);
  });
  expect(await stored(db, Item)).toEqual([1, 2]);
});

test('a bare insert() that a unique key refuses leaves no gap', async () => {
  const Item = sequenced({}, { ref: text(unique) });
  const db = await open([Item]);
  for (const ref of 'aab') await db.manager.insert(Item, { ref }).catch(() => undefined);
  expect(await stored(db, Item)).toEqual([1, 2]);
});

testIf(isPostgres).each([
  ['save', {}],
  ['save', { perScope: () => null }],
  ['insert', { perScope: () => null }],
])("a %s() that pg's query_timeout gives up on leaves no gap (%p)", async (method, options) => {
  const Invoice = formatted({ startValue: 1, ...options });
  const db = await open([Invoice]);
  const impatient = await another(db, { extra: { query_timeout: 500 } });
  await impatient.manager.save(Invoice, {});
  const holder = await begin(db);
  await holder.manager.save(Invoice, {});
  await expect(impatient.manager[method](Invoice, {})).rejects.toThrow('timeout');
  await holder.commitTransaction();
  await impatient.manager.save(Invoice, {});
  expect(await stored(db, Invoice)).toEqual(['1', '2', '3']);
});

describe('a caught failure', () => {
  testIf(isMariadb && !isMysql)('of snapshot isolation counts as a rollback', async () => {
    const Item = sequenced();
    const db = await open([Item, Other]);
    withSessionVariables(db, 'innodb_snapshot_isolation = ON');
    const { id } = await db.manager.save(Other, { total: 0 });
    const { manager } = await begin(db);
    const row = await manager.save(Item, {});
    await manager.count(Other);
    await db.manager.update(Other, id, { total: 1 });
    await expect(manager.update(Other, id, { total: 2 })).rejects.toMatchObject({
      code: 'ER_CHECKREAD',
    });
    await expectFailure(manager.save(Item, {}), 'TRANSACTION_LOST');
    expect(row.number).toBeUndefined();
  });

  testIf(!isPostgres)('of any kind leaves no gap while the transaction lives', async () => {
    const Item = sequenced({}, { kind: Column('simple-enum', { enum: ['a', 'b'] }) });
    const db = await open([Item]);
    await db.transaction(async (manager) => {
      await manager.save(Item, { kind: 'a' });
      // Out of strict mode, MySQL would store an empty text.
      if (variant !== 'lax')
        await expect(manager.save(Item, { kind: 'z' })).rejects.toThrow(/kind/);
      await expect(
        manager.insert(Item, { kind: () => 'no_such_function()' }),
      ).rejects.toMatchObject({ message: expect.stringContaining('no_such') });
      await manager.save(Item, { kind: 'b' });
    });
    expect(await stored(db, Item)).toEqual([1, 2]);
  });

  testIf(isSqlite)('that rolls everything back is a rollback', async () => {
    const Item = sequenced({ cache: 5 });
    const db = await open([Item, Other]);
    await db.query(
      `CREATE TRIGGER undo BEFORE INSERT ON other BEGIN SELECT RAISE(ROLLBACK, 'undone'); END`,
    );
    const { manager } = await begin(db);
    const row = await manager.save(Item, {});
    await expect(manager.insert(Other, { total: 1 })).rejects.toThrow('undone');
    await expectFailure(manager.save(Item, {}), 'TRANSACTION_LOST');
    expect(row.number).toBeUndefined();
  });
});

testIf(isMariadb)(
  "a deadlock's victim does not give back a number that another has taken since",
  async () => {
    const Item = sequenced({ assign: 'commit' });
    const db = await open([Item, Other]);
    await db.manager.save(Item, {});
    await db.manager.save(Other, { total: 0 });
    await db.query(
      `CREATE TRIGGER tally BEFORE UPDATE ON item FOR EACH ROW UPDATE other SET total = total + 1 WHERE id = 1`,
    );

    // InnoDB rolls back the transaction that has written less.
    const winner = await begin(db);
    await winner.manager.update(Other, 1, { total: 5 });
    await winner.manager.insert(
      Other,
      Array.from({ length: 50 }, () => ({ total: 0 })),
    );
    const victim = db.manager.save(Item, {}).catch(({ code }) => code);
    await untilBlocked(db);
    await numbering(winner.manager)
      .series(Item, 'number')
      .assign(await winner.manager.save(Item, {}));
    // The winner now holds the counter, so the victim could not end if it reached for it.
    expect(await victim).toBe('ER_LOCK_DEADLOCK');
    await winner.commitTransaction();

    await db.manager.save(Item, {});
    expect(await stored(db, Item)).toEqual([1, 2, 3]);
  },
);

// What is queued behind a rollback is stored, while its counter is not. On MariaDB and MySQL, a deadlock is one.
testIf(isMariadb)('a deadlock in one UPDATE of a save stops its other UPDATEs', async () => {
  const { db, Item, draft } = await setUp();
  const rows = [Object.assign(new Account(), { id: 1, total: 5 }), await draft(), await draft()];
  for (const row of rows.slice(1)) row.issuer = 'victim';
  const { victim, end } = await doomed(db);
  await expect(victim.manager.save(rows)).rejects.toMatchObject({ code: 'ER_LOCK_DEADLOCK' });
  await end();
  await expectWholeRun(db, Item);
  expect(await stored(db, Item)).toEqual([1, null, null, 2]);
});

testIf(isSqlite)('a rollback by one UPDATE of a save makes no later number repeat', async () => {
  const { db, Item, draft } = await setUp();
  await db.query(
    `CREATE TRIGGER undo BEFORE UPDATE ON account BEGIN SELECT RAISE(ROLLBACK, 'undone'); END`,
  );
  const account = Object.assign(new Account(), { id: 1, total: 5 });
  const issued = Object.assign(await draft(), { issuer: 'victim' });
  await expect(db.manager.save([account, issued])).rejects.toThrow('undone');
  await expectWholeRun(db, Item);
});

test('after a draft is refused its number, the other UPDATEs of its save store none that went back', async () => {
  const Invoice = formatted(
    { format: '{branch}-%i', startValue: 1, maxLength: 5, ...drafts },
    { branch: text(), status: text() },
  );
  const db = await open([Invoice]);
  const invoices = await db.manager.save(
    Invoice,
    ['A', 'B', 'TOO LONG'].map((branch) => ({ branch, status: 'draft' })),
  );
  const runner = await begin(db);
  for (const invoice of invoices) invoice.status = 'issued';
  await expectFailure(runner.manager.save(Invoice, invoices), 'TOO_LONG');
  // On most drivers TypeORM starts all UPDATEs of a save at once, so the later ones still come.
  await runner.query('SELECT 1');
  await runner.commitTransaction();

  await db.manager.save(Invoice, { branch: 'C', status: 'issued' });
  const numbers = (await stored(db, Invoice)).filter((number) => number !== null);
  expect([['B-1', 'C-2'], ['C-1']]).toContainEqual(numbers);
});

testIf(!isPostgres)(
  'a number that a failed save leaves between two stored ones stops the commit',
  async () => {
    const number = () => [AttrSequence({ generator: 'documents' }), int()];
    const Invoice = model('Invoice', { number: number(), ref: text(unique) });
    const Credit = model('Credit', {
      number: number(),
      ref: text(unique),
      invoice: ManyToOne(() => Invoice),
    });
    const db = await open([Invoice, Credit]);
    await db.manager.save(Credit, { ref: 'taken' });
    const runner = await begin(db);
    // Because of the relation, TypeORM inserts both invoices before the credit note between them.
    const documents = [
      db.manager.create(Invoice, { ref: 'a' }),
      db.manager.create(Credit, { ref: 'taken' }),
      db.manager.create(Invoice, { ref: 'b' }),
    ];
    await expect(runner.manager.save(documents)).rejects.toThrow(/unique|duplicate/i);
    await expectFailure(runner.commitTransaction(), 'UNSUPPORTED_WRITE', 'would be a gap');
    await runner.rollbackTransaction();

    expect((await db.manager.save(Invoice, { ref: 'c' })).number).toBe(2);
  },
);
