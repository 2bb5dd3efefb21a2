import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import {
  connectionsInUse,
  insertRaw,
  isSqlite,
  nextTick,
  open,
  rewriteStatements,
} from '../support/database';
import { MODES, int, model, nullable, range, sorted, text, unique } from '../support/models';

// Each write path runs once for each way in which it can fail, and the table is judged after each.

/** No unique index guards the numbers, so that a duplicate is stored and shows. */
function entities(assign) {
  const Order = model('Order', {
    title: text(),
    lines: OneToMany('Line', 'order', { cascade: true }),
  });
  const Line = model('Line', {
    ref: text(unique),
    status: text({ default: 'issued' }),
    order: ManyToOne('Order', 'lines', { orphanedRowAction: 'disable' }),
    number: [
      AttrSequence({ assign, scope: 'order', skip: (line) => line.status === 'draft' }),
      int(nullable),
    ],
  });
  const Note = model('Note', {
    ref: text(unique),
    number: [AttrSequence({ assign }), int()],
    ticket: [AttrSequence({ cache: 3 }), int()],
    code: [UniqueNumber({ type: 'random', minimum: 1, maximum: 900, maxTries: 100 }), int()],
  });
  return { Order, Line, Note };
}

const first = { id: 1 };
const lines = (...refs) => refs.map((ref) => ({ ref, order: first }));

/** Each gives the objects that it writes, and how to write them. */
const PATHS = {
  'save()': ({ Line }, rows = lines('a')) => [rows, (manager) => manager.save(Line, rows[0])],
  'an array': ({ Line }, rows = lines('a', 'b')) => [rows, (manager) => manager.save(Line, rows)],
  'insert()': ({ Line }, rows = lines('a', 'b')) => [rows, (manager) => manager.insert(Line, rows)],
  'upsert()': ({ Line }, rows = lines('old', 'a')) => [
    rows,
    (manager) => manager.upsert(Line, rows, ['ref']),
  ],
  'a cascade': ({ Order }, rows = [{ ref: 'a' }, { ref: 'b' }]) => [
    rows,
    (manager) => manager.save(Order, { title: 'new', lines: rows }),
  ],
  'a draft': ({ Line, ids }, rows = [{ id: ids.draft, ref: 'draft', status: 'issued' }]) => [
    rows,
    (manager) => manager.save(Line, rows),
  ],
  'a move': ({ Line, ids }, rows = [{ id: ids.away, ref: 'away', order: first }]) => [
    rows,
    (manager) => manager.save(Line, rows),
  ],
  'assign()': ({ Line, ids }, rows = [{ id: ids.bare, ref: 'bare' }]) => [
    rows,
    (manager) => numbering(manager).series(Line, 'number').assign(rows),
  ],
  'random and cached numbers': ({ Note }, rows = [{ ref: 'a' }]) => [
    rows,
    (manager) => manager.save(Note, rows),
  ],
};

const ignore = () => undefined;
const goOn = (manager, { Line }) => manager.save(Line, lines('next'));

const SURROUNDINGS = {
  bare: (db, write) => write(db.manager),
  'in a transaction': (db, write) => db.transaction(write),
  caught: (db, write, all) =>
    db.transaction((manager) =>
      write(manager)
        .catch(ignore)
        .then(() => goOn(manager, all)),
    ),
  'caught at the end': (db, write) => db.transaction((manager) => write(manager).catch(ignore)),
  'caught in a nested transaction': (db, write, all) =>
    db.transaction((manager) =>
      manager
        .transaction(write)
        .catch(ignore)
        .then(() => goOn(manager, all)),
    ),
};

/** Makes the nth statement a syntax error, or makes another subscriber reject. */
class Saboteur {
  fault = undefined;
  hasStruck = false;
  seen = 0;
  private onStatement = ignore;

  constructor(private db) {
    rewriteStatements(db, (sql) => {
      // TypeORM itself does not survive the failure of these.
      if (this.fault === undefined || /^(START|BEGIN|ROLLBACK|SAVEPOINT|RELEASE)/.test(sql))
        return sql;
      this.onStatement();
      if (this.seen++ !== this.fault) return sql;
      this.hasStruck = true;
      return `${sql} ,,`;
    });
  }

  async during(fault, rows, work) {
    Object.assign(this, { fault, hasStruck: false, seen: 0, onStatement: ignore });
    const strike =
      (wait) =>
      ({ entity }) => {
        if (this.hasStruck || !rows.includes(entity)) return undefined;
        this.hasStruck = true;
        return wait(entity).then(() => Promise.reject(new Error('rejected')));
      };
    const hook = {
      'rejects at once': () => Promise.resolve(),
      'rejects during the numbering': () => new Promise((resolve) => (this.onStatement = resolve)),
      'rejects after the numbering': async (entity) => {
        // Rows that wait for the commit get no number here, so the wait is bounded.
        for (let tick = 0; tick < 300 && entity.number === undefined; tick++) await nextTick();
      },
    }[fault];
    const subscriber = hook
      ? { beforeInsert: strike(hook), beforeUpdate: strike(hook) }
      : fault === 'rejects after the write' && {
          afterInsert: strike(async () => {}),
          afterUpdate: strike(async () => {}),
        };
    if (subscriber) this.db.subscribers.push(subscriber);
    // Where the library sends no statement, there is no such moment.
    const timer =
      fault === 'rejects during the numbering' && setTimeout(() => this.onStatement(), 20);
    await work().catch(ignore);
    clearTimeout(timer);
    this.fault = undefined;
    if (subscriber) this.db.subscribers.pop();
  }
}

