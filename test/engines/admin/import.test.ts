import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { another, begin, open, rolledBack, stored } from '../../support/database';
import {
  MODES,
  blanks,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  text,
  unique,
  withNumbers,
} from '../../support/models';
import { seriesOf } from '../../support/series';

const invoices = (options = {}) =>
  formatted(
    { format: 'INV-%i', startValue: 1, supplied: 'reject', ...options },
    { ref: text({ ...nullable, ...unique }) },
  );

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(['keep', 'reject', 'replace'])(
    "numbers are kept under supplied: '%s', and the other rows come last",
    async (supplied) => {
      const numbered = [];
      const Invoice = invoices({
        assign,
        supplied,
        onNumbered: ({ number }) => numbered.push(number),
      });
      const { db, series } = await seriesOf(Invoice);
      const rows = [
        {},
        { number: 'INV-2' },
        { number: ' ' },
        { number: 'ACME/9' },
        { number: 'INV-1' },
      ];
      const progress = [];
      const saved = await series.import(rows, {
        batchSize: 2,
        onProgress: (one) => progress.push(one),
      });

      expect(numbersOf(saved)).toEqual(['INV-3', 'INV-2', 'INV-4', 'ACME/9', 'INV-1']);
      expect(saved.every((one, at) => one === rows[at] && one.id > 0)).toBe(true);
      expect(progress).toEqual([2, 3, 5].map((count) => ({ saved: count, total: 5 })));
      expect(numbered).toEqual(['INV-3', 'INV-4']);
      expect(await stored(db, Invoice)).toEqual(['INV-2', 'ACME/9', 'INV-1', 'INV-3', 'INV-4']);
      expect(await series.peek()).toBe('INV-5');
    },
  );

  test.each(['its own', "the caller's"])(
    'a failure in %s transaction leaves nothing',
    async (whose) => {
      const Invoice = invoices({ assign });
      const db = await open([Invoice]);
      const rows = [{ number: 'INV-7' }, { ref: 'a' }, { ref: 'a' }];
      const work = async (manager) => {
        await manager.save(Invoice, {});
        const importing = numbering(manager)
          .series(Invoice, 'number')
          .import(rows, { batchSize: 1 });
        await expect(importing).rejects.toThrow(/unique|duplicate/i);
        await manager.save(Invoice, {});
      };
      await (whose === 'its own' ? work(db.manager) : db.transaction(work));
      expect(await stored(db, Invoice)).toEqual(['INV-1', 'INV-2']);
      expect(rows.map((row) => [row['id'], row.number])).toEqual([
        [undefined, 'INV-7'],
        [undefined, undefined],
        [undefined, undefined],
      ]);
    },
  );

  test("the rows have their numbers at once, and go with the caller's rollback", async () => {
    const Invoice = invoices({ assign });
    const db = await open([Invoice]);
    await rolledBack(db, async (manager) => {
      expect(numbersOf(await numbering(manager).series(Invoice, 'number').import([{}]))).toEqual([
        'INV-1',
      ]);
    });
    expect(await stored(db, Invoice)).toEqual([]);
  });
});

test('other saves are refused as before, while it runs and afterwards', async () => {
  const Invoice = invoices();
  const db = await open([Invoice]);
  const [row] = await db.transaction((manager) => {
    const onProgress = () =>
      expectFailure(manager.save(Invoice, { number: 'INV-9' }), 'SUPPLIED_REJECTED');
    return numbering(manager)
      .series(Invoice, 'number')
      .import(withNumbers(['INV-1']), { onProgress });
  });
  await expectFailure(
    db.manager.save(Invoice, Object.assign(row, { number: 'INV-9' })),
    'SUPPLIED_REJECTED',
  );
});

test('a save beside an import that fails keeps its row', async () => {
  const Invoice = invoices();
  const { db, series } = await seriesOf(Invoice);
  const importing = series.import([...blanks(20), { ref: 'a' }, { ref: 'a' }], { batchSize: 1 });
  const outcomes = await Promise.allSettled([importing, db.manager.save(Invoice, {})]);
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
  expect(await stored(db, Invoice)).toEqual(['INV-1']);
});

test('it stops if its transaction is rolled back between two batches', async () => {
  const Invoice = invoices();
  const db = await open([Invoice]);
  const runner = await begin(db);
  const options = { batchSize: 1, onProgress: () => runner.rollbackTransaction() };
  await expectFailure(
    numbering(runner.manager).series(Invoice, 'number').import(blanks(2), options),
    'TRANSACTION_LOST',
  );
  expect(await stored(db, Invoice)).toEqual([]);
});

test('a row with a stored key may bring its own number or a first one, but no other', async () => {
  const Invoice = invoices({ skip: ({ ref }) => ref === 'draft' });
  const { db, series } = await seriesOf(Invoice);
  await db.manager.save(Invoice, [{}, { ref: 'draft' }]);
  await expectFailure(series.import([{ id: 1, number: 'INV-7' }]), 'INVALID_ARGUMENT', 'overwrite');
  await series.import([
    { id: 1, number: 'INV-1', ref: 'a' },
    { id: 2, number: 'INV-7' },
  ]);
  expect([await stored(db, Invoice), await series.peek()]).toEqual([['INV-1', 'INV-7'], 'INV-8']);
});

