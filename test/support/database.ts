import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import initSqlJs from 'sql.js';
import { DataSource } from 'typeorm';
import { withNumbering } from 'typeorm-numbering';
import { mariadbOptions, onMariadb } from '../servers/mariadb';
import { onPostgres, postgresOptions } from '../servers/postgres';

export const driver = globalThis.DRIVER;
export const typeormPackage = globalThis.TYPEORM;
export const isPostgres = driver === 'postgres';
/** Real MySQL. It also counts as `isMariadb`, because the two behave alike in nearly every test. */
export const isMysql = globalThis.SERVER === 'mysql';
export const isMariadb = driver === 'mariadb' || driver === 'mysql';
export const isSqlite = !isPostgres && !isMariadb;
/** This driver neither awaits query hooks nor tells them of failures. */
export const isTacitDriver = driver === 'better-sqlite3' && typeormPackage === 'typeorm-0.3';
export const timestamp = isPostgres ? 'timestamptz' : 'datetime';

/** Declares nothing on an engine that lacks the feature, so that a skipped test always means trouble. */
export const testIf = (condition) =>
  condition ? test : Object.assign(() => undefined, { each: () => () => undefined });

const name = `test_${process.pid}`;
const cleanUps = [];

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

export function afterThisTest(cleanUp) {
  cleanUps.push(cleanUp);
}

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'numbering-test-'));
  afterThisTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const mariadbPort = () => Number(process.env[`TEST_${isMysql ? 'MYSQL' : 'MARIADB'}_PORT`]);

let hasPostgresDatabase = false;

