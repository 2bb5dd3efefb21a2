import fc from 'fast-check';
import { isSqlite } from '../support/database';
import { range } from '../support/models';
import { tenantYears } from '../support/tenant-years';

// A tenant lives through years of saves, deletions, imports, and edits of its rule and its dates.

const RULES = [
  { format: '#Y-%i', reset: 'yearly' },
  { format: '#Y-%i', reset: 'never' },
  { format: '#Y-%03i', reset: 'yearly', startValue: 20 },
  { format: '#Y-#m-%i', reset: 'monthly' },
  { format: '#Y-#m-%i', reset: 'yearly' },
  { format: 'B-%i', reset: 'never' },
  { format: 'N-%i', reset: 'never', checkDigit: 'luhn' },
  { format: '%02i/#y', reset: 'yearly' },
  { format: '#y/%02i', reset: 'yearly' },
];

const events = fc.array(
  fc.record({
    kind: fc.constantFrom(
      'save',
      'save',
      'save',
      'next',
      'delete',
      'import',
      'edit',
      'wait',
      'redate',
    ),
    pick: fc.nat(1_000),
  }),
  { minLength: 12, maxLength: 30 },
);

async function live(source, first, all) {
  const years = await tenantYears(source, RULES[first], { isDated: true });
  const printed = new Set();
  const missing = [];
  const rows = [];
  let month = 0;
  const today = () => new Date(Date.UTC(2027, month, 15)).toISOString().slice(0, 10);

  for (const { kind, pick } of all) {
    const sample = { tenant: 1, day: today() };
    if (kind === 'edit') await years.edit(RULES[pick % RULES.length]);
    else if (kind === 'wait') years.goTo(((month += 1 + (pick % 8)), today()));
    else if (kind === 'delete' && rows.length > 0) {
      missing.push(...rows.splice(pick % rows.length, 1));
      await years.delete(missing.at(-1).number);
    } else if (kind === 'redate' && rows.length > 0) {
      const { number, day } = rows[pick % rows.length];
      const row = await years.db.manager.findOneBy(years.Invoice, { number });
      await years.db.manager.save(
        Object.assign(row, { day: day.replace(/..$/, 1 + (pick % 9) + 10) }),
      );
      expect(row.number).toBe(number);
    } else if (/^(save|next|import)$/.test(kind)) {
      const number = await years.series.peek(sample);
      expect([...printed]).not.toContain(number);
      printed.add(number);
      if (kind === 'save') expect(await years.save(1, sample)).toEqual([number]);
      if (kind === 'next') expect(await years.series.next(sample)).toBe(number);
      if (kind === 'import') await years.import(number, sample).then(() => years.series.sync());
      (kind === 'next' ? missing : rows).push({ number, ...sample });
    }
  }

  const { gaps, ...others } = await years.series.audit();
  expect(others).toMatchObject({ duplicates: [], unparsed: [], behind: [], unnumbered: [] });
  expect(gaps.flatMap(({ from, to }) => range(from, to))).toHaveLength(missing.length);
  // The gaps are the missing numbers, and no others, if putting those back closes them all.
  for (const { number, day } of missing) await years.import(number, { day });
  expect(await years.series.audit()).toMatchObject({ ok: true });
  await years.db.destroy();
}

test.each(['perScope', 'the declaration'])(
  'no text comes twice, and the audit lists what is missing, under %s',
  async (source) => {
    const property = fc.asyncProperty(fc.nat(RULES.length - 1), events, (first, all) =>
      live(source, first, all),
    );
    await fc.assert(property, { seed: 23, numRuns: isSqlite ? 60 : 15 });
  },
);
