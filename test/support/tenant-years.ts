import { Column } from 'typeorm';
import { numbering } from 'typeorm-numbering';
import { another, insertRaw, open, saveEach } from './database';
import { blanks, formatted, int, text } from './models';

/** The scope of the tenant that most tests follow. */
export const ONE = Object.freeze({ tenant: 1 });

export const E = Object.freeze({ format: '#Y-%i', reset: 'never' });
export const Y = Object.freeze({ format: '#Y-%i', reset: 'yearly' });

/** An audit that has found nothing. */
export const CLEAN = {
  ok: true,
  gaps: [],
  duplicates: [],
  behind: [],
  unparsed: [],
  unnumbered: [],
  omitted: 0,
};

/**
 * One tenant's invoices, with a clock and a rule that a test can change. The rule comes from
 * `perScope`, or else each rule is declared by a process of its own, which keeps running.
 * With `repeats`, a format need not print its period.
 */
export async function tenantYears(source, first, { isDated = false, repeats = false } = {}) {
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
  const perScope = () => Object.fromEntries(Object.entries(rule).filter(([key]) => key !== 'step'));
  const Invoice =
    source === 'perScope'
      ? entityOf({ perScope, fields: ['branch'], ...(repeats && { reset: 'yearly' }) })
      : declared(first);
  const db = await open([Invoice], { settings: { now: () => now }, onDisk: true });
  const processes = new Map([[first, { Invoice, db: await withoutFsync(db) }]]);

  async function deploy(next) {
    const Next = declared(next);
    const entities = db.options.entities.map((one) => (one === Invoice ? Next : one));
    return { Invoice: Next, db: await withoutFsync(await another(db, { entities })) };
  }

  const years = {
    Invoice,
    db,
    get series() {
      return numbering(years.db).series(years.Invoice, 'number');
    },
    async edit(next) {
      rule = next;
      if (source === 'perScope') return;
      if (!processes.has(next)) processes.set(next, await deploy(next));
      Object.assign(years, processes.get(next));
    },
    goTo: (day) => (now = new Date(`${day}T12:00:00Z`)),
    save: (count = 1, values = {}) =>
      saveEach(years.db, years.Invoice, blanks(count, { tenant: 1, ...values })),
    import: (number, values = {}) => insertRaw(years.db, years.Invoice, [{ number, ...values }]),
    delete: (number) => years.db.manager.delete(years.Invoice, { number }),
  };
  return years;
}

async function withoutFsync(db) {
  if (db.options.type === 'better-sqlite3') await db.query('PRAGMA synchronous = OFF');
  return db;
}
