import fc from 'fast-check';
import {
  expectOneTrips,
  isSqlite,
  nextTick,
  open,
  rolledBack,
  stored,
  testIf,
} from '../support/database';
import { MODES, numbersOf, sequenced } from '../support/models';
import { entities, faultsIn, lines, reset } from './write-paths';

// Calls that share a connection. Some fail, and a hook pauses some.

/** Each gives the objects that it writes, and how to write them. `ref` is this call's own. */
const CALLS = {
  save: ({ Line, ref }, rows = lines(ref, `${ref}+`)) => [rows, (one) => one.save(Line, rows)],
  insert: ({ Line, ref }, rows = lines(ref)) => [rows, (one) => one.insert(Line, rows)],
  note: ({ Note, ref }, rows = [{ ref }]) => [rows, (one) => one.save(Note, rows)],
  cascade: ({ Order, ref }, rows = [{ ref }, { ref: `${ref}+` }]) => [
    rows,
    (one) => one.save(Order, { title: ref, lines: rows }),
  ],
  draft: ({ Line, ids }, rows = [{ id: ids.draft, ref: 'draft', status: 'issued' }]) => [
    rows,
    (one) => one.save(Line, rows),
  ],
  move: ({ Line, ids }, rows = [{ id: ids.away, ref: 'away', order: { id: 1 } }]) => [
    rows,
    (one) => one.save(Line, rows),
  ],
  plain: ({ Order, ref }) => [[], (one) => one.save(Order, { title: ref })],
  'plain, failing': ({ Order }) => [[], (one) => one.save(Order, { title: null })],
  'save, failing': ({ Line }, rows = lines('old')) => [rows, (one) => one.save(Line, rows)],
  'cascade, failing': ({ Order, ref }, rows = [{ ref }, { ref: 'old' }]) => [
    rows,
    (one) => one.save(Order, { title: ref, lines: rows }),
  ],
};

const SURROUNDINGS = {
  'with no transaction of their own': (db, start) => Promise.allSettled(start(db.manager)),
  'in one transaction': (db, start) => db.transaction((manager) => Promise.all(start(manager))),
  'in one transaction that catches their errors': (db, start) =>
    db.transaction((manager) => Promise.allSettled(start(manager))),
};

const plans = fc.uniqueArray(
  fc.record({
    name: fc.constantFrom(...Object.keys(CALLS)),
    delay: fc.constantFrom(0, 0, 1, 2, 5),
    pause: fc.constantFrom(0, 0, 1, 3, 10, 40),
  }),
  { minLength: 2, maxLength: 4, selector: ({ name }) => name },
);

async function afterTicks(count) {
  for (let tick = 0; tick < count; tick++) await nextTick();
}

expectOneTrips(10);

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(Object.keys(SURROUNDINGS))('calls %s store no wrong number', async (surrounding) => {
    const all = entities(assign);
    const db = await open(Object.values(all));
    await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
    const pauses = new Map();
    const pause = ({ entity }) => afterTicks(pauses.get(entity) ?? 0);
    db.subscribers.push({ beforeInsert: pause, beforeUpdate: pause });

    const property = fc.asyncProperty(plans, async (plan) => {
      const ids = await reset(db, all);
      const calls = plan.map(({ name }) => CALLS[name]({ ...all, ids, ref: name }));
      calls.forEach(([[row]], at) => row && pauses.set(row, plan[at].pause));
      let running;
      const start = (manager) =>
        (running = calls.map(([, write], at) =>
          afterTicks(plan[at].delay).then(() => write(manager)),
        ));
      await SURROUNDINGS[surrounding](db, start).catch(() => undefined);
      await Promise.allSettled(running);

      const objects = calls.flatMap(([rows]) => rows);
      expect(await faultsIn(db, all, objects)).toEqual([]);
    });
    await fc.assert(property, { seed: 12, numRuns: 30, endOnFailure: true });
  });
});

test('equal INSERTs that are sent together are told apart', async () => {
  const Item = sequenced({ assign: 'commit' });
  const db = await open([Item]);
  const items = [{}, {}, {}];
  await db.transaction((manager) => {
    const allPlanned = afterTicks(3);
    db.subscribers.push({ beforeInsert: () => allPlanned });
    return Promise.all(items.map((item) => manager.insert(Item, item)));
  });
  expect([numbersOf(items).toSorted(), (await stored(db, Item)).toSorted()]).toEqual([
    [1, 2, 3],
    [1, 2, 3],
  ]);
});

testIf(isSqlite).each(MODES)(
  'a cascade that fails beside another save leaves no row (%s)',
  async (assign) => {
    const all = entities(assign);
    const db = await open(Object.values(all));
    await db.manager.save(all.Line, { ref: 'old' });
    const cascade = { title: 'x', lines: [{ ref: 'a' }, { ref: 'old' }] };
    const saves = [db.manager.save(all.Note, { ref: 'x' }), db.manager.save(all.Order, cascade)];
    const outcomes = await Promise.allSettled(saves);
    expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    expect(await stored(db, all.Line)).toEqual([1]);
  },
);

test('a nested rollback after a rejected save leaves the transaction usable', async () => {
  const all = entities('save');
  const db = await open(Object.values(all));
  await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
  const refuse = ({ entity }) =>
    entity.ref === 'no' ? Promise.reject(new Error('no')) : undefined;
  db.subscribers.push({ beforeInsert: refuse });
  await db.transaction(async (manager) => {
    await expect(manager.save(all.Line, lines('no'))).rejects.toThrow('no');
    // Both have the number 1, each in its own scope.
    const other = { ref: 'other', order: { id: 2 } };
    await rolledBack(manager, (nested) => nested.save(all.Line, other));
    await manager.save(all.Line, other);
  });
  expect(await stored(db, all.Line)).toEqual([1]);
});
