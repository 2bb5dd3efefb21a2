import { begin, open, untilBlocked } from './database';
import { blanks, int, model, nullable, sequenced, text } from './models';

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

/** Opens a database with accounts 1 and 2, and one item. An item is a draft until it has an issuer. */
export async function setUp() {
  const Item = sequenced({ skip: (item) => !item.issuer }, { issuer: text(nullable) });
  const db = await open([Item, Account]);
  await db.manager.insert(Account, blanks(2, { total: 0 }));
  await db.manager.save(Item, { issuer: 'first' });
  return { db, Item, draft: () => db.manager.save(new Item()) };
}
