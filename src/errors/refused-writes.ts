import type { Subject } from './subject';
import { factory, show } from './wording';

const refusal = (found: string, fix: string) => (subject: Subject) =>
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

export const upsertPartsValue = refusal(
  'this upsert would overwrite only one of the number and its valueColumn',
  'Overwrite both or neither',
);

export const valueNotKnown = refusal(
  'this update() sets the number in a way that does not tell the value for its valueColumn',
  'Set it to a text, one row at a time and with no common table expression',
);

export const unseenMove = refusal(
  'a row is being moved to another scope where no hook can see it, by a parent that does not cascade to it',
  'Set the new scope on the row itself, and save the row',
);

export const scopeUnknownOutsideTransaction = refusal(
  'its parent is stored only after its INSERT, and there is no transaction in which to number it afterwards',
  'Save the parent first, or write in a transaction',
);

export const rowNotFound = refusal(
  'its scope was not known before the INSERT, and the row cannot be found afterwards',
  'Set the scope on the entity, or let TypeORM reload its key',
);

export const strandedRow = refusal(
  'a save in this transaction failed after writing a row that it had not yet numbered',
  'Roll back, or give that save a nested transaction',
);

export const parentUnnumbered = refusal(
  "its format prints a number that is not known yet, as when rows are each other's parents",
  'Save the parent first, and give it its number with assign() if it waits for the commit',
);

export const scopeUnknownInUpdate = refusal(
  'this UPDATE sets its scope to something that only the database can work out',
  'Set the scope to a value',
);

export const taskInterrupted = refusal(
  'a query hook, or a wrapper around query(), ends the transaction or numbers a row in the middle of a write',
  'Do that on another connection, or in an entity hook',
);

export const editedByHand = refusal(
  'a row of this table was edited or removed as a record, which could make numbers repeat',
  'Use setNext(), sync() or clear()',
);

export const counterNotMoved = refusal(
  'the database gave no answer for its counter, so the next number is not known',
  'Let your triggers and rules pass every write to the counter table',
);

export const halfNumbered = (subject: Subject, cause: unknown) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    'an error in this transaction stopped the numbering halfway, and was caught',
    'Roll back, or give that save a nested transaction',
    cause,
  );

export const numberLeftOver = (subject: Subject, text: string | undefined) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    `a save in this transaction stored a later number and failed before it stored ${show(text)}, which would be a gap`,
    'Roll back, or give that save a nested transaction',
  );

export const numberNotKept = (subject: Subject, text: string | undefined) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    `the row was updated to ${show(text ?? null)}, but the database did not keep that`,
    'Let your triggers and row-level security policies allow that UPDATE',
  );

export const upsertHitsAnother = (subject: Subject, text: string | undefined) =>
  factory('UNSUPPORTED_WRITE')(
    subject,
    `another row already holds ${show(text)}, so this upsert would overwrite that row or drop its own`,
    'Write it again: the next number will be checked against the table',
  );
