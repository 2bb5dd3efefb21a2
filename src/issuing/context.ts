import type { Placeholders } from '../session/placeholders';
import type { Runtime } from '../session/runtime';
import type { Transaction } from '../session/transaction';
import type { Database } from '../store/database';

/** What issuing uses of a connection. Its caller has taken the turn. */
export interface Context {
  readonly db: Database;
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  readonly placeholders: Placeholders;
}
