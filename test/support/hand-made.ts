import { numbering } from 'typeorm-numbering';
import { isMariadb, isPostgres, open } from './database';

export const KEY = isPostgres
  ? 'id serial PRIMARY KEY'
  : `id integer PRIMARY KEY ${isMariadb ? 'AUTO_INCREMENT' : 'AUTOINCREMENT'}`;

/** A DataSource whose tables come from these statements, and the library's from its migration. */
export async function handMade(entities, statements, options = {}) {
  const db = await open(entities, { synchronize: false, migrationsRun: true, ...options });
  for (const sql of [statements].flat()) await db.query(sql);
  return db;
}

/** The database is the judge of which scopes and numbers are equal. */
export const repeatsIn = (db, table, columns) =>
  db.query(`SELECT ${columns} FROM ${table} GROUP BY ${columns} HAVING COUNT(*) > 1`);

export const valuesOf = async (db, sql) =>
  (await db.query(sql)).map((row) => Object.values(row).join(' '));

/** The statement that creates the table of `sequenced()`, with these further columns. */
export const item = (columns) => `CREATE TABLE item (${KEY}, number integer, ${columns})`;

export const seriesOf = (db, entity) => numbering(db).series(entity, 'number');

/** The codes of the problems that `check()` finds. */
export const codesOf = async (db) => (await numbering(db).check()).map(({ code }) => code);
