import type { Clock } from '../../series/clock';
import type { Placeholders } from '../../session/placeholders';
import type { Runtime } from '../../session/runtime/runtime';
import type { Transaction } from '../../session/transaction';
import type { Database } from '../../store/database';

/** What a session and a step have in common. Whatever writes takes a step. */
export interface Context {
  readonly clock: Clock;
  readonly db: Database;
  readonly runtime: Runtime;
  readonly transaction: Transaction;
  readonly placeholders: Placeholders;
}
