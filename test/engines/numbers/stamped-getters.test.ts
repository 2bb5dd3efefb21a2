import { CreateDateColumn } from 'typeorm';
import { UniqueNumber, numbering } from 'typeorm-numbering';
import { open, timestamp } from '../../support/database';
import { MODES, model, nullable, numbersOf, text } from '../../support/models';

describe('a getter that reads a date which the library stamps', () => {
  async function stamped(options, times = ['2026-04-09T12:00:00Z']) {
    const Invoice = model('Invoice', {
      createdAt: CreateDateColumn({ type: timestamp }),
      number: [UniqueNumber({ date: 'createdAt', startValue: 1, ...options }), text(nullable)],
    });
    Object.defineProperty(Invoice.prototype, 'day', {
      get() {
        return `D${this.createdAt.getUTCDate()}`;
      },
    });
    const now = () => new Date(times.length > 1 ? times.shift() : times[0]);
    const db = await open([Invoice], { settings: { now } });
    return { invoices: db.getRepository(Invoice), series: numbering(db).series(Invoice, 'number') };
  }

  test.each(MODES.flatMap((assign) => ['{day}-%i', '{day}-%i-#Y'].map((one) => [one, assign])))(
    "sees that date in %s, with assign: '%s'",
    async (format, assign) => {
      const { invoices, series } = await stamped({ format, assign });
      const spelt = (value) => format.replace('{day}-%i', `D9-${value}`).replace('#Y', '2026');
      await series.setNext(3, invoices.create());
      expect(await series.peek(invoices.create())).toBe(spelt(3));
      const rows = await invoices.save([invoices.create(), invoices.create({ number: spelt(7) })]);
      expect(numbersOf(rows)).toEqual([spelt(3), spelt(7)]);
      expect(await series.last(invoices.create())).toBe(spelt(7));
      expect(rows[0].createdAt).toEqual(new Date('2026-04-09T12:00:00Z'));
    },
  );

  test("a format that prints only columns leaves the date to the database's clock", async () => {
    const { invoices } = await stamped({ format: '{id}-%i' }, ['2001-01-01T00:00:00Z']);
    expect((await invoices.save({ id: 1 })).createdAt.getFullYear()).toBeGreaterThan(2001);
  });

  test('sees the later date, if the clock is read again', async () => {
    const times = ['2026-04-09T12:00:00Z'];
    const { invoices, series } = await stamped({ format: '{day}-%i' }, times);
    await series.setNext(5, invoices.create());
    times.push('2026-04-10T12:00:00Z');
    expect(await invoices.save(invoices.create())).toMatchObject({
      number: 'D10-5',
      createdAt: new Date('2026-04-10T12:00:00Z'),
    });
  });
});
