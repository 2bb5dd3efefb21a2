const { existsSync, readdirSync } = require('node:fs');
const { delimiter, dirname, join } = require('node:path');

// Plain JavaScript, because Jest's configuration reads it too.

/** Where `.ci/install-servers` puts conda-forge's builds, one folder each. */
const INSTALLED = process.env.TEST_SERVERS ?? '/opt/typeorm-numbering-servers';
const DEBIAN_POSTGRES = '/usr/lib/postgresql';

const firstOf = (...files) => files.find((file) => file && existsSync(file));
const installed = (name, program) => join(INSTALLED, name, 'bin', program);

function onPath(program) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return firstOf(...folders.map((folder) => join(folder, program)));
}

function systemPostgres() {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  const newestFirst = versions.sort((a, b) => b - a);
  const initdb = firstOf(
    ...newestFirst.map((version) => join(DEBIAN_POSTGRES, version, 'bin/initdb')),
    onPath('initdb'),
  );
  return initdb && firstOf(join(dirname(initdb), 'postgres'));
}

/** Each server's program, or `undefined` where this machine lacks it. */
const PROGRAMS = {
  postgres: systemPostgres(),
  'postgres-18': firstOf(installed('postgres-18', 'postgres')),
  mariadb: onPath('mariadbd'),
  mysql: firstOf(installed('mysql-8.4', 'mysqld')),
  'mysql-5.7': firstOf(installed('mysql-5.7', 'mysqld')),
  'mysql-9.6': firstOf(installed('mysql-9.6', 'mysqld')),
};

const leftOut = (name) =>
  `${name} was left out, because it is not installed. Run .ci/install-servers to get it.`;

/** Whether the server is there. With REQUIRE_ALL_ENGINES, a missing one is an error. */
function hasServer(name) {
  if (!PROGRAMS[name] && process.env.REQUIRE_ALL_ENGINES) throw new Error(leftOut(name));
  return PROGRAMS[name] !== undefined;
}

module.exports = { PROGRAMS, hasServer, leftOut };
