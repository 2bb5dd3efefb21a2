import type { Subject } from './subject';
import { factory, show } from './wording';

export const invalidOption = factory('INVALID_OPTION');
export const invalidDeclaration = factory('INVALID_DECLARATION');
export const repeatingFormat = factory('REPEATING_FORMAT');
export const notSetUp = factory('NOT_SET_UP');

export const invalidFormat = (subject: Subject, format: string, found: string, fix: string) =>
  factory('INVALID_FORMAT')(subject, `the format ${show(format)} ${found}`, fix);

export const generatorMismatch = (subject: Subject, other: string, name: string, what: string) =>
  factory('GENERATOR_MISMATCH')(
    subject,
    `it shares the generator ${show(name)} with ${other}, but they differ in ${what}`,
    'Make them agree, or give each its own generator',
  );

export const unsupportedDriver = (subject: Subject, type: unknown) =>
  factory('UNSUPPORTED_DRIVER')(
    subject,
    `the ${show(type)} driver is not supported` +
      (type === 'cockroachdb' ? ', because it replays transactions with their old numbers' : ''),
    'Use postgres, mariadb, mysql, better-sqlite3, sqlite or sqljs',
  );

export const missingTable = (subject: Subject, table: string, cause?: unknown) =>
  factory('MISSING_TABLE')(
    subject,
    `the table ${show(table)} does not exist`,
    'Run the bundled migration CreateNumberingTables0000000000001 with "typeorm migration:run"',
    cause,
  );

export const entitiesMissing = (subject: Subject, wasWrapped: boolean) =>
  wasWrapped
    ? notSetUp(
        subject,
        'the entities that withNumbering() added were replaced afterwards, as Vendure does',
        "Add numberingEntities to the list that replaces them, such as a plugin's entities",
      )
    : notSetUp(
        subject,
        'the DataSource does not list the numbering tables',
        'Wrap its options in withNumbering(), or add numberingEntities to its entities',
      );

export const imitationServer = (subject: Subject, cause: unknown) =>
  factory('UNSUPPORTED_DRIVER')(
    subject,
    'the database behind the postgres driver is not PostgreSQL, and imitations such as pg-mem repeat numbers',
    'For a database in memory, use PGlite through typeorm-pglite',
    cause,
  );

export const seamBroken = (subject: Subject, seam: string) =>
  notSetUp(
    subject,
    `this write did not pass the library's "${seam}" seam, so it would not be numbered`,
    "Write through the DataSource's own manager and query builders, on a supported version of TypeORM",
  );

export const numberNotReturned = (subject: Subject) =>
  notSetUp(
    subject,
    'the row is committed with its number, but the driver has not returned that number',
    'Load the row instead of saving it again, and turn oneTripCommit off for this driver',
  );
