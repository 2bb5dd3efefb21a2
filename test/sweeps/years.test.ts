import { isSqlite } from '../support/database';
import { Dice } from '../support/dice';
import { range } from '../support/models';
import { tenantYears } from '../support/tenant-years';
import { edited } from '../years/rules';
import { Tenant } from '../years/tenant';

// A tenant lives through years of seeded events, and a ledger judges every number that it gets.

const FIRST = Number(process.env.YEARS_FROM ?? 1);
const SCRIPTS = Number(process.env.YEARS_SEEDS ?? (isSqlite ? 150 : 25));
/** Each reaches a branch of the history that the first scripts miss. Other events need other seeds. */
const RARE = process.env.YEARS_FROM
  ? []
  : [271, 278, 514, 707, 904, 954, 1956, 2161, 2192, 2809, 3731, 4237, 5461, 5686, 6119, 7654];

const EVENTS = [
  ...['save', 'save', 'save', 'save', 'backDate', 'next', 'delete', 'delete', 'import'],
  ...['setNext', 'restart', 'sync', 'renumber', 'redate', 'redate'],
  ...['edit', 'edit', 'edit', 'edit', 'takeTurns', 'wait', 'wait', 'wait'],
];

test.each([...range(FIRST, FIRST + SCRIPTS - 1), ...RARE])(
  'script %i repeats no text, skips no value without need, and is audited exactly',
  async (seed) => {
    const dice = new Dice(`years ${seed}`);
    const repeats = dice.oneIn(5);
    const source = dice.oneIn(3) ? 'the declaration' : 'perScope';
    const setting = { source, repeats, isDated: repeats || dice.oneIn(2) };
    const rule = edited(dice, setting);
    const tenant = new Tenant(dice, setting, await tenantYears(source, rule, setting), rule);
    try {
      for (let left = 12 + dice.below(20); left > 0; left--) {
        await tenant[dice.pick(EVENTS)]();
        if (left === 1 || dice.oneIn(4)) await tenant.check();
      }
    } catch (error) {
      // The library refuses a text that only a check digit function which is gone could rule out.
      const isRefusal = error.code === 'REPEATING_FORMAT' && /function/.test(error.message);
      const hasLostFunction = ({ rule }) => typeof rule.checkDigit === 'function';
      if (isRefusal && tenant.ledger.entries.some((one) => !one.hasRow && hasLostFunction(one)))
        return;
      const story = [JSON.stringify(setting), ...tenant.story].join('\n');
      throw new Error(`${story}\n${error.message}`, { cause: error });
    }
  },
);
