import { begin, untilBlocked } from './database';
import { blanks, int, model } from './models';

export const Account = model('Account', { total: int() });

/** Gives a transaction that will lose a deadlock as soon as it touches account 1. It needs accounts 1 and 2. */
export async function doomed(db) {
  const [victim, rival] = [await begin(db), await begin(db)];
  await victim.manager.increment(Account, { id: 2 }, 'total', 1);
  // The server rolls back whichever has written less.
  await rival.manager.insert(Account, blanks(200, { total: 0 }));
  await rival.manager.increment(Account, { id: 1 }, 'total', 1);
  const waiting = rival.manager.increment(Account, { id: 2 }, 'total', 1);
  await untilBlocked(db);
  const end = async () => {
    await victim.rollbackTransaction();
    await waiting;
    await rival.rollbackTransaction();
    await rival.release();
  };
  return { victim, end };
}
