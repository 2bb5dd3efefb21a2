import { Column, ManyToOne, OneToMany, Unique } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  begin,
  insertRaw,
  isPostgres,
  isSqlite,
  open,
  rolledBack,
  statementsOf,
  testIf,
} from '../../support/database';
import {
  MODES,
  blanks,
  drafts,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  text,
  unique,
} from '../../support/models';

const SERIAL = { format: 'INV-%i', startValue: 1, valueColumn: 'serial' };

async function billing(options = {}, columns = {}, ...classDecorators) {
  const Invoice = formatted(
    { ...SERIAL, ...options },
    {
      serial: int(nullable),
      ref: text({ ...nullable, ...unique }),
      status: text(nullable),
      tenant: int({ default: 1 }),
      ...columns,
    },
    ...classDecorators,
  );
  const db = await open([Invoice]);
  const invoices = db.getRepository(Invoice);
  const table = async () => pairsOf(await db.query('SELECT * FROM invoice ORDER BY id'));
  return { db, Invoice, invoices, table, series: numbering(db).series(Invoice, 'number') };
}

const pairsOf = (rows) => rows.map(({ number, serial }) => `${number ?? null} ${serial ?? null}`);

const COLUMNS = {
  nullable: int(nullable),
  'NOT NULL': int(),
  'with a default': int({ ...nullable, default: 0 }),
};

describe.each(MODES.flatMap((assign) => Object.keys(COLUMNS).map((kind) => [kind, assign])))(
  "a value column that is %s, with assign: '%s'",
  (kind, assign) => {
    const setUp = (options = {}) =>
      billing({ assign, ...options }, { serial: COLUMNS[kind] }, Unique(['tenant', 'serial']));

    test.each(['bare', 'in a transaction'])('every way to insert fills it, %s', async (where) => {
      const { db, Invoice, table } = await setUp();
      const rows = [{}, { serial: 99 }, {}, {}, {}, {}, { ref: 'a' }, {}, { number: 'inv-020' }];
      const write = async (manager) => {
        await manager.save(Invoice, rows[0]);
        await manager.save(Invoice, rows[1]);
        await manager.save(Invoice, rows.slice(2, 4));
        await manager.insert(Invoice, rows[4]);
        await manager.insert(Invoice, [rows[5]]);
        await manager.upsert(Invoice, rows[6], ['ref']);
        await manager
          .createQueryBuilder()
          .insert()
          .into(Invoice, ['number', 'tenant'])
          .values(rows[7])
          .execute();
        await manager.save(Invoice, rows[8]);
      };
      await (where === 'bare' ? write(db.manager) : db.transaction(write));
      const expected = [1, 2, 3, 4, 5, 6, 7, 8]
        .map((one) => `INV-${one} ${one}`)
        .concat('inv-020 20');
      expect([await table(), pairsOf(rows)]).toEqual([expected, expected]);
    });

    test('a rollback takes it off the object', async () => {
      const { db, Invoice } = await setUp();
      const rows = blanks(2);
      await rolledBack(db, async (manager) => {
        await manager.save(Invoice, rows[0]);
        await manager.insert(Invoice, rows[1]);
        await numbering(manager).series(Invoice, 'number').assign(rows);
        expect(pairsOf(rows)).toEqual(['INV-1 1', 'INV-2 2']);
      });
      expect(pairsOf(rows)).toEqual(['null null', 'null null']);
    });

    test('an upsert changes it just where it changes the number', async () => {
      const { invoices, table } = await setUp();
      await invoices.save([{ ref: 'a' }, { ref: 'b' }]);
      const rows = [{ ref: 'a', status: 'paid', serial: 50 }, { ref: 'c' }];
      await invoices.upsert(rows, ['ref']);
      await invoices.upsert({ ref: 'b', number: 'INV-9' }, ['ref']);
      expect(await table()).toEqual(['INV-1 1', 'INV-9 9', 'INV-3 3']);
      // TypeORM reads a column with a default back from the row that the upsert has met.
      expect(pairsOf(rows)).toEqual([expect.stringMatching(/^null (null|1)$/), 'INV-3 3']);
    });

    test('it follows a move, renumber() and a number that is set, and an old copy changes nothing', async () => {
      const { invoices, series, table } = await setUp({
        scope: 'tenant',
        onScopeChange: 'renumber',
      });
      const [first, second, third] = await invoices.save(blanks(3, { tenant: 1 }));
      const old = await invoices.findOneBy({ id: third.id });
      await invoices.save(Object.assign(second, { tenant: 2 }));
      await series.renumber({ tenant: 1 }, { force: true, order: [third.id] });
      await invoices.save(Object.assign(old, { status: 'paid' }));
      expect(await table()).toEqual(['INV-2 2', 'INV-1 1', 'INV-1 1']);
      await invoices.save(Object.assign(first, { number: 'INV-7' }));
      await invoices.save(Object.assign(second, { serial: 40 }));
      expect(await table()).toEqual(['INV-7 7', 'INV-1 1', 'INV-1 1']);
      expect(pairsOf([first, second, old])).toEqual(await table());
    });

    test('a row that waits shows no placeholder', async () => {
      const { db, Invoice } = await setUp();
      await db.transaction(async (manager) => {
        const saved = await manager.save(Invoice, {});
        await manager.save(Invoice, { id: saved.id, status: 'paid' });
        const shown = assign === 'commit' ? 'null null' : 'INV-1 1';
        expect(pairsOf([saved, ...(await manager.find(Invoice))])).toEqual([shown, shown]);
      });
      expect(pairsOf(await db.manager.find(Invoice))).toEqual(['INV-1 1']);
    });
  },
);

