import { numbering } from 'typeorm-numbering';
import { open } from './database';

/** Opens an empty database, and gives the series of the entity's `number`. */
export async function seriesOf(entity, others = [], options = {}) {
  const db = await open([entity, ...others], options);
  return { db, series: numbering(db).series(entity, 'number') };
}

export const writes = (statements) => statements.filter((sql) => !sql.startsWith('SELECT'));