/** Options for an empty database. There is one at a time. */
export async function emptyDatabase({ onDisk = false } = {}) {
  if (isPostgres) {
    const port = Number(process.env.TEST_POSTGRES_PORT);
    if (!hasPostgresDatabase) {
      await onPostgres(port, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
      await onPostgres(port, `CREATE DATABASE ${name}`);
      hasPostgresDatabase = true;
    }
    await onPostgres(port, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public', name);
    return postgresOptions(port, name);
  }
  if (isMariadb) {
    const port = mariadbPort();
    await onMariadb(port, `DROP DATABASE IF EXISTS ${name}; CREATE DATABASE ${name}`);
    return mariadbOptions(port, name, driver);
  }
  if (driver === 'sqljs') return { type: driver, driver: await sqljsWithOneDatabase() };
  return {
    type: driver,
    database: onDisk ? join(scratch(), 'test.sqlite') : ':memory:',
    busyTimeout: 20_000,
  };
}

let sqljs;

/** sql.js has no files, so DataSources can meet only on one open database. */
async function sqljsWithOneDatabase() {
  const { Database } = await (sqljs ??= initSqlJs());
  const database = new Database();
  afterThisTest(() => Database.prototype.close.call(database));
  database.close = () => undefined;
  return {
    Database: function () {
      return database;
    },
  };
}

export async function connect(options) {
  const dataSource = new DataSource(options);
  afterThisTest(() => dataSource.isInitialized && dataSource.destroy());
  return dataSource.initialize();
}

/** A DataSource on an empty database, with the tables of these entities. */
export async function open(entities, { settings = undefined, onDisk = false, ...options } = {}) {
  const database = await emptyDatabase({ onDisk });
  return connect(withNumbering({ ...database, entities, synchronize: true, ...options }, settings));
}

/** A second DataSource on the same database, as another process would have. */
export function another(dataSource, options = {}) {
  return connect({ ...dataSource.options, synchronize: false, ...options });
}

/** A transaction on a connection of its own, which the test ends. */
export async function begin(dataSource, isolation = undefined) {
  const runner = dataSource.createQueryRunner();
  afterThisTest(async () => {
    if (runner.isTransactionActive) await runner.rollbackTransaction().catch(() => undefined);
    await runner.release();
  });
  await runner.startTransaction(isolation);
  return runner;
}

export async function rolledBack(owner, work) {
  const signal = new Error('roll back');
  await expect(
    owner.transaction(async (manager) => {
      await work(manager);
      throw signal;
    }),
  ).rejects.toBe(signal);
}

/** Writes rows behind the library's back. */
export async function insertRaw(dataSource, entity, rows) {
  await dataSource
    .createQueryBuilder()
    .insert()
    .into(entity)
    .values(rows)
    .callListeners(false)
    .updateEntity(false)
    .execute();
}

export async function stored(dataSource, entity, property = 'number') {
  const rows = await dataSource.manager.find(entity, { order: { id: 'ASC' }, withDeleted: true });
  return rows.map((row) => row[property]);
}

/** Saves the rows one at a time, and returns their numbers. */
export async function saveEach(dataSource, entity, rows, property = 'number') {
  const numbers = [];
  for (const row of rows) numbers.push((await dataSource.manager.save(entity, row))[property]);
  return numbers;
}

export async function statementsOf(dataSource, work) {
  const statements = [];
  const listener = { beforeQuery: ({ query }) => void statements.push(query.trim()) };
  dataSource.subscribers.push(listener);
  try {
    await work();
  } finally {
    dataSource.subscribers.splice(dataSource.subscribers.indexOf(listener), 1);
  }
  return statements;
}

/** Resolves once the server itself reports that many transactions waiting for a lock. */
export async function untilBlocked(dataSource, count = 1) {
  const sql = isPostgres
    ? `SELECT COUNT(*) AS n FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`
    : isMysql
      ? `SELECT COUNT(*) AS n FROM performance_schema.events_statements_current
         WHERE CURRENT_SCHEMA = DATABASE() AND END_EVENT_ID IS NULL AND TIMER_WAIT > 2e10
           AND SQL_TEXT NOT LIKE '%performance_schema%'`
      : `SELECT COUNT(*) AS n FROM information_schema.PROCESSLIST
         WHERE DB = DATABASE() AND ID <> CONNECTION_ID() AND COMMAND = 'Query' AND TIME_MS > 20`;
  while (Number((await dataSource.query(sql))[0].n) < count) await new Promise(setImmediate);
}

/** Sends each statement through `rewrite` on its way to the database, as a tracer would. */
export function rewriteStatements(dataSource, rewrite) {
  const create = dataSource.createQueryRunner.bind(dataSource);
  const wrapped = new WeakSet();
  dataSource.createQueryRunner = (...args) => {
    const runner = create(...args);
    if (wrapped.has(runner)) return runner;
    wrapped.add(runner);
    const query = runner.query.bind(runner);
    runner.query = (sql, ...rest) => query(rewrite(sql), ...rest);
    return runner;
  };
}

export function connectionsInUse({ driver: { master, pool } }) {
  if (master) return master.totalCount - master.idleCount;
  return pool ? pool._allConnections.length - pool._freeConnections.length : 0;
}

export const nextTick = () => new Promise(setImmediate);

/** Every connection of the DataSource runs with these session variables. */
export function withSessionVariables(dataSource, assignments) {
  const set = (connection) => connection.query(`SET SESSION ${assignments}`);
  dataSource.driver.pool.on('connection', set);
  for (const connection of dataSource.driver.pool._allConnections.toArray()) set(connection);
}

/** A second schema on PostgreSQL, or database on MariaDB. */
export async function sideSchema(dataSource, suffix) {
  const schema = `${name}_${suffix}`;
  await dataSource.query(`DROP SCHEMA IF EXISTS ${schema}${isPostgres ? ' CASCADE' : ''}`);
  await dataSource.query(`CREATE SCHEMA ${schema}`);
  afterThisTest(() => dataSource.query(`DROP SCHEMA ${schema}${isPostgres ? ' CASCADE' : ''}`));
  return schema;
}

/** Returns what runs work in a transaction, as a role to which the table's policies apply. */
export async function underPolicies(dataSource, table, ...policies) {
  const role = `${name}_role`;
  await dataSource.query(`
    DO $$ BEGIN CREATE ROLE ${role}; EXCEPTION WHEN duplicate_object THEN NULL; END $$;
    GRANT USAGE ON SCHEMA public TO ${role};
    GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role};
    GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO ${role};
    ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY;
    ${policies.map((policy, at) => `CREATE POLICY policy_${at} ON ${table} ${policy};`).join('')}`);
  return (work, tenant = 1) =>
    dataSource.transaction(async (manager) => {
      await manager.query(`SET LOCAL ROLE ${role}`);
      await manager.query(`SELECT set_config('app.tenant', $1, true)`, [String(tenant)]);
      return work(manager);
    });
}
