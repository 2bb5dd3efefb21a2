import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { insertRaw, open, rolledBack, saveEach, statementsOf } from '../../support/database';
import { expectFailure, formatted, int, sequenced, text } from '../../support/models';
import { seriesOf, writes } from '../../support/series';

describe('next, peek and setNext', () => {
  const yearly = () =>
    formatted(
      { format: '{kind}#Y-%i', reset: 'yearly', date: 'day', scope: 'tenant', startValue: 1 },
      { kind: text(), day: Column('date'), tenant: int() },
    );
  const sample = { kind: 'A', day: '2025-03-01', tenant: 1 };

  test('share the run with saves, and take scope, date and fields from the sample', async () => {
    const Invoice = yearly();
    const { db, series } = await seriesOf(Invoice, [], {
      settings: { now: () => new Date('2030-01-01') },
    });
    expect(await series.next(sample)).toBe('A2025-1');
    expect(await saveEach(db, Invoice, [{ ...sample }])).toEqual(['A2025-2']);
    expect(await series.nextMany(2, sample)).toEqual(['A2025-3', 'A2025-4']);
    expect(await series.nextMany(0, sample)).toEqual([]);
    expect(await series.next({ kind: 'B', tenant: 1 })).toBe('B2030-1');
    await expectFailure(series.next({ kind: 'B' }), 'INVALID_SCOPE', 'tenant');
    await expectFailure(series.nextMany(1e9, sample), 'INVALID_ARGUMENT', '1000000');
  });

  test("use the caller's transaction", async () => {
    const Item = sequenced();
    const { db, series } = await seriesOf(Item);
    await rolledBack(db, async (manager) => {
      const inside = numbering(manager).series(Item, 'number');
      await inside.setNext(50);
      expect([await inside.next(), await inside.peek()]).toEqual([50, 51]);
    });
    expect(await series.next()).toBe(1);
  });

  test('peek sees stored rows and cached blocks, and writes nothing', async () => {
    const Item = sequenced({ cache: 10 });
    const { db, series } = await seriesOf(Item);
    await insertRaw(db, Item, [{ number: 4 }]);
    expect(writes(await statementsOf(db, async () => expect(await series.peek()).toBe(5)))).toEqual(
      [],
    );
    expect([await series.next(), await series.peek()]).toEqual([5, 6]);
    await series.setNext(100);
    expect(await series.next()).toBe(100);
  });

  test('setNext goes backwards only with force, and only to values that the series counts', async () => {
    const Invoice = formatted({ startValue: 10, step: 10, maximum: 1000 });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, [{ number: '50' }]);
    await expectFailure(series.setNext(50), 'BACKWARDS', '60', 'force');
    for (const value of [65, 0, 1010, 1.5, 'INV-70'])
      await expectFailure(series.setNext(value), 'INVALID_ARGUMENT', 'steps of 10');
    await series.setNext(200);
    expect(await series.next()).toBe('200');
    await series.setNext(100, undefined, { force: true });
    expect(await saveEach(db, Invoice, [{}])).toEqual(['100']);
  });

  test('name what they cannot find or do', async () => {
    const Invoice = formatted({ type: 'random' });
    const { db, series } = await seriesOf(Invoice);
    await expectFailure(series.peek(), 'INVALID_ARGUMENT', 'random');
    await expectFailure(series.setNext(1), 'INVALID_ARGUMENT', 'random');
    await expectFailure(
      numbering(db).series(Invoice, 'id').next(),
      'UNKNOWN_SERIES',
      'Invoice.id',
      'Use number',
    );
    await expectFailure(
      numbering(db)
        .series(class Other {}, 'id')
        .next(),
      'UNKNOWN_SERIES',
      'Other.id',
    );
    await expectFailure(
      () => numbering(db.getRepository(Invoice)),
      'INVALID_ARGUMENT',
      'repository.manager',
    );
  });

  test("a generator needs no entity, and joins an entity's run of the same name", async () => {
    const Invoice = formatted({ generator: 'documents', scope: 'tenant' }, { tenant: int() });
    const db = await open([Invoice]);
    await insertRaw(db, Invoice, [{ tenant: 7, number: '4' }]);
    const documents = numbering(db).generator('documents', { scope: 'tenant', format: 'D%i' });
    expect([
      await documents.next({ tenant: '07' }),
      ...(await saveEach(db, Invoice, [{ tenant: 7 }])),
    ]).toEqual(['D5', '6']);
    expect(await numbering(db).generator('labels').nextMany(2)).toEqual(['0', '1']);
    await expectFailure(numbering(db).generator('documents').next(), 'GENERATOR_MISMATCH', 'scope');
  });
});