test.each(MODES)(
  "it is NULL for a draft and for a foreign number, with assign: '%s'",
  async (assign) => {
    const { invoices, table } = await billing({ assign, ...drafts });
    const rows = await invoices.save([
      { status: 'draft', serial: 5 },
      { number: 'ACME/7', serial: 7 },
    ]);
    expect([await table(), pairsOf(rows)]).toEqual(Array(2).fill(['null null', 'ACME/7 null']));
    await invoices.save(Object.assign(rows[0], { status: 'open' }));
    expect([await table(), pairsOf(rows)]).toEqual(Array(2).fill(['INV-1 1', 'ACME/7 null']));
  },
);

test.each(MODES)("it takes no statement of its own, with assign: '%s'", async (assign) => {
  const count = async (valueColumn) => {
    const { db, invoices } = await billing({ assign, valueColumn });
    await invoices.save({});
    const statements = await statementsOf(db, () => invoices.save({}));
    await db.destroy();
    return statements.length;
  };
  expect(await count('serial')).toBe(await count(undefined));
});

test('a cascaded row that is numbered late gets its value', async () => {
  const Order = model('Order', {
    code: text(),
    lines: OneToMany('Line', 'order', { cascade: true }),
  });
  const Line = model('Line', {
    order: ManyToOne('Order', 'lines'),
    number: [UniqueNumber({ ...SERIAL, scope: 'order', format: '{order.code}-%i' }), text()],
    serial: int(),
  });
  const db = await open([Order, Line]);
  const { lines } = await db.manager.save(Order, { code: 'A', lines: blanks(2) });
  const found = await db.manager.find(Line, { order: { id: 'ASC' } });
  expect([pairsOf(lines), pairsOf(found)]).toEqual(Array(2).fill(['A-1 1', 'A-2 2']));
});

test("a supplied number is read by its scope's rule, and by earlier ones", async () => {
  let format = 'OLD/%i';
  const { invoices, table } = await billing({ scope: 'tenant', perScope: () => ({ format }) });
  const [first, second] = await invoices.save(blanks(2));
  await invoices.delete(first.id);
  format = 'NEW-%i';
  await invoices.save([{}, { number: 'OLD/1' }]);
  await invoices.update(second.id, { number: 'NEW-8' });
  expect(await table()).toEqual(['NEW-8 8', 'NEW-3 3', 'OLD/1 1']);
});

