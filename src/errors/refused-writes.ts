import { factory, show } from './wording';

const refusal = (found: string, fix: string) => (subject: string) =>
  factory('UNSUPPORTED_WRITE')(subject, found, fix);

export const objectTwice = refusal(
  'one object stands twice in this call, so two rows would get one number',
  'Pass a separate object for each row',
);

export const columnLeftOut = refusal(
  "the INSERT's list of columns leaves it out",
  'Add the column to into()',
);

export const columnNotUpdatable = refusal(
  'the row needs a new number, but save() cannot update its column',
  'Remove update: false, or insert a new row',
);

export const upsertOverwrites = refusal(
  "this upsert would replace an existing row's number",
  'Leave the property undefined in every row, and out of orUpdate()',
);

export const unseenMove = refusal(
  'a row is being moved to another scope where no hook can see it, by a parent or an async hook',
  'Set the new scope on the row itself, and save the row',
);

export const scopeUnknownOutsideTransaction = refusal(
  'its scope is not known before the INSERT, and there is no transaction in which to number it afterwards',
  'Set the scope on the entity, or write in a transaction',
);

export const rowNotFound = refusal(
  'its scope was not known before the INSERT, and the row cannot be found afterwards',
  'Set the scope on the entity, or let TypeORM reload its key',
);

export const strandedPlaceholder = refusal(
  'a save in this transaction failed after writing a row that it had not yet numbered',
  'Roll back, or give that save a nested transaction',
);

export const parentUnnumbered = refusal(
  "its format prints a number that is not known yet, as when rows are each other's parents",
  'Save the parent first, and give it its number with assign() if it waits for the commit',
);

export const commitNotAwaited = refusal(
  "rows wait for their numbers, and this version of TypeORM's better-sqlite3 driver gives no time for that before a raw COMMIT",
  'Commit with commitTransaction(), or number the rows first with assign()',
);

export const counterNotMoved = refusal(
  'the database gave no answer for its counter, so the next number is not known',
  'Let your triggers and rules pass every write to the counter table',
);

export const halfNumbered = (subject: string, cause: unknown) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    'an error in this transaction stopped the numbering halfway, and was caught',
    'Roll back, or give that save a nested transaction',
    cause,
  );

export const halfUndone = () =>
  factory('UNSUPPORTED_WRITE')(
    'typeorm-numbering',
    'a savepoint was set in the middle of a write, and a rollback to it has undone half of that write',
    'Roll back, and let each save end before you start a nested transaction',
  );

export const numberNotKept = (subject: string, text: string | undefined) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    `the row was updated to ${show(text ?? null)}, but the database did not keep that`,
    'Let your triggers and row-level security policies allow that UPDATE',
  );

export const upsertHitsAnother = (subject: string, text: string | undefined) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    `another row already holds ${show(text)}, so this upsert would overwrite that row or drop its own`,
    'Write it again: the next number will be checked against the table',
  );
