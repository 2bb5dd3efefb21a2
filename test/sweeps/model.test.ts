import fc from 'fast-check';
import { numbering } from 'typeorm-numbering';
import {
  isMariadb,
  isMysql,
  driver,
  expectOneTrips,
  nextTick,
  open,
  rewriteStatements,
  withSessionVariables,
} from '../support/database';
import { MODES, int, sequenced } from '../support/models';

const scope = fc.integer({ min: 1, max: 3 });
const newRow = fc.record({
  scope,
  supplied: fc.option(fc.integer({ min: 1, max: 25 }), { nil: undefined, freq: 2 }),
  isDraft: fc.nat(4).map((n) => n === 0),
});
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      kind: fc.constant('save'),
      rows: fc.array(newRow, { minLength: 1, maxLength: 4 }),
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({
      kind: fc.constantFrom('delete', 'move', 'issue'),
      pick: fc.nat(),
      scope,
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({ kind: fc.constantFrom('begin', 'begin', 'commit', 'rollback') }),
  },
  {
    weight: 2,
    arbitrary: fc.record({
      kind: fc.constantFrom('clear', 'renumber', 'setNext'),
      scope,
      pick: fc.integer({ min: 1, max: 12 }),
    }),
  },
);

/** The rules, in the simplest form that could be right. */
class Model {
  counters = {};
  rows = [];
  /** Under `assign: 'commit'`: the labels of the rows that wait, in save order. */
  waiting = [];

  constructor(private defers) {}

  save(rows) {
    this.rows.push(...rows);
    this.want(rows.filter((row) => row.number !== null || !row.isDraft));
  }

  want(rows) {
    if (this.defers) this.waiting.push(...rows.map(({ label }) => label));
    else this.number(rows);
  }

  commit() {
    const rows = [...new Set(this.waiting.splice(0))].map((label) =>
      this.rows.find((row) => row.label === label),
    );
    this.number(rows.filter((row) => row && (row.number !== null || !row.isDraft)));
  }

  numbered(scope) {
    return this.rows.filter(
      (row) => row.scope === scope && row.number !== null && !this.waiting.includes(row.label),
    );
  }

  /** A counter that is gone continues after the stored rows. */
  clear() {
    this.counters = {};
  }

  renumber(scope) {
    const rows = this.numbered(scope).sort((a, b) => a.number - b.number || a.label - b.label);
    rows.forEach((row, at) => (row.number = at + 1));
    this.counters[scope] = rows.length;
  }

  number(rows) {
    for (const { scope } of rows) {
      const others = this.numbered(scope).filter((row) => !rows.includes(row));
      this.counters[scope] ??= Math.max(0, ...others.map(({ number }) => number));
    }
    const supplied = rows.filter((row) => row.number !== null);
    for (const row of rows) {
      const isSupplied = (other) => other.scope === row.scope && other.number === row.number;
      if (supplied.includes(row))
        this.counters[row.scope] = Math.max(this.counters[row.scope], row.number);
      else {
        do row.number = ++this.counters[row.scope];
        while (supplied.some(isSupplied));
      }
    }
  }
}

const SURROUNDINGS = {
  'nothing else': {},
  // The sqlite3 driver itself loses an INSERT's key behind a comment.
  'commented SQL': {
    prepare: (db) =>
      rewriteStatements(db, (sql) =>
        driver === 'sqlite' && sql.startsWith('INSERT') ? sql : `/* it's a trace; */ ${sql}`,
      ),
  },
  'the query cache': {
    options: { cache: { alwaysEnabled: true, duration: 60_000, tableName: 'results' } },
  },
  'an async hook': {
    prepare: (db) => db.subscribers.push({ beforeInsert: nextTick, beforeUpdate: nextTick }),
  },
  ...(isMariadb &&
    !isMysql && {
      'snapshot isolation': {
        prepare: (db) => withSessionVariables(db, 'innodb_snapshot_isolation = ON'),
      },
    }),
};

