import { CreateDateColumn, ManyToOne, OneToMany, PrimaryColumn, Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import {
  another,
  begin,
  isPostgres,
  isSqlite,
  nextTick,
  open,
  saveEach,
  stored,
  testIf,
  timestamp,
  untilBlocked,
} from '../support/database';
import {
  MODES,
  expectFailure,
  formatted,
  in2026,
  int,
  model,
  sequenced,
  text,
  unique,
} from '../support/models';

// A counter and its row are one step, whatever goes on around them.

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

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

describe.each(MODES)("perScope with assign: '%s'", (assign) => {
  test('may save a numbered row', async () => {
    const Item = sequenced();
    const perScope = async (_, manager) => ({ format: `${(await manager.save(Item, {})).id}-%i` });
    const Invoice = formatted({ assign, perScope });
    const db = await open([Item, Invoice]);
    expect(await saveEach(db, Invoice, [{}])).toEqual(['1-0']);
    expect(await stored(db, Item)).toEqual([1]);
  });

  test('sees a tenant that is saved with its first invoice', async () => {
    const Tenant = model('Tenant', {
      id: PrimaryColumn('int'),
      format: text(),
      invoices: OneToMany('Invoice', 'tenant', { cascade: true }),
    });
    const perScope = async ({ tenant }, manager) => {
      const found = await manager.findOneBy(Tenant, { id: tenant });
      return found && { format: found.format };
    };
    const Invoice = formatted(
      { assign, format: 'B-%i', startValue: 1, scope: 'tenant', perScope },
      { tenant: ManyToOne('Tenant', 'invoices') },
    );
    const db = await open([Tenant, Invoice]);
    await db.manager.save(Tenant, { id: 7, format: 'X-%i', invoices: [{}] });
    expect(await stored(db, Invoice)).toEqual(['X-1']);
  });
});

describe('a bare insert() that is slow to reach the server', () => {
  /** Holds the next INSERT of an invoice, and resolves when it has come. */
  function holdInsert(db) {
    const [arrived, released] = [gate(), gate()];
    let isHeld = false;
    db.subscribers.push({
      beforeQuery({ query }) {
        if (isHeld || !/^INSERT INTO .invoice/.test(query)) return undefined;
        isHeld = true;
        arrived.open();
        return released.opened;
      },
    });
    return { arrived: arrived.opened, release: released.open };
  }

  async function overlap(db, first, second) {
    const { arrived, release } = holdInsert(db);
    const attempts = [first()];
    await arrived;
    attempts.push(second());
    await untilBlocked(db);
    release();
    return Promise.allSettled(attempts);
  }

  testIf(!isSqlite)('is not repeated after an edit of the reset', async () => {
    let reset = 'yearly';
    const Invoice = formatted({ format: '#Y-%i', startValue: 1, perScope: () => ({ reset }) });
    const db = await open([Invoice], in2026);
    const insert = () => db.manager.insert(Invoice, {});
    await insert();
    await overlap(db, insert, () => ((reset = 'never'), insert()));
    expect(await stored(db, Invoice)).toEqual(['2026-1', '2026-2', '2026-3']);
  });

  testIf(!isSqlite)('is seen by chronological', async () => {
    const Invoice = formatted({ date: 'day', chronological: true }, { day: Column('date') });
    const db = await open([Invoice], in2026);
    const insert = (day) => () => db.manager.insert(Invoice, { day });
    const [, { reason }] = await overlap(db, insert('2026-03-05'), insert('2026-03-01'));
    await expectFailure(Promise.reject(reason), 'NOT_CHRONOLOGICAL');
    expect(await stored(db, Invoice, 'day')).toEqual(['2026-03-05']);
  });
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

describe("assign: 'commit'", () => {
  test('keeps a creation time that is part of the key', async () => {
    const precision = isSqlite ? {} : { precision: 3 };
    const fallback = isPostgres || isSqlite ? {} : { default: () => 'CURRENT_TIMESTAMP(3)' };
    const Invoice = formatted(
      { assign: 'commit', format: '#Y-%i', reset: 'yearly', date: 'createdAt' },
      {
        id: PrimaryColumn('int'),
        createdAt: CreateDateColumn({ type: timestamp, primary: true, ...precision, ...fallback }),
      },
    );
    let time = Date.parse('2026-06-15T12:00:00Z');
    const db = await open([Invoice], { settings: { now: () => new Date((time += 60_000)) } });
    const row = { id: 1 };
    const key = await db.transaction(
      async (manager) => (await manager.save(Invoice, row)).createdAt,
    );
    expect(await db.manager.find(Invoice)).toEqual([{ id: 1, createdAt: key, number: '2026-0' }]);
    expect(row.createdAt).toEqual(key);
  });

  test('logs its statements in their true order', async () => {
    const Item = sequenced({ assign: 'commit' }, { total: int() });
    const db = await open([Item]);
    const logged = [];
    db.logger.logQuery = (sql) => logged.push(sql.trim());
    await db.transaction((manager) => manager.save(Item, { total: 1 }));
    expect(logged.indexOf('COMMIT')).toBe(logged.length - 1);
    expect(String(logged)).toContain('numbering_counter');
    expect(await numbering(db).series(Item, 'number').last()).toBe(1);
  });
});