test('cascaded rows keep their numbers too', async () => {
  const Invoice = formatted(
    { supplied: 'replace' },
    { lines: OneToMany('Line', 'invoice', { cascade: true }) },
  );
  const Line = model('Line', {
    invoice: ManyToOne('Invoice', 'lines'),
    number: [AttrSequence({ scope: 'invoice', supplied: 'replace' }), int()],
  });
  const { db, series } = await seriesOf(Invoice, [Line]);
  await series.import([{ number: '5', lines: withNumbers([10, 20]) }]);
  expect(await stored(db, Line)).toEqual([10, 20]);
});

describe('a row that brings one number and needs another', () => {
  test.each([
    ['nullable', nullable],
    ['NOT NULL', {}],
  ])('gets no number that a later row brings, in a %s column', async (_, column) => {
    const numbered = [];
    const order = UniqueNumber({
      format: 'R-%i',
      startValue: 1,
      onNumbered: (row) => numbered.push(row.order),
    });
    const Invoice = formatted({ format: 'INV-%i' }, { order: [order, text(column)] });
    const { db, series } = await seriesOf(Invoice);
    const rows = await series.import([{ number: 'INV-1' }, { order: 'R-1' }]);
    expect(rows).toMatchObject([
      { number: 'INV-1', order: 'R-2' },
      { number: 'INV-2', order: 'R-1' },
    ]);
    expect([await stored(db, Invoice, 'order'), numbered]).toEqual([['R-2', 'R-1'], ['R-2']]);
  });

  test('gives none to a row that it cascades to', async () => {
    const Invoice = formatted(
      { format: 'INV-%i' },
      { original: ManyToOne('Invoice', { cascade: true }) },
    );
    const { db, series } = await seriesOf(Invoice);
    await series.import([{ number: 'INV-1', original: {} }, { number: 'INV-2' }], { batchSize: 1 });
    expect((await stored(db, Invoice)).sort()).toEqual(['INV-1', 'INV-2', 'INV-3']);
  });
});

describe('a row that brings a key', () => {
  test('is inserted, if no row has that key', async () => {
    const Invoice = invoices();
    const { db, series } = await seriesOf(Invoice);
    await series.import([{ id: 1, number: 'INV-1' }, { id: 2, number: 'INV-2' }, { id: 3 }], {
      batchSize: 1,
    });
    expect(await stored(db, Invoice)).toEqual(['INV-1', 'INV-2', 'INV-3']);
  });

  test.each([
    [
      'that the database has just generated',
      [{ id: 1 }, { number: 'INV-7' }],
      'has given to another row',
    ],
    ['that another row brings', [{ id: 5 }, { id: '5' }], 'two rows'],
  ])('%s is refused, and overwrites nothing', async (_, rows, reason) => {
    const Invoice = invoices();
    const { db, series } = await seriesOf(Invoice);
    await expectFailure(series.import(rows, { batchSize: 1 }), 'INVALID_ARGUMENT', reason);
    expect(await stored(db, Invoice)).toEqual([]);
  });

  test('is refused too if it is a cascaded one', async () => {
    const Invoice = formatted({}, { lines: OneToMany('Line', 'invoice', { cascade: true }) });
    const Line = model('Line', { invoice: ManyToOne('Invoice', 'lines') });
    const { series } = await seriesOf(Invoice, [Line]);
    const importing = series.import([{ lines: [{}] }, { lines: [{ id: 1 }] }], { batchSize: 1 });
    await expectFailure(importing, 'INVALID_ARGUMENT', 'a new Line');
  });
});

test('an imported random code is never drawn', async () => {
  const { series } = await seriesOf(formatted({ type: 'random', maximum: 1, supplied: 'replace' }));
  expect(numbersOf(await series.import([{}, { number: '0' }]))).toEqual(['1', '0']);
});

test('it works in a migration, where TypeORM switches subscribers off', async () => {
  const Invoice = invoices();
  const db = await open([Invoice], { onDisk: true });
  const migrating = await another(db, { subscribers: [] });
  await migrating.transaction((manager) =>
    numbering(manager)
      .series(Invoice, 'number')
      .import([{}, { number: 'INV-4' }]),
  );
  expect([await stored(db, Invoice), migrating.subscribers]).toEqual([['INV-4', 'INV-5'], []]);
});

test('bad input is refused, and nothing is stored', async () => {
  const Invoice = invoices({ maximum: 99 });
  const { db, series } = await seriesOf(Invoice);
  const twice = {};
  await expectFailure(series.import({}), 'INVALID_ARGUMENT', 'array');
  await expectFailure(series.import([{}, null]), 'INVALID_ARGUMENT', 'index 1');
  await expectFailure(series.import([twice, twice]), 'INVALID_ARGUMENT', 'came before');
  await expectFailure(series.import([{}], { chunk: 5 }), 'INVALID_ARGUMENT', 'batchSize');
  await expectFailure(series.import([{}, { number: {} }]), 'INVALID_VALUE');
  await expectFailure(
    series.import(withNumbers(['INV-1', 'INV-100']), { batchSize: 1 }),
    'MAXIMUM_EXCEEDED',
  );
  expect(await series.import([])).toEqual([]);
  expect([await stored(db, Invoice), await series.peek()]).toEqual([[], 'INV-1']);
});
