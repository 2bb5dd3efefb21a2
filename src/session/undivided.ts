import { NumberingError } from '../errors/numbering-error';
import { transactionLost } from '../errors/write-errors';
import type { Session } from './session';

type Connection = Pick<Session, 'db' | 'transaction' | 'turns'>;

/** Within a turn: throws if the transaction is lost, or a rollback has undone part of the turn's work. */
export async function requireUndivided(
  { db, transaction, turns }: Connection,
  subject: string,
): Promise<void> {
  await transaction.confirm(db);
  if (turns.isUndercut || transaction.loss) throw transactionLost(subject, transaction.loss?.cause);
}

/** A turn's work. What it finds amiss after a rollback, such as a missing row, is put down to that. */
export async function undivided<Result>(
  session: Connection,
  subject: string,
  work: () => Promise<Result>,
): Promise<Result> {
  await requireUndivided(session, subject);
  const result = await work().catch(async (error: unknown) => {
    if (error instanceof NumberingError) await requireUndivided(session, subject);
    throw error;
  });
  await requireUndivided(session, subject);
  return result;
}
