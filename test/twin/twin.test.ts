import { isDeepStrictEqual } from 'node:util';
import { expectOneTrips, isSqlite } from '../support/database';
import { range } from '../support/models';
import { play } from './play';

// One script runs on two twins: a DataSource with the library, and one with a simple model of it.
// Apart from the numbers, and from the list below, an application must find no difference.

// TypeORM 0.3 takes its UUIDs from this package, and TypeORM 1 from `crypto`.
// The mock is virtual, because only the matrix installs the package.
jest.mock('uuid', () => ({ v4: () => crypto.randomUUID() }), { virtual: true });

/** All that may differ. docs/edge-cases.md lists these among its exceptions. */
const EXCEPTIONS = {
  /** The library writes to its own tables, and sets a late number with an UPDATE of its own. */
  isOwnWrite: ({ table, sets }) => table.startsWith('numbering_') || sets?.length === 0,
  /** An INSERT spells out the default of a scope. */
  scopeWithDefault: 'isOpen',
  /** An `insert()` may run in a transaction of the library's, which MySQL's answer shows. */
  transactionFlag: 'serverStatus',
  /** These writes are refused. A script ends there, since the twins part. */
  refusals: [/by a parent that does not cascade to it/, /one object stands twice/],
  /** After a failure, TypeORM may send some of a call's writes behind its ROLLBACK. A script ends there too. */
  outlivesRollback: ({ writes }) =>
    writes.some((write) => write.followsRollback && !EXCEPTIONS.isOwnWrite(write)),
};

const FIRST_SEED = Number(process.env.TWIN_FROM ?? 1);
const SEEDS = Number(process.env.TWIN_SEEDS ?? 20);
expectOneTrips(SEEDS);

/** TypeORM deletes orphans in the order that it found them in, and PostgreSQL moves a row that gets a late number. */
const conditionsOf = (statement) =>
  statement
    .replaceAll(/[()]|^.*WHERE /g, '')
    .split(' OR ')
    .sort();

/** A counter's first use finds no counter inside its INSERT, which writes nothing and is sent again. */
function withoutOwn(writes) {
  const others = writes.filter((write) => !EXCEPTIONS.isOwnWrite(write));
  return others
    .filter(
      ({ isCounted, rows }, at) => !(isCounted && isDeepStrictEqual(rows, others[at + 1]?.rows)),
    )
    .map(({ verb, table, rows, sets, rest }) => ({
      verb,
      table,
      rows: rows?.map((row) => ({ ...row, [EXCEPTIONS.scopeWithDefault]: undefined })),
      sets,
      rest: verb === 'DELETE' ? conditionsOf(rest) : rest,
    }));
}

/** Saves that nobody awaits, and updates by key, run beside the others in no certain order. */
function inCertainOrder(events, isRacing) {
  const spell = ({ name, table, entity, rows }) =>
    `${name} ${table} ${(entity ?? rows?.[0])?.entry}`;
  return [...events.filter((one) => !isRacing(one)), ...events.filter(isRacing).map(spell).sort()];
}

/** TypeORM sends the UPDATEs of different rows side by side, each with the changes to its tree. */
function byRow(writes) {
  const isUpdate = ({ verb, table }) => verb === 'UPDATE' || table?.endsWith('_closure');
  const updates = writes.filter(isUpdate);
  updates.sort((a, b) => `${a.table}${a.rest}`.localeCompare(`${b.table}${b.rest}`));
  return writes.map((write) => (isUpdate(write) ? updates.shift() : write));
}

const isLog = ({ table }) => table === 'log';

function comparable({ writes, heard, transformed, ...outcome }) {
  // After a failure, the call's other statements race with its rollback.
  if (outcome.threw) return outcome;
  // After a conflict on SQLite, TypeORM reloads the row of the connection's last INSERT, whoever sent that.
  const hasGuessedKey = isSqlite && outcome.name.startsWith('upsert');
  const events = heard.map((one) =>
    hasGuessedKey && !isLog(one) ? { ...one, entity: { tag: one.entity.tag } } : one,
  );
  return {
    ...outcome,
    returned: JSON.stringify(outcome.returned, (key, value) =>
      key === EXCEPTIONS.transactionFlag ? undefined : value,
    ),
    writes: byRow(inCertainOrder(withoutOwn(writes), isLog)),
    heard: inCertainOrder(
      events,
      (one) => isLog(one) || (one.name.endsWith('Update') && !one.entity?.tag),
    ),
    transformed: transformed.toSorted(),
  };
}

test.each(range(FIRST_SEED, FIRST_SEED + SEEDS - 1))('the twins agree on seed %i', async (seed) => {
  const { blueprint, steps, numbers } = await play(String(seed));
  const plain = await play(String(seed), numbers);
  expect(steps.some(({ writes }) => writes.length > 0)).toBe(true);
  for (const [at, step] of steps.slice(0, plain.steps.length).entries()) {
    if (EXCEPTIONS.refusals.some((refusal) => refusal.test(step.refusal))) return;
    if ([step, plain.steps[at]].some(EXCEPTIONS.outlivesRollback)) return;
    const [found, expected] = [step, plain.steps[at]].map(comparable);
    if (isDeepStrictEqual(found, expected)) continue;
    const where = `step ${at}, ${step.name}, in ${JSON.stringify(blueprint)}`;
    expect({ [where]: found }).toEqual({ [where]: expected });
  }
});
