import { project } from '../support/projects/project';

test('AdminJS starts, and cannot edit a counter', async () => {
  const admin = `
    import AdminJS from 'adminjs';
    import { Database, Resource } from '@adminjs/typeorm';
    import { DataSource } from 'typeorm';
    import { numbering, withNumbering } from 'typeorm-numbering';
    const db = await new DataSource(withNumbering({ type: 'better-sqlite3', database: ':memory:', synchronize: true })).initialize();
    const tickets = numbering(db).generator('tickets');
    await tickets.next();
    AdminJS.registerAdapter({ Database, Resource });
    const [counters] = new AdminJS({ databases: [db] }).resources;
    const [{ id }] = await db.query("SELECT id FROM numbering_counter WHERE period = ''");
    await Promise.allSettled([counters.update(id, { value: 50 }), counters.delete(id)]);
    console.log(counters.id(), await tickets.next());`;
  const user = project({ 'admin.mjs': admin }, ['adminjs', '@adminjs']);
  expect(await user.node('admin.mjs')).toMatchObject({ code: 0, stdout: 'NumberingCounter 1\n' });
});
