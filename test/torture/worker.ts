import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { SCOPED, TABLES, library } from './entities';

const { NumberingError, withNumbering } = library;
const options = JSON.parse(process.argv[2]);
const LANES = options.type === 'better-sqlite3' ? 1 : 3;
const names = Object.keys(TABLES);

class Declined extends Error {}

/** A new scope opens five times a second, and all workers rush into it together. */
const busyScope = () => (Math.floor(Date.now() / 200) % 1_000_000) - randomInt(3);

function rowsFor(name: string) {
  return Array.from({ length: randomInt(2) ? 1 : randomInt(1, 30) }, () => ({
    id: randomUUID(),
    scope: SCOPED.includes(name) ? busyScope() : 0,
  }));
}

/** A save issues a draft, while an upsert meets that row and adds a new one. */
async function issueBesideUpsert(db: DataSource) {
  const [draft, added] = [randomUUID(), randomUUID()].map((id) => ({ id, scope: 0 }));
  await db.manager.insert(TABLES.bill, { ...draft, draft: 1 });
  const issued = { ...draft, draft: 0 };
  const upsert = db
    .createQueryBuilder()
    .insert()
    .into(TABLES.bill)
    .updateEntity(false)
    .values([{ ...draft, memo: 1 }, added])
    .orUpdate(['memo'], ['id']);
  const outcomes = await Promise.allSettled([
    db.manager.save(TABLES.bill, issued),
    delay(randomInt(3)).then(() => upsert.execute()),
  ]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  return [issued, added];
}

async function write(db: DataSource, name: string) {
  const entity = TABLES[name];
  const rows = rowsFor(name);
  const way = randomInt(10);
  if (name === 'bill' && randomInt(2)) return issueBesideUpsert(db);
  if (way < 4) return db.manager.save(entity, rows);
  if (way === 4 || way === 8) return db.manager.insert(entity, rows).then(() => rows);

  return db.transaction(async (manager) => {
    if (way === 5) {
      const undone = manager.transaction(async (inner) => {
        await inner.insert(entity, rows);
        throw new Declined();
      });
      await undone.catch((error) =>
        error instanceof Declined ? undefined : Promise.reject(error),
      );
    }
    await manager.insert(entity, rows);
    if (way === 6 || way === 7) throw new Declined();
    return rows;
  });
}

async function lane(db: DataSource) {
  for (;;) {
    const name = names[randomInt(names.length)];
    try {
      const rows = await write(db, name);
      process.send({ acknowledged: rows.map(({ id, number }) => [name, id, number]) });
    } catch (error) {
      const isOurs = error instanceof NumberingError && error.code !== 'TRANSACTION_LOST';
      if (isOurs || error instanceof TypeError) throw error;
      process.send({ event: error instanceof Declined ? 'rollback' : 'database' });
      if (!(error instanceof Declined)) await delay(randomInt(20));
    }
    await new Promise(setImmediate);
  }
}

async function main() {
  process.on('disconnect', () => process.exit());
  // A driver may report a terminated connection at a moment when nobody listens.
  process.on('uncaughtException', (error) => {
    if (!/terminat|ECONNRESET|EPIPE/i.test(error.message)) throw error;
  });
  const settings = process.env.TORTURE_ONE_TRIP ? { oneTripCommit: true } : {};
  const db = new DataSource(
    withNumbering({ ...options, entities: Object.values(TABLES) }, settings),
  );
  db.logger.logQuery = (sql) => sql.endsWith('; COMMIT') && process.send({ event: 'oneTrips' });
  while (!(await db.initialize().catch(() => undefined))) await delay(100);
  await Promise.all(Array.from({ length: LANES }, () => lane(db)));
}

void main();
