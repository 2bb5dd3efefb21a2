import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { another, insertRaw, open, saveEach } from './database';
import { blanks, formatted, int, text } from './models';

export const Y = Object.freeze({ format: '#Y-%i', reset: 'yearly' });

/**
 * One tenant's invoices, with a clock and a rule that a test can change. The rule comes from
 * `perScope`, or else each edit is a deployment with another declaration.
 */
export async function tenantYears(source, first, { isDated = false } = {}) {
  let [rule, now] = [first, new Date('2027-01-15T12:00:00Z')];
  const entityOf = (options) =>
    formatted(
      { startValue: 1, scope: 'tenant', ...(isDated && { date: 'day' }), ...options },
      {
        tenant: int({ default: 1 }),
        branch: text({ default: 'A' }),
        ...(isDated && { day: Column('date') }),
      },
    );
  const declared = ({ reset, ...others }) =>
    entityOf(reset === 'never' ? others : { reset, ...others });
  const Invoice =
    source === 'perScope'
      ? entityOf({ perScope: () => rule, fields: ['branch'] })
      : declared(first);
  const years = {
    Invoice,
    db: await open([Invoice], { settings: { now: () => now }, onDisk: true }),
    get series() {
      return numbering(years.db).series(years.Invoice, 'number');
    },
    async edit(next) {
      rule = next;
      if (source === 'perScope') return;
      const { db, Invoice: old } = years;
      years.Invoice = declared(next);
      const entities = db.options.entities.map((one) => (one === old ? years.Invoice : one));
      years.db = await another(db, { entities });
      await db.destroy();
    },
    goTo: (day) => (now = new Date(`${day}T12:00:00Z`)),
    save: (count = 1, values = {}) =>
      saveEach(years.db, years.Invoice, blanks(count, { tenant: 1, ...values })),
    import: (number, values = {}) => insertRaw(years.db, years.Invoice, [{ number, ...values }]),
    delete: (number) => years.db.manager.delete(years.Invoice, { number }),
  };
  if (years.db.options.type === 'better-sqlite3') await years.db.query('PRAGMA synchronous = OFF');
  return years;
}