describe('update()', () => {
  test('sets it with the number', async () => {
    const { invoices, table } = await billing();
    await invoices.save(blanks(5));
    await invoices.update(1, { number: 'INV-9', serial: 4 });
    await invoices.update(2, { number: null });
    await invoices.update(3, { number: 'ACME' });
    await invoices.update(4, { number: () => "'INV-40'" });
    await invoices.update(5, { number: () => "'INV-50'", serial: 50 });
    expect(await table()).toEqual([
      'INV-9 9',
      'null null',
      'ACME null',
      'INV-40 null',
      'INV-50 50',
    ]);
  });

  test("leaves it with a number that supplied: 'replace' keeps", async () => {
    const { invoices, table } = await billing({ supplied: 'replace' });
    await invoices.save({});
    await invoices.update(1, { number: 'INV-9', serial: 9 });
    expect(await table()).toEqual(['INV-1 1']);
  });

  test("may say that a draft has none, under supplied: 'reject'", async () => {
    const { invoices, table } = await billing({ supplied: 'reject', ...drafts });
    await invoices.save({ status: 'draft' });
    await invoices.update(1, { number: null, serial: 3 });
    expect(await table()).toEqual(['null null']);
  });

  testIf(!isSqlite)('sets it in a row that is newer than its snapshot', async () => {
    const { db, Invoice, invoices, table } = await billing(
      { perScope: () => null },
      { serial: int() },
    );
    const early = await begin(db);
    await early.manager.count(Invoice);
    const { id } = await invoices.save({});
    await early.manager.update(Invoice, id, { number: 'INV-5' });
    await early.commitTransaction();
    expect(await table()).toEqual(['INV-5 5']);
  });

  test('is refused where one text means several values', async () => {
    const perScope = ({ tenant }) => ({ format: tenant === 1 ? 'A%i' : 'A1%i' });
    const { invoices, table } = await billing({ scope: 'tenant', perScope });
    await invoices.save([{ tenant: 1 }, { tenant: 2 }]);
    await expectFailure(
      invoices.update([1, 2], { number: 'A15' }),
      'UNSUPPORTED_WRITE',
      'valueColumn',
    );
    expect(await table()).toEqual(['A1 1', 'A11 1']);
  });
});

test('a NOT NULL column refuses a number that gives no value, and leaves no gap', async () => {
  const { db, Invoice, table } = await billing({}, { serial: int() });
  await db.transaction(async (manager) => {
    await expectFailure(
      manager.save(Invoice, [{ number: 'ACME' }, {}]),
      'INVALID_VALUE',
      'NOT NULL',
    );
    await manager.save(Invoice, {});
  });
  expect(await table()).toEqual(['INV-1 1']);
});

testIf(!isSqlite)('a value beyond its range is refused, and never cut', async () => {
  const { invoices, table } = await billing({ startValue: 32_766 }, { serial: Column('smallint') });
  await expectFailure(invoices.save({ number: 'INV-40000' }), 'MAXIMUM_EXCEEDED', 'valueColumn');
  await invoices.save({});
  await invoices.save({});
  await expectFailure(invoices.save({}), 'MAXIMUM_EXCEEDED', 'valueColumn');
  expect(await table()).toEqual(['INV-32766 32766', 'INV-32767 32767']);
});

test.each([
  ['bigint', Column('bigint'), isSqlite ? 2 : '2'],
  ['transformed', Column({ type: 'bigint', transformer: { to: (one) => one, from: Number } }), 2],
])('a %s column shows what loading gives', async (_, serial, value) => {
  const { invoices } = await billing({}, { serial });
  await invoices.save({});
  expect([(await invoices.save({})).serial, (await invoices.findOneBy({ id: 2 })).serial]).toEqual([
    value,
    value,
  ]);
});

test('a hidden column stays as it is when its row is saved again', async () => {
  const { invoices, table } = await billing({}, { serial: int({ select: false }) });
  const invoice = await invoices.save({});
  await invoices.save(Object.assign(invoice, { status: 'paid' }));
  expect([await table(), pairsOf([invoice])]).toEqual([['INV-1 1'], ['INV-1 1']]);
});

