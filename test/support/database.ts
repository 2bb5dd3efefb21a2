import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import initSqlJs from 'sql.js';
import { DataSource } from 'typeorm';
import { withNumbering } from 'typeorm-numbering';
import { mariadbOptions, onMariadb } from '../servers/mariadb';
import { startPglite } from '../servers/pglite';
import { onPostgres, postgresOptions } from '../servers/postgres';

export const driver = globalThis.DRIVER;
export const typeormPackage = globalThis.TYPEORM;
export const server = globalThis.SERVER;
/** `lax`, `data-only`, `old-driver` or `one-trip`. See test/matrix.js. */
export const variant = globalThis.VARIANT;
export const isOneTrip = variant === 'one-trip';
export const isPostgres = driver === 'postgres';
/** Real MySQL. It also counts as `isMariadb`, because the two behave alike in nearly every test. */
export const isMysql = /^mysql/.test(server);
export const isMariadb = driver === 'mariadb' || driver === 'mysql';
export const isSqlite = !isPostgres && !isMariadb;
export const hasConnections = !isSqlite && server !== 'pglite';
export const awaitsQueryHooks = driver !== 'better-sqlite3' || typeormPackage === 'typeorm';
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

/** `undefined` for a server that this run has not started. */
export const portOf = (which = server) => JSON.parse(process.env.TEST_PORTS)[which];

/** A PGlite of this file's own, because all its clients share one session. */
let pglite;
afterAll(async () => (await pglite)?.remove());

let hasPostgresDatabase = false;

/** Options for an empty database. There is one at a time. */
export async function emptyDatabase({ onDisk = false } = {}) {
  if (server === 'pglite') {
    const { port } = await (pglite ??= startPglite());
    await onPostgres(port, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public');
    return { ...postgresOptions(port), poolSize: 1 };
  }
  if (isPostgres) {
    const port = portOf();
    if (!hasPostgresDatabase) {
      await onPostgres(port, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
      await onPostgres(port, `CREATE DATABASE ${name}`);
      hasPostgresDatabase = true;
    }
    await onPostgres(port, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public', name);
    return postgresOptions(port, name);
  }
  if (isMariadb) {
    const port = portOf();
    await onMariadb(port, `DROP DATABASE IF EXISTS ${name}; CREATE DATABASE ${name}`);
    const options = mariadbOptions(port, name, driver);
    return variant === 'old-driver'
      ? { ...options, driver: jest.requireActual('mysql-driver'), connectorPackage: 'mysql' }
      : options;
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
  await dataSource.initialize();
  // Amazon RDS is reported to start in this mode.
  if (variant === 'lax') withSessionVariables(dataSource, "sql_mode = 'NO_ENGINE_SUBSTITUTION'");
  return dataSource;
}

/** A DataSource on an empty database, with the tables of these entities. */
export async function open(entities, { settings = undefined, onDisk = false, ...options } = {}) {
  const database = await emptyDatabase({ onDisk });
  const all = withNumbering({ ...database, entities, synchronize: true, ...options }, settings);
  const dataSource = await connect(isOneTrip ? withNumbering(all, { oneTripCommit: true }) : all);
  if (isOneTrip) countOneTrips(dataSource);
  return variant === 'data-only' ? withDataPrivileges(dataSource) : dataSource;
}

/** The text that numbers a row and commits. */
export const ONE_TRIP = /^SAVEPOINT .*; COMMIT$/;
let oneTrips = 0;

function countOneTrips(dataSource) {
  rewriteInDriver(dataSource, (sql) => {
    if (ONE_TRIP.test(sql)) oneTrips++;
    return sql;
  });
}

/** In the variant `one-trip`, fails a file whose tests have hardly taken that path. */
export function expectOneTrips(atLeast) {
  if (isOneTrip) afterAll(() => expect(oneTrips).toBeGreaterThanOrEqual(atLeast));
}

/** The same MySQL database, through an account that may only read and write rows. */
export async function withDataPrivileges(dataSource) {
  await onMariadb(
    portOf(),
    `CREATE USER IF NOT EXISTS ${name}@'127.0.0.1';
     GRANT SELECT, INSERT, UPDATE, DELETE ON ${name}.* TO ${name}@'127.0.0.1'`,
  );
  return another(dataSource, { username: name });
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
    if (!runner.isReleased) await runner.release();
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
  // Behind a wrapper that it can see, the library would send its COMMIT alone.
  if (isOneTrip) return rewriteInDriver(dataSource, rewrite);
  const create = dataSource.createQueryRunner.bind(dataSource);
  const wrapped = new WeakSet();
  dataSource.createQueryRunner = (...args) => {
    const runner = create(...args);
    if (wrapped.has(runner)) return runner;
    wrapped.add(runner);
    const query = runner.query.bind(runner);
    runner.query = (sql, ...rest) => query(rewrite(sql, runner), ...rest);
    return runner;
  };
}

/** Sends each text through `rewrite` inside pg's clients, where the library cannot know of it. */
export function rewriteInDriver(dataSource, rewrite) {
  const { master, connectedQueryRunners } = dataSource.driver;
  const wrapped = new WeakSet();
  master.on('acquire', (client) => {
    if (wrapped.has(client)) return;
    wrapped.add(client);
    const query = client.query.bind(client);
    const runner = () => connectedQueryRunners.find((one) => one.databaseConnection === client);
    client.query = (sql, ...rest) => query(rewrite(sql, runner()), ...rest);
  });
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
  const { _allConnections: connections } = dataSource.driver.pool;
  for (const connection of connections.toArray?.() ?? connections) set(connection);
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