expectOneTrips(10);

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(Object.keys(SURROUNDINGS))(
    'random saves, moves, deletes, repairs, savepoints and rollbacks agree with a model, beside %s',
    async (name) => {
      const { options, prepare } = SURROUNDINGS[name];
      const Item = sequenced(
        { assign, scope: 'scope', skip: (item) => item.isDraft === 1 },
        { scope: int(), isDraft: int(), label: int() },
      );
      const db = await open([Item], options);
      prepare?.(db);
      const runner = db.createQueryRunner();
      const property = fc
        .asyncProperty(fc.array(step, { minLength: 10, maxLength: 25 }), (steps) =>
          play(Item, runner, assign, steps),
        )
        .afterEach(async () => {
          while (runner.isTransactionActive) await runner.rollbackTransaction();
        });
      const numRuns = name === 'nothing else' ? 40 : 10;
      await fc.assert(property, { seed: 2026, numRuns }).finally(() => runner.release());
    },
  );
});

async function play(Item, runner, assign, steps) {
  const { manager } = runner;
  const { queryResultCache } = manager.connection;
  await manager.query('DELETE FROM item');
  await manager.query('DELETE FROM numbering_counter');
  const model = new Model(assign === 'commit');
  const savepoints = [];
  const objects = new Map();
  const renumbered = new Set();

  for (const { kind, rows, pick, scope } of steps) {
    const row = model.rows[pick % model.rows.length];
    const object = objects.get(row?.label);
    if (kind === 'save') {
      const added = rows.map((one, at) => ({
        label: objects.size + at,
        scope: one.scope,
        isDraft: Number(one.isDraft),
        number: one.supplied ?? null,
      }));
      const copies = added.map((one) => ({ ...one }));
      for (const copy of copies) objects.set(copy.label, copy);
      model.save(added);
      await manager.save(Item, copies);
    } else if (kind === 'begin') {
      savepoints.push(structuredClone({ ...model }));
      await runner.startTransaction();
    } else if (kind === 'commit' && savepoints.pop()) {
      await runner.commitTransaction();
    } else if (kind === 'rollback' && savepoints.length > 0) {
      Object.assign(model, savepoints.pop());
      await runner.rollbackTransaction();
      // The library cannot know of the objects that were loaded again after renumber().
      for (const { label, number } of model.rows)
        if (renumbered.has(label)) objects.get(label).number = number;
    } else if (/^(clear|renumber|setNext)$/.test(kind)) {
      if (model.waiting.length > 0) continue;
      const series = numbering(manager).series(Item, 'number');
      if (kind === 'setNext') {
        // Forced back below a stored number, a series repeats it, as the option says.
        model.counters[scope] = pick - 1;
        await series.setNext(pick, { scope }, { force: true });
      } else {
        model[kind](scope);
        await series[kind](...(kind === 'renumber' ? [{ scope }] : []));
      }
      for (const { label, number } of kind === 'renumber' ? model.numbered(scope) : []) {
        renumbered.add(label);
        objects.get(label).number = number;
      }
    } else if (kind === 'delete' && row) {
      model.rows.splice(model.rows.indexOf(row), 1);
      await manager.delete(Item, { label: row.label });
    } else if (row) {
      const isMove = kind === 'move' && scope !== row.scope;
      const changes = isMove || row.isDraft === 1;
      Object.assign(row, isMove ? { scope, number: null } : { isDraft: 0 });
      if (changes && row.number === null && !row.isDraft) model.want([row]);
      // TypeORM's own look at the row would otherwise come from the cache too.
      if (queryResultCache) await manager.query('DELETE FROM results');
      await manager.save(Item, Object.assign(object, { scope: row.scope, isDraft: row.isDraft }));
    }
    if (savepoints.length === 0) model.commit();

    const found = await manager.find(Item, { order: { label: 'ASC' }, cache: false });
    expect(found).toMatchObject(model.rows);
    expect(model.rows.map(({ label }) => objects.get(label).number ?? null)).toEqual(
      model.rows.map(({ number }) => number),
    );
  }
}
