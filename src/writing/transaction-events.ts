import type { QueryRunner } from 'typeorm';
import { catchUp } from '../issuing/suspects';
import { earlyBacklogOf } from '../session/early';
import { Session } from '../session/session';
import { nextTick } from '../support/timers';
import { awaitsQueryHooks } from '../typeorm/runner';
import { prepareCommit } from './before-commit';
import { Writer } from './writer';

// TypeORM's transactions neither begin nor end in the middle of a turn.

export function transactionStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.sharedOrExisting(runner);
  const isNested = session ? session.transaction.isOpen : !!earlyBacklogOf(runner);
  // A hook may be starting it, for a call that has yet to take its turn.
  if (isNested && !session?.turns.isShared)
    return nextTick().then(() => Session.existing(runner)?.turns.idle());
  session?.turns.transactionOpens('asked');
  return session?.turns.idle();
}

export function commitStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  const writer = session && Writer.needed(session);
  // This driver will not wait when the COMMIT is sent, so the last moment to number is now.
  if (!writer || awaitsQueryHooks(runner) || writer.session.transaction.isNested)
    return session?.turns.idle();
  return prepareCommit(writer, true).then(() => writer.deferrals.close());
}

export function rollbackStarts(runner: QueryRunner): Promise<unknown> | undefined {
  const session = Session.existing(runner);
  const follow = () => session?.transaction.rollbackAsked();
  return session?.turns.idle()?.then(follow) ?? void follow();
}

export function rollbackEnds(runner: QueryRunner): Promise<void> | undefined {
  const session = Session.existing(runner);
  return session && catchUp(session);
}
