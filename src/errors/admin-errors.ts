import type { Subject } from './subject';
import { factory, show } from './wording';

export const invalidArgument = factory('INVALID_ARGUMENT');
export const unknownSeries = factory('UNKNOWN_SERIES');

export const unknownPeriod = (subject: Subject) =>
  factory('UNKNOWN_PERIOD')(
    subject,
    'the series resets, but neither its format nor a date column says which period a row is in',
    'Name a column with the date option, or print the period in the format',
  );

export const scopeNotGiven = (subject: Subject, name: string) =>
  factory('INVALID_SCOPE')(
    subject,
    `the sample does not give the scope ${name}`,
    `Set ${name} on it`,
  );

export const importOverwrites = (subject: Subject, stored: string, given: string) =>
  invalidArgument(
    subject,
    `the imported ${show(given)} has the primary key of the stored ${show(stored)}, and would overwrite it`,
    'Leave the key out of new rows',
  );

export const importInterrupted = (subject: Subject) =>
  factory('TRANSACTION_LOST')(
    subject,
    'other code on its connection ended the transaction in the middle of import()',
    'See which rows are stored, and import the others',
  );

export const backwards = (subject: Subject, value: bigint, next: bigint) =>
  factory('BACKWARDS')(
    subject,
    `${value} is before the next value, ${next}, so numbers could repeat`,
    'Choose a later value, or use force',
  );

export const notCounted = (subject: Subject) =>
  invalidArgument(subject, 'a random series has no next value until it is drawn', 'Use next()');

export const needsForce = (subject: Subject, isCached: boolean) =>
  factory('BACKWARDS')(
    subject,
    isCached
      ? 'renumbering lowers a counter from which other processes may hold blocks'
      : 'renumbering gives numbers that may have been sent out to other rows',
    isCached ? 'Stop those processes, and use force' : 'Use force if you mean that',
  );
