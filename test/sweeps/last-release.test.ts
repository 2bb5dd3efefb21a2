import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Column } from 'typeorm';
import * as thisRelease from 'typeorm-numbering';
import { LAST_RELEASE, buildAt } from '../support/build-at';
import { connect, emptyDatabase, isSqlite } from '../support/database';
import { Dice } from '../support/dice';
import { formatted, int, range, text } from '../support/models';
import { dayOf } from '../years/printing';
import { edited } from '../years/rules';

// The last release and this one number one tenant's invoices in turn, while its rule is edited.

const SCRIPTS = range(1, isSqlite ? 40 : 10);
const EVENTS = ['save', 'save', 'save', 'save', 'next', 'delete', 'wait'];

/** Jest loads nothing from the project's own `.cache`. */
const folder = join(__dirname, '..', '..', 'node_modules', '.cache', `release-${process.pid}`);
let lastRelease;
beforeAll(() => {
  lastRelease = createRequire(__filename)(buildAt(LAST_RELEASE, folder));
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

/** Draws edits until one suits. A check digit is left out, since the last release misreads it. */
function editedRule(dice, rule = undefined, suits = (next) => !!next) {
  for (;;) {
    const next = edited(dice, { source: 'perScope' }, rule);
    if (!next.checkDigit && suits(next)) return next;
  }
}

/** One database, the processes that share it, and every number that they have issued. */
async function deployment(dice) {
  const database = await emptyDatabase({ onDisk: true });
  const date = dice.oneIn(2) ? 'day' : undefined;
  const texts = [];
  const rows = [];
  let month = 0;
  let isFirst = true;

  async function start({ numbering, withNumbering }, options) {
    const Invoice = formatted(
      { scope: 'tenant', date, ...options },
      { tenant: int(), branch: text(), day: Column('date') },
    );
    const own = { ...database, entities: [Invoice], synchronize: isFirst };
    isFirst = false;
    const now = () => new Date(`${dayOf(month)}T12:00:00Z`);
    const db = await connect(withNumbering(own, { now }));
    if (db.options.type === 'better-sqlite3') await db.query('PRAGMA synchronous = OFF');
    return { invoices: db.getRepository(Invoice), series: numbering(db).series(Invoice, 'number') };
  }

  async function play(...processes) {
    for (const event of range(1, 4 + dice.below(6)).map(() => dice.pick(EVENTS))) {
      const { invoices, series } = dice.pick(processes);
      const invoice = { tenant: 1, branch: 'A', day: dayOf(month) };
      if (event === 'save') {
        rows.push(await invoices.save(invoice));
        texts.push(rows.at(-1).number);
      } else if (event === 'next') texts.push(await series.next(invoice));
      else if (event === 'wait') month += dice.pick([1, 2, 12]);
      else for (const { id } of rows.splice(dice.below(rows.length), 1)) await invoices.delete(id);
    }
  }

  async function expectExactAudit({ series }) {
    expect(texts).toEqual([...new Set(texts)]);
    const { gaps, ...others } = await series.audit();
    expect(others).toMatchObject({ duplicates: [], behind: [], unparsed: [] });
    const missing = gaps.flatMap(({ from, to }) => range(from, to));
    expect(missing).toHaveLength(texts.length - rows.length);
  }

  return { start, play, expectExactAudit };
}

test.each(SCRIPTS)('script %i: both releases follow the edits of a perScope rule', async (seed) => {
  const dice = new Dice(`perScope ${seed}`);
  const { start, play, expectExactAudit } = await deployment(dice);
  let rule = editedRule(dice);
  const perScope = () => Object.fromEntries(Object.entries(rule).filter(([key]) => key !== 'step'));
  const options = { perScope, fields: ['branch'] };
  const old = await start(lastRelease, options);
  await play(old);
  const upgraded = await start(thisRelease, options);
  for (let edits = 0; edits < 4; edits++) {
    rule = editedRule(dice, rule);
    await play(old, upgraded);
  }
  await expectExactAudit(upgraded);
});

test.each(SCRIPTS)('script %i: an upgrade also edits a rule, but not its reset', async (seed) => {
  const dice = new Dice(`declared ${seed}`);
  const { start, play, expectExactAudit } = await deployment(dice);
  const declared = ({ reset, ...others }) => (reset === 'never' ? others : { reset, ...others });
  const before = editedRule(dice);
  const keepsPeriods = ({ reset, fiscalYearStart }) =>
    reset === before.reset && fiscalYearStart === before.fiscalYearStart;
  const old = await start(lastRelease, declared(before));
  await play(old);
  const upgraded = await start(thisRelease, declared(editedRule(dice, before, keepsPeriods)));
  await play(old, upgraded);
  await play(upgraded);
  await expectExactAudit(upgraded);
});
