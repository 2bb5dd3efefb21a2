import type { DataSource } from 'typeorm';
import { isPostgres } from '../support/database';

// A database orders rows by their keys, so random UUIDs would make the twins differ by chance.

const PREFIX = 'aaaaaaaa-0000-4000-8000-';

/** Makes each UUID that this DataSource generates greater than the one before. */
export async function generateUuidsInOrder(db: DataSource) {
  let count = 0;
  jest
    .spyOn(crypto, 'randomUUID')
    .mockImplementation(() => `${PREFIX}${String(++count).padStart(12, '0')}`);
  if (!isPostgres) return;
  await db.query(`
    CREATE SEQUENCE uuids;
    CREATE OR REPLACE FUNCTION uuid_generate_v4() RETURNS uuid LANGUAGE sql
      AS $$ SELECT ('${PREFIX}' || lpad(nextval('uuids')::text, 12, '0'))::uuid $$`);
}
