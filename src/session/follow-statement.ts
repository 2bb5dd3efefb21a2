import type { QueryRunner } from 'typeorm';
import { isServerError } from '../store/database';
import type { Dialect, TransactionState } from '../store/dialect';
import { discardConnection } from '../typeorm/connection';
import { isControl, type Effect } from '../typeorm/effects';
import type { Ending } from './journal';
import type { Runtime } from './runtime/runtime';
import type { Transaction } from './transaction';

// Any statement may end the transaction: a COMMIT in raw SQL, DDL on MySQL, or a deadlock. If
// memory missed that, entities would keep numbers that the database has given back. So after each
// statement the session brings its state up to date here, and asks the database where the SQL does
// not tell.

/** What following a statement needs of a session. */
export interface FollowedSession {
  readonly runner: QueryRunner;
  readonly dialect: Dialect;
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  readTransactionState(): Promise<TransactionState>;
}

const includes = (effects: readonly Effect[], ...kinds: Effect['kind'][]) =>
  effects.some(({ kind }) => kinds.includes(kind));

export async function followSuccess(
  session: FollowedSession,
  effects: readonly Effect[],
): Promise<void> {
  const { transaction, dialect } = session;
  for (const effect of effects) {
    transaction.follow(effect);
    const hasWipedCounters = !isControl(effect) && session.runtime.follow(effect);
    if (hasWipedCounters) transaction.abandonBlocks();
    if (effect.kind !== 'doubt' || !transaction.isOpen) continue;
    // On PostgreSQL only PREPARE TRANSACTION raises a doubt, and that is sure to end the
    // transaction.
    if (!dialect.survivesFailure || !(await askIfStillOpen(session)))
      transaction.end(effect.ending);
  }
}

export async function followFailure(
  session: FollowedSession,
  effects: readonly Effect[],
  cause: unknown,
): Promise<void> {
  const { transaction, dialect, runner } = session;
  // Some failures undo the reservation of a block, and the block must not outlive that.
  transaction.abandonBlocks();
  if (includes(effects, 'rollback')) transaction.serverRollback = undefined;
  // Of several statements in one text, the first may have run.
  if (includes(effects, 'begin') && effects.length > 1) transaction.isOpen = true;
  if (!transaction.isOpen) return;

  if (await settleTransaction(session, effects, cause)) {
    transaction.end(endingAfterFailure(effects));
    const typeormKnows = !runner.isTransactionActive || includes(effects, 'rollback', 'doubt');
    if (!typeormKnows) transaction.serverRollback = { cause };
  } else if (!dialect.survivesFailure && isServerError(cause)) {
    transaction.isAborted = true;
  }
}

/** Returns whether the failed statement has left the connection without its transaction. */
async function settleTransaction(
  session: FollowedSession,
  effects: readonly Effect[],
  cause: unknown,
): Promise<boolean> {
  const { dialect, runner } = session;
  // If a ROLLBACK got no answer, the transaction may still be open, and whoever got the connection
  // next would commit it. The same holds for ROLLBACK TO, after whose failure TypeORM sends no
  // ROLLBACK.
  const isUnanswered = includes(effects, 'rollback', 'rollback-to') && !isServerError(cause);
  if (isUnanswered && !dialect.sharesConnection) {
    await discardConnection(runner);
    return true;
  }
  if (dialect.survivesFailure) return !(await askIfStillOpen(session));
  return includes(effects, 'commit', 'rollback');
}

function endingAfterFailure(effects: readonly Effect[]): Ending {
  const mayHaveRun = includes(effects, 'commit', 'rollback') && effects.length > 1;
  if (mayHaveRun || includes(effects, 'doubt')) return 'unknown';
  return includes(effects, 'commit') ? 'failed-commit' : 'rollback';
}

async function askIfStillOpen(session: FollowedSession): Promise<boolean> {
  const state = await session.readTransactionState().catch(() => 'none');
  return state === 'open';
}
