const { existsSync, readdirSync } = require('node:fs');
const { join } = require('node:path');
const { PROGRAMS, hasServer } = require('./servers/installed');

// Which tests run on which engine. `npm test` runs the quick part, and `npm run test:matrix` the rest.
// A name that ends in a slash stands for all tests in that folder, and any other for one file.

const ENGINE_SUITE = ['engines/'];
const INTEGRATIONS = ['integrations/transaction-libraries', 'integrations/opentelemetry'];
/** The package supports no TypeORM after 0.3. */
const NAMING_STRATEGIES = ['integrations/naming-strategies'];
/** Each of these runs a program that brings its own database. */
const INTEGRATION_PROGRAMS = [
  'integrations/adminjs',
  'integrations/bluebird',
  'integrations/pg-mem',
];
const WHOLE_SUITE = [...ENGINE_SUITE, ...INTEGRATIONS];
const OLDER_SUITE = [...WHOLE_SUITE, ...NAMING_STRATEGIES];
const SEAMS = ['engines/seams', 'engines/main-paths'];
const WRITE_PATHS = [
  'engines/writes/inserts',
  'engines/writes/upserts',
  'engines/writes/supplied',
  'engines/writes/drafts-and-moves',
  'engines/writes/entity-shapes',
  'engines/hooks/late-scopes',
];
const MAIN_PATHS = ['engines/main-paths', ...WRITE_PATHS, 'engines/tables/hand-made-tables'];
const FORMATS = ['engines/numbers/formats', 'engines/numbers/dates'];
const INSERT_ID = ['engines/statements/insert-id'];
const AT_COMMIT = ['engines/writes/at-commit', 'engines/admin/assign', 'engines/hooks/on-numbered'];
const SWEEPS = ['sweeps/'];
const SWEEPS_OF_COMMITS = ['fault-sweep', 'parallel-sweep', 'parallel-saves', 'model'].map(
  (name) => `sweeps/${name}`,
);
const TWIN = ['twin/'];
/** These run the built package, which finds TypeORM 1. */
const COMMANDS = ['commands/'];

/** Jest fails a file that declares no test, so these run only on the drivers that they have tests for. */
const ONLY_ON = {
  'engines/transactions/lock-order': ['postgres', 'mariadb', 'mysql'],
  'engines/statements/insert-id': ['mariadb', 'mysql'],
  'engines/statements/one-trip-commit': ['postgres'],
  'engines/tables/server-settings': ['mariadb', 'mysql'],
  'engines/transactions/shared-connection': ['better-sqlite3', 'sqlite', 'sqljs'],
};

const NEWEST = 'typeorm';
const OLDER = 'typeorm-0.3';

/** `variant` changes the server's SQL mode, the account, the driver's package or a setting. */
const on = (typeorm, driver, server, tests, variant) => ({
  typeorm,
  driver,
  server,
  tests,
  variant,
});

const QUICK = [
  on(NEWEST, 'better-sqlite3', undefined, ['unit/', ...ENGINE_SUITE, ...COMMANDS, ...TWIN]),
  on(NEWEST, 'postgres', 'pglite', ['engines/main-paths', ...WRITE_PATHS, ...FORMATS]),
  on(NEWEST, 'postgres', 'postgres', [...ENGINE_SUITE, ...TWIN]),
  on(NEWEST, 'mariadb', 'mariadb', ['engines/main-paths']),
  on(NEWEST, 'mysql', 'mysql', ['engines/main-paths']),
];

