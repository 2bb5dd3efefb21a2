import { insertRaw, saveEach } from '../../support/database';
import { formatted, int, sequenced, withNumbers } from '../../support/models';
import { seriesOf } from '../../support/series';

describe('sync', () => {
  test('raises counters to the table, and never lowers one', async () => {
    const Item = sequenced({ scope: 'tenant' }, { tenant: int() });
    const { db, series } = await seriesOf(Item);
    await series.setNext(3, { tenant: 1 });
    await series.setNext(90, { tenant: 2 });
    await insertRaw(
      db,
      Item,
      [1, 2, 3].map((tenant) => ({ tenant, number: 20 })),
    );
    expect([await series.sync(), await series.sync()]).toEqual([
      { raised: 2, claimed: 0, unparsed: 0 },
      { raised: 0, claimed: 0, unparsed: 0 },
    ]);
    expect(
      await saveEach(
        db,
        Item,
        [1, 2, 3].map((tenant) => ({ tenant })),
      ),
    ).toEqual([21, 90, 21]);
  });

  test('claims stored random values, so that they stay taken once their rows are gone', async () => {
    const Invoice = formatted({ type: 'random', minimum: 1, maximum: 3 });
    const { db, series } = await seriesOf(Invoice);
    await insertRaw(db, Invoice, withNumbers(['1', '3']));
    expect(await series.sync()).toEqual({ raised: 0, claimed: 2, unparsed: 0 });
    await db.query('DELETE FROM invoice');
    expect(await series.next()).toBe('2');
  });
});
