import type { Subject } from './subject';
import { factory, show } from './wording';

export const invalidScope = factory('INVALID_SCOPE');
export const invalidValue = factory('INVALID_VALUE');

export const invalidDate = (subject: Subject, source: string, value: unknown, why: string) =>
  factory('INVALID_DATE')(
    subject,
    `${source} is ${show(value)}, which is ${why}`,
    "Give a valid Date, or ISO 8601 text such as '2026-04-03' or '2026-04-03T09:30:00Z'",
  );

export const missingField = (subject: Subject, path: string, value: unknown) =>
  factory('MISSING_FIELD')(
    subject,
    `the format needs {${path}}, which is ${show(value)}`,
    'Set it to text or a number before saving, and give the key of a stored parent if it goes through a relation',
  );

export const suppliedRejected = (subject: Subject, value: string) =>
  factory('SUPPLIED_REJECTED')(
    subject,
    `the caller set it to ${show(value)}`,
    "Leave the property empty, or declare supplied: 'keep'",
  );

export const numberCleared = (subject: Subject, value: string | undefined) =>
  factory('SUPPLIED_REJECTED')(
    subject,
    `the caller's update() would take ${value === undefined ? 'any number' : show(value)} away`,
    "Leave the property out, or declare supplied: 'keep'",
  );

export const scopeChangeRejected = (subject: Subject, value: string) =>
  factory('SCOPE_CHANGED')(
    subject,
    `the row numbered ${show(value)} is moving to another scope`,
    "Leave its scope alone, or declare onScopeChange: 'renumber' or 'keep'",
  );

export const periodChangeRejected = (
  subject: Subject,
  value: string,
  period: string,
  isTaken: boolean,
) =>
  factory('SCOPE_CHANGED')(
    subject,
    `its new date moves the row numbered ${show(value)} into ${period}${isTaken ? ', where another row has that number' : ''}`,
    "Keep the date in its period, or declare onScopeChange: 'renumber'",
  );

export const aheadOfItsRun = (subject: Subject, value: string, period: string) =>
  factory('SCOPE_CHANGED')(
    subject,
    `its new date moves the row numbered ${show(value)} into ${period}, whose lower numbers would come later and break the order of dates`,
    "Keep the date in its period, or declare onScopeChange: 'renumber'",
  );

export const maximumExceeded = (subject: Subject, value: bigint, limit: string) =>
  factory('MAXIMUM_EXCEEDED')(
    subject,
    `the value ${value} is outside ${limit}`,
    'Raise the limit, or start a new run with scope or reset',
  );

export const tooLong = (subject: Subject, text: string, limit: string) =>
  factory('TOO_LONG')(
    subject,
    `${show(text)} is longer than ${limit}`,
    'Shorten the format, or raise maxLength and widen the column',
  );

export const triesExhausted = (subject: Subject, tries: number) =>
  factory('TRIES_EXHAUSTED')(
    subject,
    `no free value was found in ${tries} ${tries === 1 ? 'try' : 'tries'}`,
    'Raise maxTries, or allow more values',
  );

export const valuesExhausted = (subject: Subject, size: bigint) =>
  factory('TRIES_EXHAUSTED')(
    subject,
    `all ${size} possible values are taken, whatever maxTries is`,
    'Widen the range, the pattern or the alphabet',
  );

export const transactionLost = (subject: Subject, cause?: unknown) =>
  factory('TRANSACTION_LOST')(
    subject,
    cause
      ? 'the database has rolled this transaction back, after an error that was caught'
      : 'its transaction was rolled back before the write was over',
    'Run the whole transaction again',
    cause,
  );

export const heldByAnother = (subject: Subject, text: string | undefined) =>
  factory('REPEATING_FORMAT')(
    subject,
    `its next number, ${show(text)}, is held by a row of another scope or period, and a unique index allows it only once`,
    'Make each scope print numbers of its own, or add the scope to the index',
  );

export const heldUnseen = (subject: Subject, text: string | undefined) =>
  factory('HIDDEN_ROWS')(
    subject,
    `a unique index has refused ${show(text)}, and row-level security hides the row that holds it`,
    'Run sync() as a role that sees every row',
  );

export const datedTooEarly = (subject: Subject, date: string, latest: string) =>
  factory('NOT_CHRONOLOGICAL')(
    subject,
    `the document is dated ${date}, before the last one of its run, which is dated ${latest}`,
    `Date it ${latest} or later`,
  );

export const redatedOutOfOrder = (subject: Subject, date: string, other: string, its: string) =>
  factory('NOT_CHRONOLOGICAL')(
    subject,
    `the date ${date} puts the document out of order with ${show(other)}, which is dated ${its}`,
    'Choose a date between those of its neighbours in the run',
  );