const FULL = [
  on(NEWEST, 'postgres', 'postgres', [...INTEGRATIONS, ...SWEEPS, ...COMMANDS]),
  on(NEWEST, 'postgres', 'postgres', [...AT_COMMIT, ...SWEEPS_OF_COMMITS, ...TWIN], 'one-trip'),
  on(NEWEST, 'better-sqlite3', undefined, [...INTEGRATIONS, ...INTEGRATION_PROGRAMS, ...SWEEPS]),
  on(NEWEST, 'sqljs', undefined, [...WHOLE_SUITE, ...TWIN]),
  on(NEWEST, 'mariadb', 'mariadb', [...MAIN_PATHS, ...COMMANDS, ...TWIN]),
  on(NEWEST, 'mysql', 'mysql', [...WHOLE_SUITE, ...SWEEPS, ...TWIN]),
  on(NEWEST, 'mysql', 'mysql', WHOLE_SUITE, 'lax'),
  on(NEWEST, 'mysql', 'mysql', ['engines/main-paths'], 'data-only'),
  on(NEWEST, 'mysql', 'mysql-9.6', [...MAIN_PATHS, ...INSERT_ID]),
  on(NEWEST, 'mysql', 'mariadb', ['engines/main-paths', ...INSERT_ID]),
  on(OLDER, 'postgres', 'postgres-18', [...OLDER_SUITE, ...TWIN]),
  on(OLDER, 'sqlite', undefined, [
    ...OLDER_SUITE,
    'sweeps/parallel-saves',
    'sweeps/fault-sweep',
    ...TWIN,
  ]),
  on(OLDER, 'better-sqlite3', undefined, [...MAIN_PATHS, 'engines/seams', ...AT_COMMIT]),
  on(OLDER, 'sqljs', undefined, ['engines/main-paths']),
  on(OLDER, 'mariadb', 'mariadb', [...OLDER_SUITE, 'sweeps/model', ...TWIN]),
  on(OLDER, 'mysql', 'mysql-5.7', [...MAIN_PATHS, ...INSERT_ID, ...TWIN]),
  on(
    OLDER,
    'mysql',
    'mysql-5.7',
    ['engines/main-paths', ...WRITE_PATHS, ...INSERT_ID],
    'old-driver',
  ),
  ...['typeorm-1-lowest', 'typeorm-0.3-lowest'].flatMap((typeorm) => [
    on(typeorm, 'postgres', 'postgres', SEAMS),
    on(typeorm, 'mysql', 'mysql', SEAMS),
    on(typeorm, 'better-sqlite3', undefined, SEAMS),
    on(typeorm, 'sqljs', undefined, SEAMS),
  ]),
];

/** For the newer versions of Node, which the installed native SQLite drivers are not built for. */
const ON_ANY_NODE = [
  on(NEWEST, 'postgres', 'postgres', [...MAIN_PATHS, ...TWIN]),
  on(NEWEST, 'mysql', 'mysql', ['engines/main-paths']),
  on(NEWEST, 'sqljs', undefined, [...MAIN_PATHS, ...TWIN]),
];

const isThere = ({ server }) => !server || server === 'pglite' || hasServer(server);

function hasTests(name) {
  const path = join(__dirname, name);
  if (!name.endsWith('/')) return existsSync(`${path}.test.ts`);
  const files = existsSync(path) ? readdirSync(path, { recursive: true }) : [];
  return files.some((file) => file.endsWith('.test.ts'));
}

/** Jest passes over a pattern that matches nothing, so a moved file would leave the matrix unnoticed. */
function patternFor(name) {
  if (!hasTests(name)) throw new Error(`test/matrix.js names ${name}, but there is no such test.`);
  return `<rootDir>/test/${name.endsWith('/') ? `${name}**/*` : name}.test.ts`;
}

const filesNotFor = (driver) =>
  Object.keys(ONLY_ON)
    .filter((name) => !ONLY_ON[name].includes(driver))
    .map(patternFor);

/**
 * A Jest configuration for the entries whose servers this machine has.
 * Jest looks in `modulePaths` for the packages that the checkout itself lacks.
 */
function configurationFor(entries, modulePaths = []) {
  const transform = { '\\.ts$': ['ts-jest', { tsconfig: 'test/tsconfig.json' }] };
  const missing = entries.filter((entry) => !isThere(entry)).map(({ server }) => server);
  const projects = entries.filter(isThere).map(({ typeorm, driver, server, tests, variant }) => ({
    displayName: [...new Set([driver, server, variant, typeorm])].filter(Boolean).join('/'),
    testMatch: tests.map(patternFor),
    testPathIgnorePatterns: ['/node_modules/', ...filesNotFor(driver)],
    transform,
    moduleNameMapper: { '^typeorm-numbering$': '<rootDir>/src', '^typeorm(/.*)?$': `${typeorm}$1` },
    modulePaths,
    modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.cache'],
    setupFiles: ['reflect-metadata'],
    globals: { DRIVER: driver, SERVER: server, TYPEORM: typeorm, VARIANT: variant },
  }));
  process.env.TEST_MISSING_SERVERS = String([...new Set(missing)]);
  const servers = new Set(projects.map(({ globals }) => globals.SERVER));
  process.env.TEST_NEEDED_SERVERS = String([...servers].filter((name) => PROGRAMS[name]));
  return {
    globalSetup: '<rootDir>/test/support/jest/start-servers.ts',
    globalTeardown: '<rootDir>/test/support/jest/stop-servers.ts',
    transform,
    testTimeout: 120_000,
    maxWorkers: 3,
    workerIdleMemoryLimit: '1GB',
    projects,
  };
}

module.exports = { FULL, ON_ANY_NODE, QUICK, configurationFor };