const REJECTIONS = [
  'rejects at once',
  'rejects during the numbering',
  'rejects after the numbering',
  'rejects after the write',
];

async function reset(db, { Order, Line, Note }) {
  for (const entity of [Line, Note]) await db.createQueryBuilder().delete().from(entity).execute();
  await db.createQueryBuilder().delete().from(Order).where('id > 2').execute();
  await numbering(db).clear();
  await insertRaw(db, Line, [
    { ref: 'old', order: first, number: 1 },
    { ref: 'draft', order: first, status: 'draft' },
    { ref: 'bare', order: first, status: 'raw' },
    { ref: 'away', order: { id: 2 }, number: 1 },
  ]);
  const rows = await db.manager.find(Line);
  return Object.fromEntries(rows.map(({ ref, id }) => [ref, id]));
}

/** What docs/guarantees.md allows. */
function allowances(path, surrounding, fault) {
  const isRejection = typeof fault === 'string' && fault !== 'rejects after the write';
  const hasNoTransaction = surrounding === 'bare' && /insert|upsert/.test(path);
  const isCaught = /^caught( at the end)?$/.test(surrounding);
  return {
    gap: hasNoTransaction || (isRejection && (surrounding === 'caught' || (isCaught && isSqlite))),
    staleObject: isRejection && isSqlite && (hasNoTransaction || isCaught),
  };
}

async function faultsIn(db, all, objects, allows) {
  const { Line, Note } = all;
  const faults = [];
  await nextTick();
  if (connectionsInUse(db) > 0) faults.push('a connection is still in use');

  // One more row in each run turns a number that was burnt at its end into a gap.
  const orders = await db.manager.find(all.Order);
  await db.manager.save(
    Line,
    orders.map((order) => ({ ref: `last ${order.id}`, order })),
  );
  await db.manager.save(Note, [{ ref: 'last' }, { ref: 'very last' }]);
  const storedLines = await db.manager.find(Line, { loadRelationIds: true });
  const notes = await db.manager.find(Note);

  const runs = [
    ...orders.map(({ id }) =>
      storedLines
        .filter(({ order, number }) => order === id && number !== null)
        .map(({ number }) => number),
    ),
    notes.map(({ number }) => number),
  ];
  for (const numbers of [
    ...runs,
    notes.map(({ ticket }) => ticket),
    notes.map(({ code }) => code),
  ]) {
    if (new Set(numbers).size < numbers.length) faults.push(`a duplicate in ${numbers}`);
    if (numbers.some((number) => number > 1_000)) faults.push(`a placeholder in ${numbers}`);
  }
  // A row that has moved away leaves a gap by rights.
  for (const numbers of allows.gap ? [] : runs.toSpliced(1, 1))
    if (String(sorted(numbers)) !== String(range(1, numbers.length)))
      faults.push(`a gap in ${numbers}`);
  for (const { ref, status, number } of storedLines)
    if (number === null && status === 'issued') faults.push(`${ref} has no number`);
  for (const { ref, number = null } of allows.staleObject ? [] : objects) {
    const row = [...storedLines, ...notes].find((one) => one.ref === ref);
    if (number !== null && number !== row?.number)
      faults.push(`${ref} holds ${number}, its row ${row?.number}`);
  }
  return faults;
}

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each(Object.keys(PATHS))('no failure of %s stores a wrong number', async (path) => {
    const all = entities(assign);
    const db = await open(Object.values(all));
    await db.manager.save(all.Order, [{ title: 'first' }, { title: 'second' }]);
    const saboteur = new Saboteur(db);
    const found = [];
    let strikes = 0;

    const attempt = async (surrounding, fault) => {
      const [objects, write] = PATHS[path]({ ...all, ids: await reset(db, all) });
      await saboteur.during(fault, objects, () => SURROUNDINGS[surrounding](db, write, all));
      const faults = await faultsIn(db, all, objects, allowances(path, surrounding, fault));
      found.push(
        ...faults.map(
          (one) =>
            `${surrounding}, ${typeof fault === 'number' ? `statement ${fault}` : fault}: ${one}`,
        ),
      );
      if (saboteur.hasStruck) strikes++;
      return saboteur.hasStruck;
    };
    for (const surrounding of Object.keys(SURROUNDINGS)) {
      for (let statement = 0; await attempt(surrounding, statement);) statement++;
      for (const fault of REJECTIONS) await attempt(surrounding, fault);
    }
    expect(found).toEqual([]);
    expect(strikes).toBeGreaterThan(15);
  });
});
