import { notSetUp } from './setup-errors';
import type { Subject } from './subject';
import { sentence, show } from './wording';

export const missingSubscriber = (subject: Subject) =>
  notSetUp(
    subject,
    'the DataSource does not list NumberingSubscriber, so nothing is numbered',
    'Wrap its options in withNumbering(), or add the class to its subscribers',
  );

export const missingColumn = (subject: Subject, table: string, column: string) => ({
  code: 'MISSING_COLUMN' as const,
  message: sentence(
    subject,
    `the database has no column ${show(column)} in ${show(table)}`,
    'Run your migrations',
  ),
});

export const missingUniqueIndex = (subject: Subject, columns: string[]) => ({
  code: 'MISSING_UNIQUE_INDEX' as const,
  message: sentence(
    subject,
    'no unique index guards it, so a row written by raw SQL could be repeated unnoticed',
    `Add one on (${columns.join(', ')})`,
  ),
});

export const notTransactional = (subject: Subject, table: string) => ({
  code: 'NOT_TRANSACTIONAL' as const,
  message: sentence(
    subject,
    `the table ${show(table)} has a storage engine that cannot roll back, such as MyISAM, so a rollback repeats or skips numbers`,
    'Convert it to InnoDB',
  ),
});

export const sharedCounter = (subject: Subject, schema: string, counterSchema: string) => ({
  code: 'SHARED_COUNTER' as const,
  message: sentence(
    subject,
    `this search path finds its table in ${show(schema)} but the counter table in ${show(counterSchema)}, so tenants would share one run`,
    'Run the bundled migration in every schema',
  ),
});

export const hiddenRows = (subject: Subject) => ({
  code: 'HIDDEN_ROWS' as const,
  message: sentence(
    subject,
    'row-level security hides rows of its runs from this role, so a first use could repeat a hidden number',
    "Run sync() and audit() as a role that sees every row, or add the policy's columns to scope",
  ),
});