describe('rows from before the column', () => {
  test('are listed by the audit, and filled in by backfill()', async () => {
    const { db, Invoice, series, table } = await billing(drafts);
    await insertRaw(db, Invoice, [
      { number: 'INV-1', serial: 1 },
      { number: 'INV-2' },
      { number: 'INV-3', serial: 30 },
      { status: 'draft', serial: 9 },
      {},
    ]);
    const report = await series.audit();
    const wrong = (id, stored, expected) => ({
      scope: {},
      period: null,
      entity: 'Invoice',
      key: { id },
      stored,
      expected,
    });
    expect(report.wrongValues).toEqual([wrong(2, null, 2), wrong(3, 30, 3), wrong(4, 9, null)]);
    expect(await series.audit({ explained: report })).toMatchObject({ ok: true });

    const progress = [];
    const result = await series.backfill({
      batchSize: 2,
      onProgress: ({ filled }) => progress.push(filled),
    });
    expect([result, progress]).toEqual([
      { numbered: 1, skipped: 1, total: 2, filled: 3 },
      [2, 3, 3],
    ]);
    expect(await table()).toEqual(['INV-1 1', 'INV-2 2', 'INV-3 3', 'null null', 'INV-4 4']);
    expect(await series.audit()).toMatchObject({ ok: true, wrongValues: [] });
  });

  test.each([null, '', '\t'])(
    'are listed by the audit if the only fault is a value beside the number %j',
    async (number) => {
      const { db, Invoice, series } = await billing(drafts);
      await insertRaw(db, Invoice, [
        { number: 'INV-1', serial: 1 },
        { number, status: 'draft', serial: 9 },
      ]);
      const { wrongValues } = await series.audit();
      expect(wrongValues).toMatchObject([{ key: { id: 2 }, stored: 9, expected: null }]);
    },
  );

  test('keep their values in a scope whose rule is bad', async () => {
    let format = 'INV-%i';
    const { invoices, series, table } = await billing({
      scope: 'tenant',
      perScope: () => ({ format }),
    });
    await invoices.save({});
    format = 'broken';
    expect(await series.backfill()).toMatchObject({
      filled: 0,
      badRules: [{ scope: { tenant: 1 } }],
    });
    expect(await table()).toEqual(['INV-1 1']);
  });

  test('are numbered by a migration that runs before the column is added', async () => {
    const { db, series, table } = await billing();
    await db.query(`INSERT INTO invoice (status) VALUES ('open')`);
    await db.query('ALTER TABLE invoice DROP COLUMN serial');
    expect(await numbering(db).check()).toMatchObject([{ code: 'MISSING_COLUMN' }]);
    expect(await series.backfill()).toEqual({ numbered: 1, skipped: 0, total: 1 });
    await db.query('ALTER TABLE invoice ADD COLUMN serial int');
    expect(await series.backfill()).toMatchObject({ filled: 1 });
    expect(await table()).toEqual(['INV-1 1']);
  });
});

test.each([
  ['is not a column', { valueColumn: 'nothing' }, {}],
  ['is of type', {}, { serial: text() }],
  ['is of type', {}, { serial: Column(isPostgres ? 'real' : 'float') }],
  ['is a key', { valueColumn: 'id' }, {}],
  ['cannot be written', {}, { serial: int({ update: false }) }],
  ['is also', { scope: 'serial' }, {}],
  ['is also', {}, { serial: [AttrSequence(), int()] }],
])('a declaration is refused if its value column %s', async (reason, options, columns) => {
  const { invoices } = await billing(options, columns);
  await expectFailure(invoices.save({}), 'INVALID_DECLARATION', 'valueColumn', reason);
});

test('only a sequential @UniqueNumber has the option', async () => {
  await expectFailure(() => formatted({ type: 'random', valueColumn: 'serial' }), 'INVALID_OPTION');
  await expectFailure(
    () => model('Item', { number: AttrSequence({ valueColumn: 'serial' }) }),
    'INVALID_OPTION',
  );
});
