import { Column, JoinColumn, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { AttrSequence, numbering } from 'typeorm-numbering';
import { open, statementsOf, stored } from '../../support/database';
import {
  MODES,
  blanks,
  drafts,
  expectFailure,
  formatted,
  int,
  model,
  nullable,
  numbersOf,
  range,
  text,
} from '../../support/models';

async function tracker(options = {}, relation = {}, ticketColumns = {}) {
  const Team = model('Team', { code: text() });
  const Project = model('Project', {
    code: text({ select: false }),
    team: ManyToOne(() => Team),
  });
  const Ticket = formatted(
    {
      scope: 'projectId',
      format: '{project.code}-%i',
      startValue: 1,
      onScopeChange: 'renumber',
      ...drafts,
      ...options,
    },
    {
      status: text(nullable),
      projectId: int(nullable),
      project: [ManyToOne(() => Project, relation), JoinColumn({ name: 'projectId' })],
      ...ticketColumns,
    },
  );
  const db = await open([Team, Project, Ticket]);
  const team = await db.manager.save(Team, { code: 'T' });
  await db.manager.save(Project, [
    { code: 'WEB', team },
    { code: 'OPS', team },
  ]);
  return { db, Project, Ticket, tickets: db.getRepository(Ticket) };
}

const projectQueries = (statements) =>
  statements.filter((sql) => / FROM .project. .project. /.test(sql));

describe.each(MODES)("with assign: '%s'", (assign) => {
  test.each([
    ['its column', { projectId: 1 }],
    ['its column, as text', { projectId: '1' }],
    ['an object that has only the key', { project: { id: 1 } }],
  ])('a parent is loaded by %s, and the object stays as it was', async (_, given) => {
    const { tickets } = await tracker({ assign });
    const [saved, inserted] = [structuredClone(given), structuredClone(given)];
    await tickets.save(saved);
    await tickets.insert(inserted);
    expect(numbersOf([saved, inserted])).toEqual(['WEB-1', 'WEB-2']);
    expect([saved.project, inserted.project]).toEqual([given['project'], given['project']]);
  });

  test.each([
    ['plain', {}, {}],
    ['lazy', { lazy: true }, {}],
    ['plain, beside a hidden column,', {}, { secret: text({ nullable: true, select: false }) }],
  ])('a %s parent is loaded for a draft and for a move', async (_, relation, columns) => {
    const { db, Ticket, tickets } = await tracker({ assign }, relation, columns);
    const { id } = await tickets.save(tickets.create({ projectId: 1, status: 'draft' }));
    expect(await tickets.save({ id, status: 'open' })).toMatchObject({ number: 'WEB-1' });
    expect(await tickets.save({ id, projectId: 2 })).toMatchObject({ number: 'OPS-1' });
    expect(await stored(db, Ticket)).toEqual(['OPS-1']);
  });
});

test('one query loads the parents of a whole call', async () => {
  const { db, Project, tickets } = await tracker({
    format: '{project.team.code}{project.code}-%i',
  });
  const more = range(3, 300).map((id) => ({ code: `P${id}`, team: { id: 1 } }));
  await db.manager.save(Project, more);
  const rows = [...range(1, 300), 1].map((projectId) => ({ projectId }));
  const statements = await statementsOf(db, () => tickets.save(rows));
  expect(numbersOf([rows[0], rows[299], rows[300]])).toEqual(['TWEB-1', 'TP300-1', 'TWEB-2']);
  expect(projectQueries(statements)).toHaveLength(1);
});

test('no query is sent for a parent that is loaded, or that no number prints', async () => {
  const { db, tickets } = await tracker({
    perScope: ({ projectId }) => (projectId === 2 ? { format: 'X-%i' } : null),
  });
  const rows = [
    { projectId: 1, project: { id: 1, code: 'MINE' } },
    { projectId: 1, status: 'draft' },
    { projectId: 2 },
    { projectId: 1, number: 'WEB-5' },
  ];
  expect(projectQueries(await statementsOf(db, () => tickets.save(rows)))).toEqual([]);
  expect(numbersOf(rows)).toEqual(['MINE-1', null, 'X-1', 'WEB-5']);
});

test('a parent that does not exist is a missing field', async () => {
  const { tickets } = await tracker();
  await expectFailure(tickets.save({ projectId: 9 }), 'MISSING_FIELD', '{project.code}');
  await expectFailure(tickets.save({ projectId: null }), 'MISSING_FIELD', '{project.code}');
});

test('a sample names its parent by a key too', async () => {
  const { db, Ticket } = await tracker();
  const series = numbering(db).series(Ticket, 'number');
  const sample = Object.freeze({ projectId: 2 });
  expect([await series.peek(sample), await series.next(sample)]).toEqual(['OPS-1', 'OPS-1']);
});

test('a parent with a key of two columns is loaded, though it is not the scope', async () => {
  const Shop = model('Shop', {
    id: PrimaryColumn('int'),
    land: PrimaryColumn('varchar', { length: 2 }),
    code: text(),
  });
  const Invoice = formatted(
    { format: '{shop.code}-%i', startValue: 1, ...drafts },
    { status: text(nullable), shop: ManyToOne(() => Shop) },
  );
  const db = await open([Shop, Invoice]);
  await db.manager.save(Shop, [
    { id: 1, land: 'de', code: 'B' },
    { id: 1, land: 'fr', code: 'P' },
  ]);
  const [, { id }] = await db.manager.save(Invoice, [
    { shop: { id: 1, land: 'fr' } },
    { shop: { id: 1, land: 'de' }, status: 'draft' },
  ]);
  await db.manager.save(Invoice, { id, status: 'open' });
  expect(await stored(db, Invoice)).toEqual(['P-1', 'B-2']);
});

test('a parent that lists a row counts before the key that the row shows', async () => {
  const Project = model('Project', {
    code: text(),
    tickets: OneToMany('Invoice', 'project', { cascade: true }),
  });
  const Ticket = formatted(
    { format: '{project.code}-%i', startValue: 1, ...drafts },
    { status: text(nullable), projectId: int(nullable), project: ManyToOne('Project', 'tickets') },
  );
  const db = await open([Project, Ticket]);
  await db.manager.save(Project, [{ code: 'WEB' }, { code: 'OPS' }]);
  const drafted = await db.manager.save(Ticket, blanks(2, { projectId: 1, status: 'draft' }));
  for (const draft of drafted) draft.status = 'open';
  await db.manager.save(Project, { id: 2, tickets: [...drafted, { projectId: 1 }, {}] });
  expect((await stored(db, Ticket)).sort()).toEqual(['OPS-1', 'OPS-2', 'OPS-3', 'OPS-4']);
});

test('a supplied number is read with its parent where the two run together', async () => {
  const { db, Project, tickets } = await tracker({ format: '{project.code}%i' });
  await db.manager.update(Project, 1, { code: 'A1' });
  await tickets.save({ projectId: 1, number: 'A15' });
  expect(await tickets.save({ projectId: 1 })).toMatchObject({ number: 'A16' });
  expect((await numbering(db).series(tickets.target, 'number').audit()).gaps).toMatchObject([
    { from: 1, to: 4 },
  ]);
});

test('the placeholder of a parent that waits for the commit is never printed', async () => {
  const Order = model('Order', {
    number: [AttrSequence({ assign: 'commit' }), Column('smallint')],
  });
  const Line = formatted({ format: '{order.number}-%i' }, { order: ManyToOne(() => Order) });
  const db = await open([Order, Line]);
  const saving = db.transaction(async (manager) => {
    const { id } = await manager.save(Order, {});
    await manager.save(Line, { order: { id } });
  });
  await expectFailure(saving, 'MISSING_FIELD', '{order.number}');
});
