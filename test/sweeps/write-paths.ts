import { ManyToOne, OneToMany } from 'typeorm';
import { AttrSequence, UniqueNumber, numbering } from 'typeorm-numbering';
import { connectionsInUse, insertRaw, nextTick } from '../support/database';
import { int, model, nullable, range, sorted, text, unique } from '../support/models';

// The writes that the sweeps disturb, and the judge of what they leave.

/** No unique index guards the numbers, so that a duplicate is stored and shows. */
export function entities(assign) {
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
  const Bill = model('Bill', {
    ref: text(unique),
    status: text({ default: 'issued' }),
    text: [
      UniqueNumber({
        assign,
        format: 'B-%i',
        startValue: 1,
        valueColumn: 'number',
        skip: (bill) => bill.status === 'draft',
      }),
      text(nullable),
    ],
    number: int(nullable),
  });
  const Note = model('Note', {
    ref: text(unique),
    number: [AttrSequence({ assign }), int()],
    ticket: [AttrSequence({ cache: 3 }), int()],
    code: [UniqueNumber({ type: 'random', minimum: 1, maximum: 900, maxTries: 100 }), int()],
  });
  return { Order, Line, Note, Bill, Plain: model('Plain', { ref: text() }) };
}

const first = { id: 1 };
export const lines = (...refs) => refs.map((ref) => ({ ref, order: first }));

/** Each gives the objects that it writes, and how to write them. */
export const PATHS = {
  'save()': ({ Line }, rows = lines('a')) => [rows, (manager) => manager.save(Line, rows[0])],
  'an array': ({ Line }, rows = lines('a', 'b')) => [rows, (manager) => manager.save(Line, rows)],
  'an array with a plain table in it': ({ Line, Plain }) => {
    const [a, b] = lines('a', 'b').map((one) => Object.assign(new Line(), one));
    const plain = Object.assign(new Plain(), { ref: 'plain' });
    return [[a, b], (manager) => manager.save([plain, a, b])];
  },
  'insert() of one row': ({ Line }, rows = lines('a')) => [
    rows,
    (manager) => manager.insert(Line, rows[0]),
  ],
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
  'a value column': ({ Bill }, rows = [{ ref: 'a' }]) => [
    rows,
    (manager) => manager.save(Bill, rows),
  ],
  'a value column in an upsert': ({ Bill }, rows = [{ ref: 'old bill' }, { ref: 'a' }]) => [
    rows,
    (manager) => manager.upsert(Bill, rows, ['ref']),
  ],
  'a value column of a draft': (
    { Bill, ids },
    rows = [{ id: ids['draft bill'], ref: 'draft bill', status: 'issued' }],
  ) => [rows, (manager) => manager.save(Bill, rows)],
  'import()': ({ Bill }, rows = [{ ref: 'a' }, { ref: 'b', text: 'B-2' }]) => [
    rows,
    (manager) => numbering(manager).series(Bill, 'text').import(rows),
  ],
};

/** Leaves a few rows, and a counter only if asked. Returns the rows' keys. */
export async function reset(db, { Order, Line, Note, Bill, Plain }, hasCounter = false) {
  for (const entity of [Line, Note, Bill, Plain])
    await db.createQueryBuilder().delete().from(entity).execute();
  await db.createQueryBuilder().delete().from(Order).where('id > 2').execute();
  await numbering(db).clear();
  await insertRaw(db, Line, [
    { ref: 'old', order: first, number: 1 },
    { ref: 'draft', order: first, status: 'draft' },
    { ref: 'bare', order: first, status: 'raw' },
    { ref: 'away', order: { id: 2 }, number: 1 },
  ]);
  await insertRaw(db, Bill, [
    { ref: 'old bill', text: 'B-1', number: 1 },
    { ref: 'draft bill', status: 'draft' },
  ]);
  if (hasCounter) await numbering(db).series(Line, 'number').sync();
  if (hasCounter) await numbering(db).series(Bill, 'text').sync();
  const rows = [...(await db.manager.find(Line)), ...(await db.manager.find(Bill))];
  return Object.fromEntries(rows.map(({ ref, id }) => [ref, id]));
}

/** What is wrong with the tables, or with the objects that were written. */
export async function faultsIn(db, all, objects) {
  const { Line, Note, Bill } = all;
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
  await db.manager.save(Bill, { ref: 'last' });
  const storedLines = await db.manager.find(Line, { loadRelationIds: true });
  const notes = await db.manager.find(Note);

  const bills = await db.manager.find(Bill);
  const runs = [
    ...orders.map(({ id }) =>
      storedLines
        .filter(({ order, number }) => order === id && number !== null)
        .map(({ number }) => number),
    ),
    notes.map(({ number }) => number),
    bills.flatMap(({ number }) => number ?? []),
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
  for (const numbers of runs.toSpliced(1, 1))
    if (String(sorted(numbers)) !== String(range(1, numbers.length)))
      faults.push(`a gap in ${numbers}`);
  for (const { text, number } of bills)
    if (text !== (number && `B-${number}`)) faults.push(`${text} has the value ${number}`);
  for (const { ref, status, number } of [...storedLines, ...bills])
    if (number === null && status === 'issued') faults.push(`${ref} has no number`);
  for (const { ref, number = null } of objects) {
    const row = [...storedLines, ...notes, ...bills].find((one) => one.ref === ref);
    if (number !== null && number !== row?.number)
      faults.push(`${ref} holds ${number}, its row ${row?.number}`);
  }
  return faults;
}
