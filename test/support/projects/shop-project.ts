import { withNumbering } from 'typeorm-numbering';
import { connect, emptyDatabase } from '../database';
import { project } from './project';
import { Answer, Invoice } from './shop';

/** A project whose data source would wipe the database, if the CLI let it. */
export async function shopProject(
  options = { synchronize: true, dropSchema: true, migrationsRun: true, logging: true },
) {
  const database = await emptyDatabase({ onDisk: true });
  const db = await connect(withNumbering({ ...database, entities: [Invoice, Answer] }));
  const user = project({
    'source.js': `
      const { DataSource } = require('typeorm');
      const { withNumbering } = require('typeorm-numbering');
      const entities = require(${JSON.stringify(require.resolve('./shop'))});
      const options = { ...${JSON.stringify({ ...database, ...options })}, entities, migrations: ['migrations/*.js'] };
      module.exports = new DataSource(withNumbering(options, { now: () => new Date('2026-06-01') }));`,
  });
  const cli = (...args) => user.cli(...args, '-d', 'source.js');
  return {
    db,
    folder: user.folder,
    cli,
    json: async (...args) => JSON.parse((await cli(...args, '--json')).stdout),
    typeorm: (...args) => user.typeorm(...args, '-d', 'source.js'),
  };
}
